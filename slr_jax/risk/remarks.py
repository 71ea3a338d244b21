"""What a row says of its triangle once the payments are valued on a basis."""

from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.models.names import EXPECTED_LOSS_MODELS
from slr_jax.results.commentary import triangle_remarks
from slr_jax.results.forecast import remarked
from slr_jax.results.notes import joined
from slr_jax.results.remarks import FITTED, Remark, Remarks, from_text, together
from slr_jax.results.reserves import mean_reserves
from slr_jax.results.sense import Reserves
from slr_jax.results.sense.slips import GivenFigures, rate_slip, slips
from slr_jax.results.summary import NO_TAIL
from slr_jax.results.total import DEPENDENCE, Total
from slr_jax.risk.basis import Basis, by_label, rates_note, some_of
from slr_jax.risk.payments import Payments
from slr_jax.risk.rates import Curve

LARGE_MISS = 0.01
"""A rank correlation further than this from the one asked for needs attention."""
MOST_PAIRS_NAMED = 3
BASIS, BASIS_TAIL, CORRELATION = "basis", "basis_tail", "correlation"
FITTED_TAIL = Remark(BASIS, "tail factor {factor:.4f}", "description")
NO_DECAY = Remark("no_decay", f"its factors do not decay, so {NO_TAIL}")


def remarks_on_basis(each: Sequence[Payments], discounted: bool = True) -> list[Remarks]:
    """As in the summary, but a tail or inflation can lift a negative IBNR, and a tail has remarks of its own."""
    fit, forecast = each[0].fit, each[0].fit._forecast
    rates = [_rate_slips(payments.terms) for payments in each]
    if not any(rates) and not any(
        payments.terms.tail or payments.terms.inflation or payments.basis.by_triangle for payments in each
    ):
        return list(fit._remarks)
    tails = np.array([payments.terms.tail if isinstance(payments.terms.tail, float) else np.nan for payments in each])
    more = together(slips(fit.triangles, GivenFigures(tails)), rates)
    for index, payments in enumerate(each):
        if payments.basis.by_triangle:
            more[index] += from_text(BASIS, basis_note([payments], discounted), "description")
        if payments.terms.tail == "fitted":
            factor = payments.tail_factor
            more[index] += (FITTED_TAIL.with_figures(factor=factor) if factor and payments.has_tail else NO_DECAY,)
        if payments.has_tail:
            more[index] += from_text(BASIS_TAIL, tail_caution([payments]))
        if fit.status[index] not in FITTED:
            more[index] = ()
    # What the basis adds lies beyond the yardsticks of the check of sense, as a tail does.
    whole = _undiscounted_means(each)
    reserves = Reserves(whole, whole - mean_reserves(fit.triangles, forecast).within)
    return triangle_remarks(fit.triangles, fit.status, remarked(forecast, more), reserves)


def total_remarks(each: Sequence[Payments], total: Total, remarks: Sequence[Remarks], discounted: bool) -> Remarks:
    on_total = total.remarks(remarks)
    if total.refusal:
        return on_total
    return (
        *(remark for remark in on_total if remark.kind != DEPENDENCE),
        *from_text(DEPENDENCE, dependence_note(each), "description"),
        *from_text(BASIS, basis_note(each, discounted), "description"),
        *from_text(BASIS_TAIL, tail_caution(each)),
        *from_text(CORRELATION, correlation_caution(each)),
    )


def dependence_note(each: Sequence[Payments]) -> str:
    """How the total's triangles move together: as the model drew them, or with the correlations achieved."""
    reordering, drawn = each[0].reordering, each[0].fit._total.dependence
    if reordering is None or not reordering.orders:
        return drawn
    pairs = reordering.pairs.dropna()
    achieved = ", ".join(f"{value:z.3f} for {line} and {other}" for line, other, _, value in pairs.to_numpy())
    if len(pairs) > MOST_PAIRS_NAMED:
        miss = (pairs["achieved"] - pairs["asked"]).abs().max()
        achieved = f"{pairs['achieved'].min():z.3f} to {pairs['achieved'].max():z.3f}, within {miss:.1g} of those given"
    rest = f", with {some_of(reordering.unnamed)} independent of those lines" if reordering.unnamed else ""
    return f"paths are reordered to rank correlations of {achieved}{rest}"


def correlation_caution(each: Sequence[Payments]) -> str:
    """Where the correlations asked for were not achieved, or ""."""
    if (reordering := each[0].reordering) is None:
        return ""
    pairs, certain = reordering.pairs, reordering.certain
    missed = pairs[(pairs["achieved"] - pairs["asked"]).abs() > LARGE_MISS].to_numpy()
    named = [f"{line} and {other} ({achieved:.3f} for {asked:g})" for line, other, asked, achieved in missed]
    return joined(
        f"the draws cannot reach the correlation of {some_of(named)}" if named else "",
        f"no correlation applies to {some_of(certain)}, with no reserve that varies" if certain else "",
    )


def basis_note(each: Sequence[Payments], discounted: bool = True) -> str:
    """The rates and the tail that the figures rest on."""
    rates = _shared_or_by_label(
        {payments.label: rates_note(payments.terms, discounted) for payments in _with_reserves(each)}
    )
    return joined(rates, tail_note(each))


def tail_note(each: Sequence[Payments]) -> str:
    each = _with_reserves(each)
    lacking = sum(payments.terms.tail == "fitted" and not payments.has_tail for payments in each)
    exception = f", except {lacking} where none can be fitted and the reserve stops at the last development period"

    def note(payments: Payments) -> str:
        if (tail := payments.terms.tail) is None:
            return "with the model's own tail" if payments.has_model_tail else NO_TAIL
        if tail != "fitted":
            return f"with a tail factor of {tail:g}, taken as certain"
        return "with a tail factor fitted to each triangle, taken as certain" + (exception if lacking else "")

    return _shared_or_by_label({payments.label: note(payments) for payments in each})


def tail_caution(each: Sequence[Payments]) -> str:
    """What a basis tail does to a model whose loss ratio is already meant to be ultimate, or ""."""
    model, tails = each[0].fit.settings["model"], {payments.terms.tail for payments in each if payments.terms.tail}
    if not tails or model not in EXPECTED_LOSS_MODELS:
        return ""
    tail = tails.pop()
    factor = "FACTOR" if tails or isinstance(tail, str) else f"{tail:g}"
    return (
        "the basis tail multiplies the ultimates, so it raises the expected loss ratio: to put the tail in the "
        f"pattern instead, refit with {model}'s own tail option (--set tail={factor})"
    )


def _rate_slips(terms: Basis) -> Remarks:
    discount = max(terms.discount.rates, key=abs) if isinstance(terms.discount, Curve) else terms.discount
    return rate_slip("discount", discount) + rate_slip("added inflation", terms.inflation)


def _with_reserves(each: Sequence[Payments]) -> Sequence[Payments]:
    return [payments for payments in each if payments.fit.status[payments.index] in FITTED] or each


def _shared_or_by_label(notes: dict[str, str]) -> str:
    return by_label(notes) if len(set(notes.values())) > 1 else next(iter(notes.values()))


def _undiscounted_means(each: Sequence[Payments]) -> Amounts:
    means = np.zeros(each[0].fit.triangles.premium.shape)
    for payments in each:
        exact = payments.exact_means()
        sources = payments.draws().mean(axis=1) if exact is None else exact
        means[payments.index, payments.origins] = payments.weights("origin", discounted=False) @ sources
    return means
