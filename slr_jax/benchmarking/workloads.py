"""Batches of several sizes, made from one source."""

from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import cropped, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.reshaping import combined

COPIES, QUICK_SIZES = 10, (1, 10)


def sizes(count: int, quick: bool) -> list[int]:
    """For a source of so many triangles: the powers of ten below it, all of it, and ten copies of it."""
    if quick:
        return sorted({min(size, count) for size in QUICK_SIZES})
    return [*(10**power for power in range(len(str(count))) if 10**power < count), count, COPIES * count]


def workload(source: Triangles, size: int) -> Triangles:
    """Fewer triangles than the source's are evenly spaced by their payments, from the largest. More are copies."""
    if size >= len(source):
        return combined([*(_copy(source, number) for number in range(1, size // len(source))), source])
    paid = np.abs(source.latest).sum(axis=1)
    ranked = np.argsort(-paid, kind="stable")[: max(np.count_nonzero(paid), size)]
    return cropped(take(source, np.sort(ranked[np.arange(size) * len(ranked) // size])))


def _copy(source: Triangles, number: int) -> Triangles:
    """With lines and insurers of its own, so that it is pooled as the source is and has the same posterior."""

    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{name} (copy {number})" for name in names)

    return replace(
        source, labels=renamed(source.labels), lines=renamed(source.lines), companies=renamed(source.companies)
    )
