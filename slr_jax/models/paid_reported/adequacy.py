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
RATIO_RANGE = (0.01, 100.0)
RISEN = Remark(
    "case_reserves_risen",
    "case reserves have risen {shift:.0f} % against payments in three years, and the fit puts {adequacy:.0f} % down to "
    "stronger reserving: check for worse losses or slower settlement",
)
FALLEN = Remark(
    "case_reserves_fallen",
    "case reserves have fallen {shift:.0f} % against payments in three years, and the fit puts {adequacy:.0f} % down "
    "to weaker reserving",
    "description",
)


class Restated(NamedTuple):
    triangles: Triangles
    remarks: list[Remarks]


def restated(triangles: Triangles, premium: Amounts, rule: Adequacy) -> Restated:
    """With part of any recent shift taken out of the case reserves."""
    step, case = triangles.periods.development_months, triangles.reported - triangles.cumulative
    window, usual = (max(months // step, 1) for months in (WINDOW_MONTHS, USUAL_MONTHS))
    age = ((triangles.valuation[:, None, None] - triangles.periods.cell_ends) // step).clip(0)
    bases = triangles.cumulative, premium[..., None]
    of_paid, of_premium = (_levels(case, base, age, window, window + usual) for base in bases)
    bounds = np.minimum(of_premium - rule.leeway, 0), np.maximum(of_premium + rule.leeway, 0)
    shift = np.fmin(np.fmax(np.nan_to_num(of_paid), bounds[0]), bounds[1])[:, :window]
    chance = np.ma.masked_invalid(of_paid[:, window:]).std(axis=1, ddof=1).filled(np.inf)

    share = np.where(shift[:, 0] > 0, *rule.shares) / (1 + (chance / rule.erratic) ** 2)
    share *= rule.largest / np.maximum(np.abs(shift).max(axis=1), rule.largest)
    adequacy = np.exp(share[:, None] * np.pad(shift, ((0, 0), (0, 1))))
    kept = case / adequacy[np.arange(len(case))[:, None, None], age.clip(0, window)]
    notable = (np.abs(shift[:, 0]) > NOTABLE) & (share > 0)
    levels = zip(np.exp(shift[:, 0]), adequacy[:, 0], notable, strict=True)
    remarks: list[Remarks] = [(_remark(level, shift),) if named else () for level, shift, named in levels]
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


def _remark(level: float, adequacy: float) -> Remark:
    return (RISEN if level > 1 else FALLEN).with_figures(shift=100 * abs(level - 1), adequacy=100 * abs(adequacy - 1))
