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

from slr_kernels.numerics.platform import Result, Tree, on_cpu, stored

Members = TypeVar("Members")
Pools = TypeVar("Pools")
_NOT_FINITE = 2.0**100
"""Stands in a sum for a value that is not finite. No sound sum comes near it, and float32 holds millions of them."""
_FEW_SLOTS = 8


class Levels(NamedTuple, Generic[Members, Pools]):
    """Something of the triangles, and its like of their pools."""

    members: Members
    pools: Pools


class Portfolio(NamedTuple):
    slot: Int[Array, "block lane"]
    """Each lane's pool. Padding has one past the last. There are as many slots as lanes only if all pools are lone."""
    filled: Bool[Array, " slot"]
    blocks: Int[Array, ""]
    """How many are in use. The others are never worked on."""

    def each(self, function: Callable[[Tree], Result], blocks: Tree, into: Result | None = None) -> Result:
        """The function of each block. Its results are written over `into`, or over zeros."""
        if len(self.slot) == 1:
            return jax.tree.map(lambda part: part[None], function(jax.tree.map(lambda part: part[0], blocks)))

        def block(number: Array | int) -> Tree:
            return stored(jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, number, keepdims=False), blocks))

        # Traced once, for its shapes and for the loop.
        traced = jax.jit(function)

        def work(number: Array, results: Result) -> Result:
            own = stored(traced(block(number)))
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, number, 0), results, own
            )

        if into is None:
            shapes = traced.eval_shape(block(0))
            into = jax.tree.map(lambda part: jnp.zeros((len(self.slot), *part.shape), part.dtype), shapes)
        return lax.fori_loop(0, self.blocks, work, into)

    def each_pool(self, function: Callable[[Tree], Result], pools: Tree, into: Result) -> Result:
        """The function of each pool's own arrays. A CPU takes them in turn, and leaves `into` in an empty slot."""
        if not on_cpu():
            return jax.vmap(function, -1, -1)(pools)
        if len(self.filled) == 1:
            return jax.tree.map(lambda own: own[..., None], function(jax.tree.map(lambda own: own[..., 0], pools)))

        def work(slot: Array, results: Result) -> Result:
            own = function(jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, slot, -1, False), pools))
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, slot, -1), results, own
            )

        return lax.fori_loop(0, self.filled.sum(), work, into)

    def total(self, values: Float[Array, "block ... lane"]) -> Float[Array, "... slot"]:
        """Sums over each pool."""
        return self.over_blocks(self.each(lambda block: self.within_block(*block), (values, self.slot)))

    def within_block(self, values: Float[Array, "... lane"], slot: Int[Array, " lane"]) -> Float[Array, "... slot"]:
        """One block's part of each pool's sums. One that is not finite is NaN, and spoils no other pool's.

        It is a product with a matrix of members. A GPU would scatter in an order that varies, so no seed would repeat.
        """
        slots = len(self.filled)
        if self.slot.shape == (1, slots):
            return values
        finite = stored(jnp.where(jnp.abs(values) < _NOT_FINITE, values, _NOT_FINITE))

        def add_slot(number: Array, sums: Array) -> Array:
            return lax.dynamic_update_index_in_dim(sums, finite @ stored(1.0 * (slot == number)), number, -1)

        if on_cpu() and slots <= _FEW_SLOTS:
            # Most blocks hold one slot, and a CPU multiplies by a vector many times as fast as by a thin matrix.
            empty = jnp.zeros((*values.shape[:-1], slots), values.dtype)
            sums = lax.fori_loop(slot[0], jnp.where(slot < slots, slot, 0).max() + 1, add_slot, empty)
        else:
            sums = finite @ stored(1.0 * (slot[:, None] == jnp.arange(slots)))
        return stored(jnp.where(sums < _NOT_FINITE / 2, sums, jnp.nan))

    def over_blocks(self, parts: Tree) -> Tree:
        return stored(jax.tree.map(lambda own: own.sum(axis=0), parts))

    def spread(self, values: Tree) -> Tree:
        """Each pool's (..., slot) values for its lanes."""
        return stored(
            jax.tree.map(lambda own: jnp.moveaxis(own.take(self.slot, -1, mode="clip"), -2, 0), stored(values))
        )


def for_block(values: Tree, slot: Int[Array, " lane"]) -> Tree:
    """As `Portfolio.spread`, for one block."""
    return stored(jax.tree.map(lambda own: own.take(slot, -1, mode="clip"), stored(values)))


def by_lane(values: Float[Array, "block ... lane"]) -> Float[Array, "lane ..."]:
    """With the lanes first and the other axes reversed, as draws are kept."""
    turned = values.transpose(0, *range(values.ndim - 1, 0, -1))
    return turned.reshape(len(values) * values.shape[-1], *turned.shape[2:])
