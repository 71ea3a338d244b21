"""The chains that one compiled call works on, and the ways to apply a function to them all."""

from collections.abc import Callable
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, UInt32

from slr_kernels.backend import keys
from slr_kernels.backend.keys import LaneKeys
from slr_kernels.backend.lanes_last import lanes_last
from slr_kernels.backend.platform import Result
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.tiling import LocalGlobal, Tiling, for_tile

Data = TypeVar("Data")
PoolData = TypeVar("PoolData")
Values = dict[str, Array]
"""Arrays by the names of their sites."""
Variables = LocalGlobal[Values, Values]
"""Those of the triangles are (tile, ..., lane), and those of the pools are (..., pool)."""
KeyData = LocalGlobal[UInt32[Array, "tile 4 lane"], UInt32[Array, "4 pool"]]

START, SWEEP, RECORD = range(3)
POOL_AXIS = "pool"
_MOST_TURNS = 1 << 16


class Chunk(NamedTuple, Generic[Data, PoolData]):
    data: LocalGlobal[Data, PoolData]
    tiling: Tiling
    key_data: KeyData
    starting_key_data: KeyData
    """The chains of a superchain share these."""
    constants: object = None
    """Arrays that are the same for every pool."""


class Turn(NamedTuple, Generic[Data, PoolData]):
    """One use of a chunk: a block's update in a sweep, the start, or a draw.

    Its keys follow from its purpose, number and place, so a chain does not depend on how its run is cut up.
    """

    chunk: Chunk[Data, PoolData]
    purpose: int
    number: Array | int = 0
    """Of the sweep or the draw."""
    place: int = 0
    """Among the turns of a sweep."""
    adapting: Adapting = False
    """Tuning may change only in warm-up, so that kept draws are exact."""

    @property
    def key_data(self) -> KeyData:
        return self.chunk.starting_key_data if self.purpose == START else self.chunk.key_data

    @property
    def pool_keys(self) -> LaneKeys:
        return self.lane_keys(self.key_data.shared)

    def aside(self) -> "Turn[Data, PoolData]":
        """With keys that no other turn has, for a block that needs two sets."""
        return self._replace(place=self.place + _MOST_TURNS)

    def key(self, key_data: UInt32[Array, "4"]) -> PRNGKeyArray:
        """Of one chain."""
        return reduce(jax.random.fold_in, self._path, keys.wrap(key_data))

    def lane_keys(self, key_data: UInt32[Array, "4 lane"]) -> LaneKeys:
        return keys.for_lanes(reduce(jax.random.fold_in, self._path, keys.key(0)), key_data)

    def each_tile(self, function: Callable[..., Result], variables: Variables, *others: object) -> Result:
        """`function(keys, values, data, *others)`, for arrays with the lanes last. The values include the pools'."""
        return self._over_tiles(lambda key_data, *given: function(self.lane_keys(key_data), *given), variables, others)

    def each_lane(self, function: Callable[..., Result], variables: Variables, *others: object) -> Result:
        """The same for a function of one chain of one triangle, with an ordinary key."""

        def of_lane(key_data: Array, *given: object) -> Result:
            return function(self.key(key_data), *given)

        return self._over_tiles(lambda *tile: lanes_last(of_lane, *tile), variables, others)

    def each_pool(self, function: Callable[..., Result], *given: object) -> Result:
        """`function(key, *given)`, for one chain of one pool."""
        mapped = jax.vmap(
            lambda key_data, *of_pool: function(self.key(key_data), *of_pool), -1, -1, axis_name=POOL_AXIS
        )
        return mapped(self.key_data.shared, *given)

    @property
    def _path(self) -> tuple[Array | int, ...]:
        return len((START, SWEEP, RECORD)) * self.place + self.purpose, self.number

    def _over_tiles(self, function: Callable[..., Result], variables: Variables, others: tuple[object, ...]) -> Result:
        tiling = self.chunk.tiling

        def of_tile(tile: tuple[Array, Array, Values, Data, tuple[object, ...]]) -> Result:
            key_data, pool_of, values, data, others = tile
            return function(key_data, values | for_tile(variables.shared, pool_of), data, *others)

        # Padding borrows the first pool, whose values are sound.
        pool_of = jnp.where(tiling.in_a_pool, tiling.pool_of, 0)
        return tiling.each(of_tile, (self.key_data.local, pool_of, variables.local, self.chunk.data.local, others))
