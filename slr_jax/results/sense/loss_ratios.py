"""Origins whose ultimate is out of line with their premium."""

import numpy as np

from slr_jax.results.remarks import Remark, Remarks, none_for
from slr_jax.results.sense.units import implausible_premium
from slr_jax.results.sense.yardsticks import Reserves, Yardsticks, among_neighbours

FAR = 3.0
"""How many times a loss ratio must differ from its neighbours'."""
HIGHEST = 3.0
"""An ultimate loss ratio above this is not plausible, whatever the neighbours'."""
NEXT_TO_NOTHING = 0.1
"""An ultimate below this share of what the neighbours' loss ratio would give."""
MATERIAL, SLIGHT = 0.3, 0.01
"""The gap must exceed both these shares: of the triangle's reserve, and of its paid to date."""
MATERIAL_IF_ABSURD = 0.1
"""The share of the reserve for a loss ratio that is implausible, or next to nothing."""

NO_ULTIMATE = Remark(
    "no_ultimate",
    "origin {origins} has premium of {premium:amount} but an ultimate of only {ultimate:amount}, where its "
    "neighbours' loss ratio would give {usual_ultimate:amount}: check its losses, and give it an expected loss ratio",
)
APART = Remark(
    "loss_ratio_apart",
    "the ultimate loss ratio of origin {origins} is {ratio:.0%}, against {usual:.0%} for its neighbours: check its "
    "losses and its premium",
)
IMPLAUSIBLE = Remark(
    "loss_ratio_implausible",
    "the ultimate loss ratio of origin {origins} is {ratio:,.0%}, which is not plausible: check the premium and any "
    "figures given",
)


def odd_origins(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    """The worst origin of each kind. What is already paid is a fact, so only a gap in the reserve counts."""
    triangles, premium, reserve = yardsticks.triangles, yardsticks.premium, reserves.whole
    ultimate = triangles.latest + reserve
    ratio = ultimate / premium
    # Where "premium" is some other measure of exposure, only its ratios between origins have a meaning.
    implausible = (ratio > HIGHEST) & ~implausible_premium(yardsticks)[0][:, None]
    usual = among_neighbours(np.where(implausible, np.nan, ratio))
    # A premium that is too small leaves no excess in a reserve that rests on it, but shrinks that reserve.
    excess = np.minimum(ultimate - np.fmin(usual, HIGHEST) * premium, reserve)
    excess = np.maximum(excess, yardsticks.chain_ladder - reserve)
    # One that is too large would make a shortfall of any size.
    sizes = among_neighbours(ultimate)
    shortfall = np.fmin(usual * premium, FAR * sizes) * (1 - yardsticks.paid_share) - reserve
    empty = (ratio < NEXT_TO_NOTHING * usual) & (ultimate < sizes / FAR)
    above, below = (ratio > FAR * usual) & (usual > 0) & ~implausible, (ratio < usual / FAR) & ~empty
    gaps = {
        NO_ULTIMATE: np.where(empty, shortfall, 0.0),
        APART: np.select([above, below], [excess, shortfall]),
        IMPLAUSIBLE: np.where(implausible, excess, 0.0),
    }
    each, labels = none_for(len(triangles)), triangles.periods.origin_labels
    for remark, gap in gaps.items():
        share = MATERIAL if remark is APART else MATERIAL_IF_ABSURD
        least = np.maximum(share * np.abs(reserve.sum(axis=1)), SLIGHT * yardsticks.paid)
        for row in np.flatnonzero(gap.sum(axis=1, where=gap > 0) > least):
            at = row, int(np.nanargmax(gap[row]))
            found = remark.with_figures(ratio=ratio[at], usual=usual[at], premium=premium[at], ultimate=ultimate[at])
            found = found.with_figures(usual_ultimate=usual[at] * premium[at])
            each[row] += (found.about(labels[at[1]], stake=gap[at]),)
    return each
