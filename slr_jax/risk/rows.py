"""The frame of every risk table: rows for each triangle, then rows for their total."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.periods import Periods, period_labels
from slr_jax.errors import InputError
from slr_jax.models.names import EXPECTED_LOSS_MODELS
from slr_jax.results.commentary import on_row, said_once
from slr_jax.results.fit import Fit
from slr_jax.results.remarks import Remark, note_of
from slr_jax.risk.estimators import sd_of
from slr_jax.risk.payments import Payments
from slr_jax.risk.remarks import remarks_on_basis, total_remarks
from slr_jax.risk.reordering import Order

Figures = dict[str, Any]
"""Amounts that add up across triangles. For a triangle each has a leading axis of rows."""


class Row(NamedTuple):
    head: dict[str, object]
    """The triangle, any origin or calendar period, and the status."""
    figures: Figures
    note: str
    in_total: bool = True
    """Whether the total adds this row."""
    centred: bool = False
    """Whether its draws were shifted to have the method's own mean."""
    order: Order | slice = slice(None)
    """Which of its draws falls in each draw of the total."""

    @property
    def label(self) -> str:
        return str(self.head["triangle"])

    @property
    def sd(self) -> float:
        draws, exact = self.figures["draws"], self.figures["exact_variance"]
        return np.sqrt(exact) if math.isfinite(exact) else sd_of(draws)


def reserve_figures(payments: Payments, by: str, discounted: bool = True) -> Figures:
    """The draws of each row, with the model's exact moments where it has them, so as to agree with the summary."""
    draws, means = payments.sums(by, discounted), payments.exact_means()
    # A triangle with no future cell sums to zero even when it was not fitted.
    unknown = np.nan if payments.fit.status[payments.index] == "unsupported" else 0.0
    return {
        "draws": draws + unknown,
        "mean": (draws.mean(axis=1) if means is None else payments.weights(by, discounted) @ means) + unknown,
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
    fit, total, remarks = each[0].fit, each[0].fit._total, remarks_on_basis(each, discounted)
    members, centred = set(total.members), fit.settings["model"] in EXPECTED_LOSS_MODELS
    # A total with no member still has its rows, which are blank.
    added = members or set(total.counted)
    totals: dict[int, Figures] = defaultdict(dict)
    period = cache(partial(_period, fit.triangles.periods, by))
    shown = said_once(fit.triangles, remarks)
    start = np.nan if total.refusal else 0.0
    for index, payments in enumerate(each):
        figures, label, status = figures_of(payments, by), fit.triangles.labels[index], fit.status[index]
        # How the model went about it is left to the summary.
        by_model: Sequence[Remark] = fit._forecast.remarks[index] if fit._forecast.remarks else ()
        said = tuple(remark for remark in shown[index] if remark.severity != "description" or remark not in by_model)
        usual, placed = note_of(on_row(said, first=False)), by == "origin" and any(remark.origins for remark in said)
        keys = payments.keys(by).tolist()
        head: dict[str, object] = {"triangle": label, "status": status}
        if by != "total" and not total_only:
            for place, key in enumerate(keys):
                row_figures = {name: values[place] for name, values in figures.items()}
                origin = period(key).get("origin")
                note = note_of(on_row(said, not place, origin)) if placed or not place else usual
                yield Row(head | period(key), row_figures, note, index in members, centred, payments.order)
        if index in added:
            for name, values in figures.items():
                for key, value in zip(keys, values[:, payments.order] if values.ndim > 1 else values, strict=True):
                    totals[key][name] = totals[key].get(name, start) + value
    on_total = total_remarks(each, total, remarks, discounted)
    # Variances add up only across triangles that were drawn apart, and left so.
    reordered = each[0].reordering is not None and each[0].reordering.orders
    are_dependent = any(fit._forecast.groups) or fit._forecast.shares_error or reordered
    overrides = {"exact_variance": np.nan} if len(each) > 1 and are_dependent else {}
    head = {"triangle": total_label(fit), "status": total.status}
    for key in sorted(totals):
        note = note_of(on_row(on_total, True, period(key).get("origin")))
        yield Row(head | period(key), totals[key] | overrides, note, centred=centred)


def table(records: Iterable[Mapping[str, object]], by: str, columns: Sequence[str]) -> pd.DataFrame:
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


def _period(periods: Periods, by: str, key: int) -> dict[str, int | str]:
    """The label of a row's origin or calendar period, if it has one."""
    if by == "origin":
        return {by: periods.origin_labels[key]}
    if by == "calendar":
        return {by: period_labels([key - periods.development_months], periods.development_months)[0]}
    return {}
