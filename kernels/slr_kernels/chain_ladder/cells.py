"""Packed cells. Each has a key that follows its place in the triangle, so that packing does not change its draws."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import NDArray

from slr_kernels.backend.platform import mapped

Cells = tuple[tuple[int, int], ...]
"""(origin, development) positions, row by row."""

_ROW = 1 << 16


def positions(cells: Cells) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    origins, developments = np.array(cells, dtype=np.int32).reshape(-1, 2).T
    return origins, developments


def tail_cells(origins: int, developments: int) -> Cells:
    """The tail is one more development."""
    return tuple((origin, developments) for origin in range(origins))


def cell_key(key: PRNGKeyArray, origin: Array, development: Array) -> PRNGKeyArray:
    return jax.random.fold_in(key, (origin * _ROW + development).astype(jnp.uint32))


def each_cell(
    draw: Callable[[PRNGKeyArray, Array, Array], Float[Array, " draw"]], key: PRNGKeyArray, cells: Cells
) -> Float[Array, "cell draw"]:
    """`draw(key, origin, development)` for each cell. A CPU takes them in turn, and so stays in its cache."""
    return mapped(lambda cell: draw(cell_key(key, *cell), *cell), jnp.array(positions(cells)).T)


def for_keeping(draws: Float[Array, "cell draw"]) -> Float[Array, "draw cell"]:
    """Draws as a forecast keeps them."""
    return draws.T.astype(jnp.float32)
