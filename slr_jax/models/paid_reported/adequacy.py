"""Case reserves that have lately been set higher, or lower, for the same claims.

Such a shift shows in every origin, against both the payments and the premium. One large claim shows in one origin, a
true change in losses shows in the payments too, and a change in the pace of settlement shows chiefly against them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.paid_reported.constants import Adequacy
from slr_jax.results.remarks import Remark, Remarks

WINDOW_MONTHS = 36
"""The latest diagonals, which are compared with all before them."""
USUAL_MONTHS = 48
"""The diagonals before the window, which show how far the level moves by chance."""
NOTABLE = 0.1
"""The least shift that is named. Even one that may be chance changes the reserve, as part of it is taken out."""
LARGEST_FALL = 1.0
"""Beyond this, case reserves that are left say too little of what they were to be scaled back."""
RATIO_RANGE = (0.01, 100.0)
RISEN = Remark(
    "case_reserves_risen",
    "case reserves have risen {shift:.0f} % against payments in three years, and the fit puts {adequacy:.0f} % down to "
    "stronger reserving: check for worse losses or slower settlement",
)
FALLEN = Remark(
    "case_reserves_fallen",
    "case reserves fell {shift:.0f} % on the last diagonal, with no payments to explain it, and the fit puts "
    "{adequacy:.0f} % down to weaker reserving: check whether claims were closed without payment",
)


class Restated(NamedTuple):
    triangles: Triangles
    remarks: list[Remarks]


def restated(triangles: Triangles, premium: Amounts, rule: Adequacy) -> Restated:
    """With most of any recent rise, or sudden fall, taken out of the case reserves."""
    step, case = triangles.periods.development_months, triangles.reported - triangles.cumulative
    window, usual = (max(months // step, 1) for months in (WINDOW_MONTHS, USUAL_MONTHS))
    age = ((triangles.valuation[:, None, None] - triangles.periods.cell_ends) // step).clip(0)
    bases = triangles.cumulative, premium[..., None]
    of_paid, of_premium = (_levels(case, base, age, window, window + usual) for base in bases)
    bounds = np.minimum(of_premium - rule.leeway, 0), np.maximum(of_premium + rule.leeway, 0)
    shift = np.fmin(np.fmax(np.nan_to_num(of_paid), bounds[0]), bounds[1])[:, :window]
    chance = np.ma.masked_invalid(of_paid[:, window:]).std(axis=1, ddof=1).filled(np.inf)

    share = rule.share / (1 + (chance / rule.erratic) ** 2) * (shift[:, 0] > 0)
    share *= rule.largest / np.maximum(np.abs(shift).max(axis=1), rule.largest)
    adequacy = share[:, None] * np.pad(shift, ((0, 0), (0, 1)))
    # Settling claims lowers case reserves too, but not their sum with the period's payments.
    paid_before = triangles.cumulative - triangles.incremental
    with_payments = _levels(case + triangles.incremental, paid_before, age, window, window + usual)
    falls = [np.nan_to_num(level[:, 1] - level[:, 0]) for level in (of_paid, with_payments)]
    sudden = np.where(falls[1] > rule.leeway, np.maximum(falls[0] - rule.sudden * chance, 0), 0)
    is_sudden = (sudden > NOTABLE) & (falls[0] > rule.least_fall) & (shift[:, 0] < -rule.least_fall)
    adequacy[:, 0] -= rule.share * np.minimum(sudden, LARGEST_FALL) * is_sudden
    kept = case / np.exp(adequacy)[np.arange(len(case))[:, None, None], age.clip(0, window)]
    is_risen = (shift[:, 0] > NOTABLE) & (share > 0)
    remarks: list[Remarks] = [
        (_named(FALLEN, -fall, taken),) if fell else (_named(RISEN, rise, taken),) * bool(rose)
        for fell, rose, fall, rise, taken in zip(
            is_sudden, is_risen, falls[0], shift[:, 0], adequacy[:, 0], strict=True
        )
    ]
    return Restated(replace(triangles, reported=triangles.cumulative + kept), remarks)


def _levels(case: Amounts, base: Amounts, age: NDArray[np.int64], window: int, count: int) -> Amounts:
    """By (triangle, diagonal from the latest back): ln of the case reserves over what the base gave before the window.

    It is a median over origins, each weighted by the square root of its expected case reserve.
    """
    known = ~np.isnan(case + base)
    held, volume = (
        np.where(known & (age >= window), amounts, 0).sum(axis=1, keepdims=True) for amounts in (case, base)
    )
    expected = base * held / np.where(volume > 0, volume, np.nan)
    counted = known & (expected > 0) & (age < count)
    places = (np.arange(len(case))[:, None, None] * count + age)[counted]
    ratios = np.log((case[counted] / expected[counted]).clip(*RATIO_RANGE))
    return _medians(ratios, np.sqrt(expected[counted]), places, len(case) * count).reshape(-1, count)


def _medians(values: Amounts, weights: Amounts, groups: NDArray[np.int64], count: int) -> Amounts:
    """Each group's weighted median, interpolated, or NaN if it is empty."""
    medians, order = np.full(count, np.nan), np.lexsort((values, groups))
    if len(order):
        present, place = np.unique(groups[order], return_inverse=True)
        shares = (weights / np.bincount(groups, weights)[groups])[order]
        # Each group's shares add up to one, so the k-th group's lie between k and k + 1.
        medians[present] = np.interp(np.arange(place[-1] + 1) + 0.5, np.cumsum(shares) - shares / 2, values[order])
    return medians


def _named(remark: Remark, shift: float, adequacy: float) -> Remark:
    return remark.with_figures(shift=100 * abs(np.expm1(shift)), adequacy=100 * abs(np.expm1(adequacy)))
