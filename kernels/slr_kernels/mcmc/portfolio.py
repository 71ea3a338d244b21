"""The triangles of many pools, and their chains, side by side on one flat axis.

A lane is one chain of one triangle. Lanes are the last axis of every array and are cut into blocks, which are its
first: (block, ..., lane). A CPU works on one block at a time, so that it stays in the cache, and on a GPU the block is
everything. A slot is one chain of one pool, and a pool's arrays are (..., slot).
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.numerics.platform import Result, Tree, stored

Members = TypeVar("Members")
Pools = TypeVar("Pools")
Values = TypeVar("Values")
_TINY = 256


class Levels(NamedTuple, Generic[Members, Pools]):
    """Something of the triangles, and its like of their pools."""

    members: Members
    pools: Pools


class Portfolio(NamedTuple):
    slot: Int[Array, "block lane"]
    """Each lane's pool. Padding has one past the last."""
    filled: Bool[Array, " slot"]
    blocks: Int[Array, ""]
    """How many are in use. The others are never worked on."""

    def each(self, function: Callable[[Tree], Result], blocks: Tree, into: Result | None = None) -> Result:
        """The function of each block. Its results are written over `into`, or over zeros."""
        if len(self.slot) == 1:
            return jax.tree.map(lambda part: part[None], function(jax.tree.map(lambda part: part[0], blocks)))

        def apart(values: Values) -> Values:
            # XLA compiles a tiny loop as one function, and aborts if that holds a barrier.
            return (
                stored(values)
                if sum(part.size for part in jax.tree.leaves(blocks)) > _TINY * len(self.slot)
                else values
            )

        def block(number: Array | int) -> Tree:
            return apart(jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, number, keepdims=False), blocks))

        # Traced once, for its shapes and for the loop.
        traced = jax.jit(function)

        def work(number: Array, results: Result) -> Result:
            own = apart(traced(block(number)))
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, number, 0), results, own
            )

        if into is None:
            shapes = traced.eval_shape(block(0))
            into = jax.tree.map(lambda part: jnp.zeros((len(self.slot), *part.shape), part.dtype), shapes)
        return lax.fori_loop(0, self.blocks, work, into)

    def total(self, values: Float[Array, "block ... lane"]) -> Float[Array, "... slot"]:
        """Sums over each pool. A CPU adds its triangles in order, so a sum does not depend on where they lie."""
        by_lane = stored(jnp.moveaxis(values, -1, 1).reshape(self.slot.size, *values.shape[1:-1]))
        sums = jax.ops.segment_sum(by_lane, self.slot.ravel(), len(self.filled), indices_are_sorted=True)
        return stored(jnp.moveaxis(sums, 0, -1))

    def spread(self, values: Tree) -> Tree:
        """Each pool's (..., slot) values for its lanes."""
        return stored(
            jax.tree.map(lambda own: jnp.moveaxis(own.take(self.slot, -1, mode="clip"), -2, 0), stored(values))
        )


def by_lane(values: Float[Array, "block ... lane"]) -> Float[Array, "lane ..."]:
    """With the lanes first and the other axes reversed, as draws are kept."""
    turned = values.transpose(0, *range(values.ndim - 1, 0, -1))
    return turned.reshape(len(values) * values.shape[-1], *turned.shape[2:])
