"""The triangles of many pools, and their chains, side by side on one flat axis.

A lane is one chain of one triangle. Lanes are the last axis of every array and are cut into tiles, which are its
first: (tile, ..., lane). A CPU works on one tile at a time, so that it stays in the cache, and on a GPU one tile holds
everything. A pool's arrays are (..., pool), where each chain of a pool counts as a pool of its own.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.backend.platform import Result, Tree, on_cpu, stored

Local = TypeVar("Local", covariant=True)
Shared = TypeVar("Shared", covariant=True)
_NOT_FINITE = 2.0**100
"""Stands in a sum for a value that is not finite. No sound sum comes near it, and float32 holds millions of them."""
_FEW_POOLS = 8


class LocalGlobal(NamedTuple, Generic[Local, Shared]):
    """Local variables belong to one triangle, and global ones are shared by the triangles of a pool."""

    local: Local
    shared: Shared


class Tiling(NamedTuple):
    pool_of: Int[Array, "tile lane"]
    """Each lane's pool. Padding has one past the last. There are as many pools as lanes only if all pools are lone."""
    filled: Bool[Array, " pool"]
    tiles: Int[Array, ""]
    """How many are in use. The others are never worked on."""

    @property
    def in_a_pool(self) -> Bool[Array, "tile lane"]:
        """False of padding."""
        return self.pool_of < len(self.filled)

    def each(self, function: Callable[[Tree], Result], tiles: Tree, into: Result | None = None) -> Result:
        """The function of each tile. Its results are written over `into`, or over zeros."""
        if len(self.pool_of) == 1:
            return jax.tree.map(lambda part: part[None], function(jax.tree.map(lambda part: part[0], tiles)))

        def tile(number: Array | int) -> Tree:
            return stored(jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, number, keepdims=False), tiles))

        # Traced once, for its shapes and for the loop.
        traced = jax.jit(function)

        def work(number: Array, results: Result) -> Result:
            of_tile = stored(traced(tile(number)))
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, number, 0), results, of_tile
            )

        if into is None:
            shapes = traced.eval_shape(tile(0))
            into = jax.tree.map(lambda part: jnp.zeros((len(self.pool_of), *part.shape), part.dtype), shapes)
        return lax.fori_loop(0, self.tiles, work, into)

    def each_pool(self, function: Callable[[Tree], Result], pools: Tree, into: Result) -> Result:
        """The function of each pool's own arrays. A CPU takes them in turn, and leaves `into` in an empty place."""
        if not on_cpu():
            return jax.vmap(function, -1, -1)(pools)
        if len(self.filled) == 1:
            return jax.tree.map(
                lambda array: array[..., None], function(jax.tree.map(lambda array: array[..., 0], pools))
            )

        def work(pool_of: Array, results: Result) -> Result:
            of_pool = function(jax.tree.map(lambda part: lax.dynamic_index_in_dim(part, pool_of, -1, False), pools))
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, pool_of, -1), results, of_pool
            )

        return lax.fori_loop(0, self.filled.sum(), work, into)

    def total(self, values: Float[Array, "tile ... lane"]) -> Float[Array, "... pool"]:
        """Sums over each pool."""
        return self.over_tiles(self.each(lambda tile: self.within_tile(*tile), (values, self.pool_of)))

    def within_tile(self, values: Float[Array, "... lane"], pool_of: Int[Array, " lane"]) -> Float[Array, "... pool"]:
        """One tile's part of each pool's sums. One that is not finite is NaN, and spoils no other pool's.

        It is a product with a matrix of members. A GPU would scatter in an order that varies, so no seed would repeat.
        """
        count = len(self.filled)
        if self.pool_of.shape == (1, count):
            return values
        finite = stored(jnp.where(jnp.abs(values) < _NOT_FINITE, values, _NOT_FINITE))

        def add_pool(number: Array, sums: Array) -> Array:
            return lax.dynamic_update_index_in_dim(sums, finite @ stored(1.0 * (pool_of == number)), number, -1)

        if on_cpu() and count <= _FEW_POOLS:
            # Most tiles hold one pool, and a CPU multiplies by a vector many times as fast as by a thin matrix.
            empty = jnp.zeros((*values.shape[:-1], count), values.dtype)
            sums = lax.fori_loop(pool_of[0], jnp.where(pool_of < count, pool_of, 0).max() + 1, add_pool, empty)
        else:
            sums = finite @ stored(1.0 * (pool_of[:, None] == jnp.arange(count)))
        return stored(jnp.where(sums < _NOT_FINITE / 2, sums, jnp.nan))

    def over_tiles(self, parts: Tree) -> Tree:
        return stored(jax.tree.map(lambda array: array.sum(axis=0), parts))

    def spread(self, values: Tree) -> Tree:
        """Each pool's (..., pool) values for its lanes."""
        return stored(
            jax.tree.map(lambda array: jnp.moveaxis(array.take(self.pool_of, -1, mode="clip"), -2, 0), stored(values))
        )


def for_tile(values: Tree, pool_of: Int[Array, " lane"]) -> Tree:
    """As `Tiling.spread`, for one tile."""
    return stored(jax.tree.map(lambda array: array.take(pool_of, -1, mode="clip"), stored(values)))


def by_lane(values: Float[Array, "tile ... lane"]) -> Float[Array, "lane ..."]:
    """With the lanes first and the other axes reversed, as draws are kept."""
    turned = values.transpose(0, *range(values.ndim - 1, 0, -1))
    return turned.reshape(len(values) * values.shape[-1], *turned.shape[2:])
