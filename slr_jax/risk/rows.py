"""The frame of every risk table: rows for each triangle, then rows for their total."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.results.summary import FITTED, NO_TAIL, dependence_note, membership_note, total_status
from slr_jax.risk.basis import rates_note
from slr_jax.risk.payments import Payments
from slr_jax.triangles.periods import period_labels

Figures = dict[str, Any]
"""Amounts that add up across triangles. For a triangle each has a leading axis of rows."""


class Row(NamedTuple):
    head: dict[str, Any]
    """The triangle, any origin or calendar period, and the status."""
    figures: Figures
    note: str

    @property
    def sd(self) -> float:
        draws, exact = self.figures["draws"], self.figures["exact_variance"]
        return np.sqrt(exact) if np.isfinite(exact) else draws.std(ddof=1) if len(draws) > 1 else np.nan


def reserve_figures(payments: Payments, by: str, discounted: bool = True) -> Figures:
    """The draws of each row, with the model's exact moments where it has them, so as to agree with the summary."""
    weights, means = payments.weights(by, discounted), payments.exact_means()
    draws = weights @ payments.draws()
    # A triangle with no future cell sums to zero even when it was not fitted.
    unknown = np.nan if payments.fit.status[payments.index] == "unsupported" else 0.0
    return {
        "draws": draws + unknown,
        "mean": (draws.mean(axis=1) if means is None else weights @ means) + unknown,
        "exact_variance": payments.exact_variances(by) + unknown,
    }


def rows(
    each: Sequence[Payments],
    by: str,
    figures_of: Callable[[Payments, str], Figures],
    *,
    discounted: bool = True,
    total_only: bool = False,
) -> Iterator[Row]:
    """Rows by triangle, origin or calendar period, followed by the total's; `by="total"` gives its one row."""
    fit = each[0].fit
    totals: dict[int, Figures] = {}
    for payments in each:
        figures, label, status = (
            figures_of(payments, by),
            fit.triangles.labels[payments.index],
            fit.status[payments.index],
        )
        note = _triangle_note(payments)
        for place, key in enumerate(payments.keys(by).tolist()):
            own = {name: values[place] for name, values in figures.items()}
            if by != "total" and not total_only:
                yield Row(_head(fit, label, by, key, status), own, note)
            if status != "unsupported" or set(fit.status) == {status}:
                so_far = totals.get(key, {})
                totals[key] = {name: so_far.get(name, 0.0) + value for name, value in own.items()}
    worst = total_status(fit.status)
    members = membership_note(fit.triangles, fit.status), dependence_note(fit.status, fit._forecast)
    note = joined(*members, basis_note(each, discounted))
    # Variances add up only across triangles that were drawn apart.
    overrides = {"exact_variance": np.nan} if len(each) > 1 and any(fit._forecast.groups) else {}
    for key in sorted(totals):
        yield Row(_head(fit, total_label(fit), by, key, worst), totals[key] | overrides, note)


def table(records: Iterable[dict[str, Any]], by: str, columns: Sequence[str]) -> pd.DataFrame:
    keys = ["triangle", by] if by in ("origin", "calendar") else ["triangle"]
    return pd.DataFrame(records, columns=[*keys, "status", *columns, "note"])


def checked_by(by: str, choices: Sequence[str] = ("triangle", "origin", "total")) -> str:
    if by not in choices:
        raise InputError(f"This table cannot be given by {by!r}. Choose {', '.join(choices[:-1])} or {choices[-1]}.")
    return by


def ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan


def total_label(fit: Fit) -> str:
    label = "total"
    while label in fit.triangles.labels:
        label += " of all"
    return label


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


def _triangle_note(payments: Payments) -> str:
    fit, index = payments.fit, payments.index
    if fit.status[index] not in FITTED:
        return fit._forecast.notes[index]
    if payments.basis.tail != "fitted":
        return ""
    return f"tail factor {payments.tail_factor:.4f}" if payments.has_tail else f"its factors do not decay, so {NO_TAIL}"


def _head(fit: Fit, label: str, by: str, key: int, status: str) -> dict[str, Any]:
    periods = fit.triangles.periods
    head: dict[str, Any] = {"triangle": label, "status": status}
    if by == "origin":
        head[by] = periods.origin_labels[key]
    elif by == "calendar":
        head[by] = period_labels([key - periods.development_months], periods.development_months)[0]
    return head
