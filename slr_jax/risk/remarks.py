"""What a row says of its triangle once the payments are valued on a basis."""

from collections.abc import Sequence

import numpy as np

from slr_jax.results import reserves
from slr_jax.results.notes import joined
from slr_jax.results.remarks import FITTED, Remarks, triangle_remarks
from slr_jax.results.summary import NO_TAIL
from slr_jax.results.total import Total
from slr_jax.risk.basis import rates_note
from slr_jax.risk.payments import Payments
from slr_jax.triangles.container import Amounts

EXPECTED_LOSS_MODELS = ("bornhuetter-ferguson", "cape-cod")


def remarks_on_basis(each: Sequence[Payments]) -> list[Remarks]:
    """As in the summary, but a tail or inflation can lift a negative IBNR, and a tail has remarks of its own."""
    fit, caution = each[0].fit, tail_caution(each)
    remarks = triangle_remarks(fit.triangles, fit.status, fit._forecast, _undiscounted_means(each))
    for index, payments in enumerate(each):
        if fit.status[index] not in FITTED:
            continue
        if payments.basis.tail == "fitted" and payments.has_tail:
            remarks[index] = remarks[index].describing(f"tail factor {payments.tail_factor:.4f}")
        elif payments.basis.tail == "fitted":
            remarks[index] = remarks[index].flagging(f"its factors do not decay, so {NO_TAIL}")
        if payments.has_tail:
            remarks[index] = remarks[index].flagging(caution)
    return remarks


def total_remarks(each: Sequence[Payments], total: Total, remarks: Sequence[Remarks], discounted: bool) -> Remarks:
    own = total.remarks(remarks)
    return own if total.refusal else own.describing(basis_note(each, discounted)).flagging(tail_caution(each))


def basis_note(each: Sequence[Payments], discounted: bool = True) -> str:
    """The rates and the tail that the figures rest on."""
    return joined(rates_note(each[0].basis, discounted), tail_note(each))


def tail_note(each: Sequence[Payments]) -> str:
    fit, tail = each[0].fit, each[0].basis.tail
    if tail is None:
        return NO_TAIL if fit._forecast.tail is None else "with the model's own tail"
    if tail != "fitted":
        return f"with a tail factor of {tail:g}, taken as certain"
    fitted = [own for own in each if fit.status[own.index] in FITTED]
    without = sum(not own.has_tail for own in fitted)
    exception = f", except {without} where none can be fitted and the reserve stops at the last development period"
    return "with a tail factor fitted to each triangle, taken as certain" + (exception if without else "")


def tail_caution(each: Sequence[Payments]) -> str:
    """What a basis tail does to a model whose loss ratio is already meant to be ultimate, or ""."""
    model, tail = each[0].fit.settings["model"], each[0].basis.tail
    if tail is None or model not in EXPECTED_LOSS_MODELS:
        return ""
    factor = "FACTOR" if isinstance(tail, str) else f"{tail:g}"
    return (
        "the basis tail multiplies the ultimates, so it raises the expected loss ratio: to put the tail in the "
        f"pattern instead, refit with {model}'s own tail option (--set tail={factor})"
    )


def _undiscounted_means(each: Sequence[Payments]) -> Amounts:
    fit, basis = each[0].fit, each[0].basis
    if not (basis.tail or basis.inflation):
        return reserves.mean_by_origin(fit.triangles, fit._forecast)
    means = np.zeros(fit.triangles.premium.shape)
    for own in each:
        exact = own.exact_means()
        sources = own.draws().mean(axis=1) if exact is None else exact
        means[own.index, own.origins] = own.weights("origin", discounted=False) @ sources
    return means
