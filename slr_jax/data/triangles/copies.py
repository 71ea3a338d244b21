"""Triangles that are one book twice, though one may be rounded, older or a little restated."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, TriangleArrays

FEWEST_PAYMENTS = 3
"""Two books can agree by chance in fewer cells than this."""
AGREEING = 0.8
"""The share of their common payments in which two copies of a book agree."""
ROUNDING, LARGE = 1.0, 1000.0
"""A payment may differ by so much between copies whose payments are so large, and by less in proportion."""
MOST_RIVALS = 8


def copies(triangles: TriangleArrays, members: Sequence[int]) -> list[tuple[int, int]]:
    """The position of an earlier member and of its copy, for each copy.

    Only books that nearly share one of their largest payments are compared, so thousands take little time.
    """
    paid = triangles.incremental.reshape(len(triangles), -1)
    largest = np.argsort(-np.nan_to_num(np.abs(paid)), axis=1)[:, : 2 * FEWEST_PAYMENTS]
    rounded = np.where(np.abs(paid) < LARGE, np.round(paid, 6), np.round(paid, -1))
    holders: dict[tuple[int, float], list[int]] = defaultdict(list)
    found = []
    for row in members:
        cells = largest[row][np.abs(paid[row, largest[row]]) > 0].tolist()
        alike = [holders[cell, rounded[row, cell].item()] for cell in cells]
        rivals = sorted({other for rows in alike for other in rows[:MOST_RIVALS]})
        if (first := next((other for other in rivals if _same_book(paid[other], paid[row])), None)) is not None:
            found.append((first, row))
            continue
        for rows in alike:
            rows.append(row)
    return found


def _same_book(first: Amounts, second: Amounts) -> bool:
    common = np.abs(first) + np.abs(second) > 0
    first, second = first[common], second[common]
    same = np.abs(first - second) <= ROUNDING * min(np.abs(first).mean() / LARGE, 1.0)
    return len(set(first[same].tolist())) >= FEWEST_PAYMENTS and bool(same.mean() >= AGREEING)
