"""Premium or reported losses that seem to be in other units than the payments."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, held_cells, last_true
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.remarks import Remark, Remarks, none_for, together
from slr_jax.results.sense.yardsticks import Reserves, Yardsticks, median_of_known

PLAUSIBLE_LOSS_RATIOS = (0.02, 10.0)
"""For a whole book. Premium in cents puts any real loss ratio below these, and premium in thousands above."""
REPORTED_APART, REPORTED_FAR_APART = 8.0, 60.0
"""How many times reported losses may differ from paid in the oldest origins: once payments slow, and at any age."""
BELOW_PAID, MATERIAL = 0.5, 0.02
"""An origin's reported losses are under this share of its paid, and short by this share of the reserve."""
SLOWED = 0.2
"""Payments have slowed when the last development adds less than this share of the paid to date."""

PREMIUM_UNITS = Remark(
    "premium_units",
    "losses are {ratio:.2g} times the premium, which is no plausible loss ratio: check that premium is in the same "
    "units as the payments",
)
REPORTED_UNITS = Remark(
    "reported_units",
    "reported losses are {ratio:.3g} times the payments even in the oldest origins: check that both are in the same "
    "units",
)
REPORTED_LOW = Remark(
    "reported_units",
    "the reported losses of origin {origins} are far below its payments: check that they are paid plus case reserves, "
    "and in the same units",
)


def mismatches(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    triangles = yardsticks.triangles
    reported, step = (_at_latest(triangles, values) for values in (triangles.reported, triangles.incremental))
    throughout, in_some = _reported(triangles, reported, step), _reported_low(triangles, reported, reserves)
    return together(
        _premium(yardsticks), [general or partial for general, partial in zip(throughout, in_some, strict=True)]
    )


def implausible_premium(yardsticks: Yardsticks) -> tuple[Mask, Amounts]:
    """Which triangles' own losses are out of all proportion to their premium, and the ratio of the two."""
    priced = ~np.isnan(yardsticks.premium)
    used = np.sum(yardsticks.premium * yardsticks.paid_share, axis=1, where=priced)
    paid = yardsticks.triangles.latest
    ratio = np.sum(paid, axis=1, where=priced) / used
    # A book with few claims has a low loss ratio too, but it has origins with none.
    typical = median_of_known(paid / yardsticks.paid_share / yardsticks.premium, axis=1)
    low, high = PLAUSIBLE_LOSS_RATIOS
    return ((ratio < low) & (ratio > 0) & (typical > 0)) | ((ratio > high) & (typical > high)), ratio


def _premium(yardsticks: Yardsticks) -> list[Remarks]:
    odd, ratios = implausible_premium(yardsticks)
    return [
        (PREMIUM_UNITS.with_figures(ratio=ratio),) if is_odd else () for is_odd, ratio in zip(odd, ratios, strict=True)
    ]


def _at_latest(triangles: Triangles, cells: Amounts) -> Amounts:
    return np.take_along_axis(cells, last_true(held_cells(triangles))[..., None], axis=2)[..., 0]


def _reported_low(triangles: Triangles, reported: Amounts, reserves: Reserves) -> list[Remarks]:
    low = (triangles.latest > 0) & (reported < BELOW_PAID * triangles.latest)
    short = np.sum(triangles.latest - reported, axis=1, where=low)
    material = short > MATERIAL * np.abs(reserves.whole.sum(axis=1))
    return REPORTED_LOW.at_origins(low & material[:, None], triangles.periods)


def _reported(triangles: Triangles, reported: Amounts, step: Amounts) -> list[Remarks]:
    known = (triangles.latest > 0) & (reported > 0)
    oldest = known & (known.cumsum(axis=1) <= 3)
    ratios = median_of_known(np.where(oldest, reported / triangles.latest, np.nan), axis=1)
    slowed = np.nansum(np.abs(step) * oldest, axis=1) < SLOWED * (triangles.latest * oldest).sum(axis=1)
    apart = np.maximum(ratios, 1 / ratios) > np.where(slowed, REPORTED_APART, REPORTED_FAR_APART)
    each = none_for(len(triangles))
    for row in np.flatnonzero(apart):
        each[row] = (REPORTED_UNITS.with_figures(ratio=ratios[row]),)
    return each
