"""Which triangles share a pool."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np

from slr_jax.engine.lanes import Rows

Name = TypeVar("Name", bound=Hashable)


def grouped(labels: Sequence[str], pools: Sequence[Name]) -> dict[Name, Rows]:
    """The positions of each pool's triangles, sorted by label so that the input's order does not matter."""
    members: dict[Name, list[int]] = {}
    for row in sorted(range(len(labels)), key=labels.__getitem__):
        members.setdefault(pools[row], []).append(row)
    return {name: np.array(rows) for name, rows in members.items()}
