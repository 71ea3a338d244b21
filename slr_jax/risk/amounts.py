"""Ultimates, loss ratios, IBNR and cash flows."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Literal

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.exposure import whole_period_premium
from slr_jax.results.case_reserves import latest_case_reserves, why_no_case_reserves
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined, without
from slr_jax.risk.basis import Basis, discount_factors
from slr_jax.risk.estimators import quantiles
from slr_jax.risk.payments import Payments, payments_of
from slr_jax.risk.rows import Figures, Row, checked_by, ratio, reserve_figures, rows, table, total_label

WHOLE_PERIOD = "the newest premium is taken as earned to date, and is shown for the whole period, as the ultimate is"


def ultimates(
    fit: Fit, *, by: Literal["triangle", "origin", "total"] = "triangle", basis: Basis | None = None
) -> pd.DataFrame:
    """Mean ultimates and loss ratios, and the reserve split into case reserves and IBNR. They are never discounted.

    A figure is missing if it needs a premium or reported losses that are missing or unusable.

    Args:
        fit: A fit of any model.
        by: A row for each `"triangle"` or `"origin"`, or only the `"total"`.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table of `latest`, `case_reserve`, `ibnr`, `reserve`, `ultimate` with its `sd`, `q5` and `q95`, `premium` and
        `loss_ratio`.
    """
    return ultimates_of(payments_of(fit, basis), by)


def ultimates_of(each: Sequence[Payments], by: str) -> pd.DataFrame:
    fit = each[0].fit
    cautions, whole = _unusable_notes(fit), whole_period_premium(fit.triangles)
    for label in np.array(fit.triangles.labels)[whole.earned.any(axis=1)].tolist():
        cautions[label] = joined(cautions[label], WHOLE_PERIOD)
    undiscounted = "undiscounted" if any(payments.terms.discount for payments in each) else ""

    @cache
    def note(label: str, row_note: str) -> str:
        return joined(without(joined(cautions[label], undiscounted), row_note), row_note)

    def record(row: Row) -> dict[str, object]:
        latest, reserve, premium, case = (row.figures[name] for name in ("latest", "mean", "premium", "case_reserve"))
        amounts = {"latest": latest, "case_reserve": case, "ibnr": reserve - case, "reserve": reserve}
        ultimate = {"ultimate": latest + reserve, "premium": premium, "loss_ratio": ratio(latest + reserve, premium)}
        return row.head | amounts | ultimate | _spread(row, latest) | {"note": note(row.label, row.note)}

    figures = partial(_ultimate_figures, whole.premium, latest_case_reserves(fit.triangles))
    parts = rows(each, checked_by(by), figures, discounted=False)
    columns = ["latest", "case_reserve", "ibnr", "reserve", "ultimate", "sd", "q5", "q95", "premium", "loss_ratio"]
    return table(map(record, parts), by, columns)


def cash_flows(fit: Fit, *, by: Literal["triangle", "total"] = "triangle", basis: Basis | None = None) -> pd.DataFrame:
    """Payments in each future calendar period, with any inflation and tail.

    Args:
        fit: A fit of any model.
        by: Rows for each `"triangle"`, or only for the `"total"`.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table of each period's `mean`, `sd`, `q5` and `q95`, and the `present_value` of its mean.
    """
    checked_by(by, ("triangle", "total"))
    return cash_flows_of(payments_of(fit, basis), by)


def cash_flows_of(each: Sequence[Payments], by: str) -> pd.DataFrame:
    def record(row: Row) -> dict[str, object]:
        amounts = {name: row.figures[name] for name in ("mean", "present_value")}
        return row.head | amounts | _spread(row) | {"note": row.note}

    parts = rows(each, "calendar", _cash_figures, total_only=by == "total")
    return table(map(record, parts), "calendar", ["mean", "sd", "q5", "q95", "present_value"])


def _spread(row: Row, shift: float = 0.0) -> dict[str, float]:
    low, high = shift + quantiles(row.figures["draws"], [0.05, 0.95])
    return {"sd": row.sd, "q5": low, "q95": high}


def _cash_figures(payments: Payments, by: str) -> Figures:
    figures = reserve_figures(payments, by, discounted=False)
    return figures | {"present_value": figures["mean"] * discount_factors(payments.terms, payments.years)}


def _ultimate_figures(premium: Amounts, case_reserves: Amounts, payments: Payments, by: str) -> Figures:
    triangles, cells = payments.fit.triangles, (payments.index, payments.origins)
    known = {
        "latest": triangles.latest[cells],
        "premium": premium[cells],
        "case_reserve": case_reserves[cells],
    }
    if by != "origin":
        known = {name: values.sum(keepdims=True) for name, values in known.items()}
    return reserve_figures(payments, by, discounted=False) | known


def _unusable_notes(fit: Fit) -> dict[str, str]:
    """Why a row has no case reserves or IBNR though there are reported losses, by its label."""
    labels, causes = fit.triangles.labels, why_no_case_reserves(fit.triangles)
    unusable = [index for index in fit._total.members if causes[index]]
    total = ""
    if unusable:
        more = f" and {len(unusable) - 1:,} more" if len(unusable) > 1 else ""
        lead = f"no case reserves or IBNR because of {labels[unusable[0]]}{more}: " if len(labels) > 1 else ""
        total = lead + causes[unusable[0]]
    return dict(zip(labels, causes, strict=True)) | {total_label(fit): total}
