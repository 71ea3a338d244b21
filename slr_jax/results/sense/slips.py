"""Figures that a user gave and that look like slips of scale, such as 105 for 1.05 or 7 for 0.7."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.remarks import Remark, Remarks, none_for
from slr_jax.results.sense.units import implausible_premium
from slr_jax.results.sense.yardsticks import Yardsticks, volume_factors

FACTOR_APART = 2.0
"""How many times a given factor must differ from the data's."""
GROWTH_APART, LEAST_GROWTH = 6.0, 0.05
"""Or how many times its growth must exceed the data's, or half that of the link before, if it is at least so much."""
LEAST_TAIL, SAFE_TAIL, GREATEST_TAIL = 0.8, 1.25, 4.0
"""A tail is a slip below the first and above the last. Above the second it needs payments that are still growing."""
TAIL_YEARS = 20
"""So a tail may be as large as so many more years of the last year's growth."""
USUAL_LOSS_RATIOS = (0.1, 2.5)
LOSS_RATIO_APART = 2.0
"""A given loss ratio outside the usual ones is a slip, unless the data's is within so many times of it."""
LEAST_LEVEL = 0.5
USUAL_RATES = (-0.05, 0.2)

TAIL = Remark(
    "tail_slip",
    "the tail factor of {tail:g} looks like a slip, as the last factor in the data is {last:.3f}: write a tail of 5 % "
    "as 1.05",
)
FACTOR = Remark(
    "factor_slip",
    "the factor of {factor:g} given from development {development} looks like a slip, as the data give {usual:.3f}: "
    "write growth of 85 % as 1.85",
)
LOSS_RATIO = Remark(
    "loss_ratio_slip",
    "the loss ratio of {ratio:g} looks like a slip, as the data give {usual:.2g}: write 70 % as 0.7",
)
RATE = Remark("rate_slip", "the {name} of {rate:.0%} a year looks like a slip: write 3 % as 0.03")
LEVEL = Remark(
    "level_slip",
    "the level of {level:g} is below the median, so its margin is likely to be negative: a level is a probability of "
    "sufficiency such as 0.75, and not a load on the reserve",
)


class GivenFigures(NamedTuple):
    """What a user gave outright for a batch, with NaN where nothing was."""

    tails: Amounts | None = None
    """By triangle."""
    factors: Amounts | None = None
    """By (triangle, link)."""
    loss_ratios: Amounts | None = None
    """By (triangle, origin)."""


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def slips(triangles: Triangles, given: GivenFigures) -> list[Remarks]:
    each = none_for(len(triangles))
    if given.tails is not None:
        for row, remark in _tails(triangles, given.tails):
            each[row] += (remark,)
    if given.factors is not None:
        for row, remark in _factors(triangles, given.factors):
            each[row] += (remark,)
    if given.loss_ratios is not None:
        for row, remark in _loss_ratios(triangles, given.loss_ratios):
            each[row] += (remark,)
    return each


def level_slip(level: float) -> Remarks:
    return (LEVEL.with_figures(level=level),) if level < LEAST_LEVEL else ()


def rate_slip(name: str, rate: float) -> Remarks:
    low, high = USUAL_RATES
    return () if low <= rate <= high else (RATE.with_figures(name=name, rate=rate),)


def _tails(triangles: Triangles, tails: Amounts) -> list[tuple[int, Remark]]:
    found, a_year = [], 12 // triangles.periods.development_months
    rows = np.flatnonzero((tails > SAFE_TAIL) | (tails < LEAST_TAIL))
    for row, factors in zip(rows.tolist(), volume_factors(triangles.cumulative[rows]), strict=True):
        links = np.append(1.0, factors[: spans(triangles)[row, 2] - 1])
        # The last factor rests on one origin, so the growth is the mean of two years'.
        growth = links[-2 * a_year :].prod() ** (a_year / len(links[-2 * a_year :]))
        if not LEAST_TAIL <= tails[row] <= min(growth**TAIL_YEARS, GREATEST_TAIL):
            found.append((row, TAIL.with_figures(tail=tails[row], last=links[-1])))
    return found


def _factors(triangles: Triangles, factors: Amounts) -> list[tuple[int, Remark]]:
    usual = volume_factors(triangles.cumulative)
    odd = np.maximum(factors / usual, usual / factors) > FACTOR_APART
    growth = np.abs(usual - 1)
    growth[:, 1:] = np.maximum(growth[:, 1:], growth[:, :-1] / 2)
    odd |= np.abs(factors - 1) > np.maximum(GROWTH_APART * growth, LEAST_GROWTH)
    return [
        (row, FACTOR.with_figures(factor=factors[row, link], development=link + 1, usual=usual[row, link]))
        for row, link in np.argwhere(odd).tolist()
    ]


def _loss_ratios(triangles: Triangles, ratios: Amounts) -> list[tuple[int, Remark]]:
    low, high = USUAL_LOSS_RATIOS
    if not (unusual := (ratios < low) | (ratios > high)).any():
        return []
    _, usual = implausible_premium(Yardsticks(triangles))
    agreed = np.maximum(ratios / usual[:, None], usual[:, None] / ratios) < LOSS_RATIO_APART
    return [
        (row, LOSS_RATIO.with_figures(ratio=ratio, usual=usual[row]))
        for row, odd in enumerate(unusual & ~(agreed & (usual[:, None] > 0)))
        for ratio in np.unique(ratios[row, odd])
    ]
