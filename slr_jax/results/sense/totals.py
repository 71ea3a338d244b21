"""A total that adds one book twice, or books valued at different dates."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from slr_jax.results.remarks import Remark, Remarks
from slr_jax.triangles.container import Amounts, Triangles
from slr_jax.triangles.periods import valuation_label

FEWEST_PAYMENTS = 3
"""Two books can agree by chance in fewer cells than this."""
AGREEING = 0.8
"""The share of their common payments in which two copies of a book agree. The rest may have been restated."""

TWICE = Remark(
    "counted_twice",
    "{first} and {second} have the same payments{more}, so the total adds one book twice: keep one with --select",
)
VALUATIONS = Remark(
    "valuations_differ",
    "the total adds reserves valued at different dates, from {first} to {last}: cut them to one with --valuation",
)


def total_sense(triangles: Triangles, members: Sequence[int], reserves: Amounts) -> Remarks:
    """`members` are the positions of the triangles that are added, and `reserves` has each triangle's mean."""
    found, labels = [], triangles.labels
    if copies := sorted(_copies(triangles, members), key=lambda pair: -abs(reserves[pair[1]])):
        more = f", as do {len(copies) - 1:,} more pairs" if len(copies) > 2 else ", as does one more pair"
        twice = TWICE.with_figures(
            first=labels[copies[0][0]], second=labels[copies[0][1]], more=more * (len(copies) > 1)
        )
        found.append(twice.about(stake=sum(abs(reserves[second]) for _, second in copies)))
    valuations = triangles.valuation[list(members)]
    if len(set(valuations.tolist())) > 1:
        first, last = (valuation_label(int(own)) for own in (valuations.min(), valuations.max()))
        stale = reserves[list(members)][valuations < valuations.max()].sum()
        found.append(VALUATIONS.with_figures(first=first, last=last).about(stake=stale))
    return tuple(found)


def _copies(triangles: Triangles, members: Sequence[int]) -> list[tuple[int, int]]:
    """Each member that repeats an earlier one, after that one.

    Only books that share one of their largest payments are compared, so thousands take little time.
    """
    paid = triangles.incremental.reshape(len(triangles), -1).astype(np.float32)
    largest = np.argsort(-np.nan_to_num(np.abs(paid)), axis=1)[:, : 2 * FEWEST_PAYMENTS]
    holders: dict[tuple[int, float], list[int]] = defaultdict(list)
    for row in members:
        for cell in largest[row][np.abs(paid[row, largest[row]]) > 0].tolist():
            holders[cell, paid[row, cell].item()].append(row)
    original_of: dict[int, int] = {}
    for first, *others in holders.values():
        for other in others:
            if other not in original_of and _same_book(paid[first], paid[other]):
                original_of[other] = first
    return [(first, other) for other, first in original_of.items()]


def _same_book(first: Amounts, second: Amounts) -> bool:
    common = np.abs(first) + np.abs(second) > 0
    same = first[common] == second[common]
    return len(set(first[common][same].tolist())) >= FEWEST_PAYMENTS and bool(same.mean() >= AGREEING)
