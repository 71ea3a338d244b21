"""Which triangles share parameters. Every model forms its pools here."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Literal, TypeVar

import numpy as np

from slr_jax.data.triangles.arrays import Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import apart_from_parts

Pooling = Literal["line", "all", "none"]
Name = TypeVar("Name", bound=Hashable)
AT = "@"


def pools_of(triangles: Triangles, by: Pooling, kinds: Sequence[str] | None = None) -> dict[str, Rows]:
    """By line, in one, or each alone. Triangles that name no line share a pool, and different `kinds` never do."""
    if by == "none":
        return pools_named(triangles, triangles.labels)
    lines = [(line if by == "line" else "") or "all" for line in triangles.lines]
    return pools_named(
        triangles,
        [f"{line} ({kind})" if kind else line for line, kind in zip(lines, kinds or [""] * len(lines), strict=True)],
    )


def pools_named(triangles: Triangles, names: Sequence[str]) -> dict[str, Rows]:
    """The positions of the triangles that have each name. A sum is kept out of the pool of its parts.

    They are in the order of their labels, so that the order of the input changes nothing.
    """
    order, names = sorted(range(len(triangles)), key=triangles.labels.__getitem__), apart_from_parts(triangles, names)
    return {name: np.array(order)[places] for name, places in grouped(names[row] for row in order).items()}


def grouped(keys: Iterable[Name]) -> dict[Name, Rows]:
    """The positions of each distinct key."""
    positions: dict[Name, list[int]] = {}
    for position, key in enumerate(keys):
        positions.setdefault(key, []).append(position)
    return {key: np.array(rows) for key, rows in positions.items()}


def pool_numbers(pools: Mapping[str, Rows]) -> Rows:
    """For each triangle, the place of its pool among them."""
    numbers = np.empty(sum(map(len, pools.values())), np.intp)
    for number, rows in enumerate(pools.values()):
        numbers[rows] = number
    return numbers


def pool_names(pools: Mapping[str, Rows]) -> list[str]:
    """For each triangle, as a `Forecast` takes its `groups`."""
    return np.array(list(pools))[pool_numbers(pools)].tolist()


def dated(names: Iterable[str], valuations: Iterable[str]) -> tuple[str, ...]:
    """Lines or companies that differ from one valuation to the next."""
    return tuple(f"{name}{AT}{valuation}" for name, valuation in zip(names, valuations, strict=True))
