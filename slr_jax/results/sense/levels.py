"""A reserve whose whole size is in doubt: beside simpler estimates, its case reserves, or the exposure so far."""

from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.exposure import elapsed_share
from slr_jax.results.case_reserves import latest_case_reserves
from slr_jax.results.remarks import Origin, Remark, Remarks, none_for
from slr_jax.results.sense.yardsticks import Reserves, Yardsticks

FAR = 1.6
"""How many times the reserve must lie above the greater of the two estimates, or below the lesser."""
SLIGHT = 0.02
"""A gap below this share of the paid to date is not worth a warning."""
LONG_TAIL = 2.0
"""How many times the greater of the two estimates a tail must be."""
LARGE_SHORTFALL = 0.1
"""A triangle's IBNR is large and negative when it is below minus this share of its case reserves."""
LARGE_ORIGIN_SHORTFALL = 0.25
"""The same for one origin's, against the triangle's case reserves or its reserve, whichever is greater."""

FAR_FROM_BOTH = Remark(
    "far_from_yardsticks",
    "the reserve of {reserve:amount}{part} is far {side} both the chain ladder's {chain_ladder:amount} and an "
    "expected-loss estimate of {expected:amount}: find the reason before you use it",
)
MOSTLY_TAIL = Remark(
    "mostly_tail",
    "{tail:amount} of the reserve of {reserve:amount} falls after the last development period, where no payment has "
    "been seen: check the tail, and the oldest origins' case reserves",
)
NEGATIVE_RESERVE = Remark("negative_reserve", "the reserve is negative")
NEGATIVE_IBNR = Remark(
    "negative_ibnr",
    "large negative IBNR{place}, {ibnr:amount} against case reserves of {case:amount}: check them, and whether a tail "
    "is needed",
)
YET_TO_OCCUR = Remark(
    "yet_to_occur",
    "origin {origins} is only {elapsed:.0%} over, and is projected for its whole period, so the reserve includes "
    "losses yet to occur, about {rest:.0%} of that origin's ultimate: leave them out of a booked reserve",
)


def far_from_yardsticks(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    """The yardsticks stop at the last development, so a reserve is far only if it is so with and without its tail."""
    chain_ladder, expected = yardsticks.chain_ladder.sum(axis=1), yardsticks.expected_losses.sum(axis=1)
    whole, within = reserves.whole.sum(axis=1), reserves.within.sum(axis=1)
    reserve = chain_ladder.clip(np.minimum(whole, within), np.maximum(whole, within))
    nearest = reserve.clip(np.minimum(chain_ladder, expected), np.maximum(chain_ladder, expected))
    gap, larger = reserve - nearest, np.maximum(np.abs(reserve), np.abs(nearest))
    each = none_for(len(reserve))
    for row in np.flatnonzero(np.abs(gap) > np.maximum((1 - 1 / FAR) * larger, SLIGHT * yardsticks.paid)):
        found = FAR_FROM_BOTH.with_figures(reserve=reserve[row], chain_ladder=chain_ladder[row], expected=expected[row])
        part = " before its tail" if reserve[row] != whole[row] else ""
        each[row] = (found.with_figures(side="above" if gap[row] > 0 else "below", part=part).about(stake=gap[row]),)
    return each


def mostly_tail(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    tails, whole = reserves.tail.sum(axis=1), reserves.whole.sum(axis=1)
    greater = np.maximum(yardsticks.chain_ladder.sum(axis=1), yardsticks.expected_losses.sum(axis=1))
    # A square has nothing but its tail left.
    long = (np.abs(tails) > np.maximum(LONG_TAIL * greater, SLIGHT * yardsticks.paid)) & yardsticks.open.any(axis=1)
    each = none_for(len(tails))
    for row in np.flatnonzero(long):
        each[row] = (MOSTLY_TAIL.with_figures(tail=tails[row], reserve=whole[row]).about(stake=tails[row]),)
    return each


def negatives(triangles: Triangles, reserves: Reserves) -> list[Remarks]:
    origins = triangles.periods.origin_labels
    return [
        (NEGATIVE_RESERVE,) * bool(reserve.sum() < 0) + _negative_ibnr(reserve, case, origins)
        for reserve, case in zip(reserves.whole, latest_case_reserves(triangles), strict=True)
    ]


def yet_to_occur(triangles: Triangles, reserves: Reserves) -> list[Remarks]:
    """Exposure is taken as even over the origin period."""
    elapsed, labels = elapsed_share(triangles), triangles.periods.origin_labels
    each = none_for(len(triangles))
    for row, origin in np.argwhere((elapsed < 1) & (reserves.whole > 0)).tolist():
        share, reserve = elapsed[row, origin], reserves.whole[row, origin]
        amount = min((1 - share) * (triangles.latest[row, origin] + reserve), reserve)
        each[row] += (YET_TO_OCCUR.with_figures(elapsed=share, rest=1 - share).about(labels[origin], stake=amount),)
    return each


def _negative_ibnr(reserve: Amounts, case: Amounts, origins: Sequence[Origin]) -> Remarks:
    ibnr, known = reserve - case, np.nansum(case)
    worst = int(np.nan_to_num(ibnr).argmin())
    if known > 0 and ibnr.sum() < -LARGE_SHORTFALL * known:
        return (NEGATIVE_IBNR.with_figures(place="", ibnr=ibnr.sum(), case=known).about(stake=ibnr.sum()),)
    if case[worst] > 0 and ibnr[worst] < -LARGE_ORIGIN_SHORTFALL * max(known, reserve.sum()):
        found = NEGATIVE_IBNR.with_figures(place=f" for origin {origins[worst]}", ibnr=ibnr[worst], case=case[worst])
        return (found.about(origins[worst], stake=ibnr[worst]),)
    return ()
