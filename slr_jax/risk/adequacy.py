"""The confidence level at which a given reserve stands."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.risk.basis import Basis
from slr_jax.risk.estimators import level_of, thin_tail_note
from slr_jax.risk.payments import check_labels, payments_of
from slr_jax.risk.rows import Row, reserve_figures, rows, table, total_label

LARGE_BESIDE_A_SHARE = 100
"""Beside a reserve of more than this, an amount below 1 was probably meant as a share of it."""


def confidence(
    fit: Fit,
    *,
    margin: float | Mapping[str, float] | None = None,
    booked: float | Mapping[str, float] | None = None,
    basis: Basis | None = None,
) -> pd.DataFrame:
    """The probability that a booked reserve, or the mean and a margin, covers the payments.

    Args:
        fit: A fit of any model.
        margin: An amount above the mean: one for the total, or a mapping by triangle, which may name `"total"` too.
        booked: The whole reserve instead, given in the same way.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table of `mean`, `margin`, `booked`, and the `confidence` with its simulation error. It has a row for each
        amount, and one for the total if all its triangles have an amount.
    """
    name, given = ("margin", margin) if booked is None else ("booked", booked)
    if given is None or (margin is not None and booked is not None):
        raise InputError("A confidence level is of a margin or of a booked reserve. Give one of margin and booked.")
    *parts, total = rows(payments_of(fit, basis), "triangle", reserve_figures)
    label = total_label(fit)
    named = given.items() if isinstance(given, Mapping | pd.Series) else [(label, given)]
    amounts = {str(key): _amount(value, f"{name} for {key}") for key, value in named}
    if not amounts:
        raise InputError(f"{name} names no triangle. Give an amount for the total, or one for each triangle.")
    check_labels(fit, [key for key in amounts if key != label], name)
    # A triangle with nothing paid is in the total, and needs no amount.
    if label not in amounts and all(fit.triangles.labels[index] in amounts for index in fit._total.fitted):
        amounts[label] = sum(amounts.get(row.label, 0.0) for row in parts if row.in_total)
    chosen = (row for row in (*parts, total) if row.label in amounts)
    records = (_record(row, amounts[row.label], booked is None) for row in chosen)
    return table(records, "triangle", ["mean", "margin", "booked", "confidence", "confidence_error"])


def _amount(value: object, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place} is {value!r}, which is not an amount. Give a number in the triangles' currency.")
    return float(value)


def _record(row: Row, amount: float, is_margin: bool) -> dict[str, object]:
    draws, mean = row.figures["draws"], row.figures["mean"]
    margin, booked = (amount, mean + amount) if is_margin else (amount - mean, amount)
    level, caution = level_of(draws, booked), ""
    if 0 < level.value < 1:
        caution = thin_tail_note(draws, level.value)
    elif np.ptp(draws) > 0:
        caution = f"it is {'above' if level.value else 'below'} all {len(draws):,} draws: check its unit"
    if 0 < amount < 1 and abs(mean) > LARGE_BESIDE_A_SHARE:
        caution = joined(f"{amount:g} looks like a share, but is taken as an amount: give it in currency", caution)
    figures = {"mean": mean, "margin": margin, "booked": booked, "confidence": level.value}
    return row.head | figures | {"confidence_error": level.error, "note": joined(caution, row.note)}
