"""Keeping XLA from fusing what a CPU runs faster apart.

A loop that holds a sum, a shift or a concatenation is not vectorised, and what feeds it is worked out again for each
use. Storing an array on either side keeps the costly arithmetic in a plain loop of its own, and compiles faster too.
"""

from typing import TypeVar

from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")


def stored(values: Tree) -> Tree:
    """The same values, written to memory. Their gradient is stored too."""
    return lax.optimization_barrier(values)


def summed(values: Array, axis: int | tuple[int, ...]) -> Array:
    return stored(stored(values).sum(axis=axis))
