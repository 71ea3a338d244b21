"""A sampler is an ordered list of blocks, and one sweep runs any such list."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.backend.platform import stored
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.blocks import Block, HmcInfo, LocalBlock, LocalPass, only_its_sites
from slr_kernels.mcmc.chunk import RECORD, START, SWEEP, Chunk, Data, PoolData, Turn, Values, Variables
from slr_kernels.mcmc.tiling import LocalGlobal

# Each block's tuning has a type of its own, which only that block reads.
PoolBlock = Block[Data, PoolData, Any, Any]
Blocks = Sequence[Block[Data, PoolData, Any, Any] | LocalBlock[Data, Any]]
Draw = dict[str, Array]
Draws = LocalGlobal[Draw, Draw]
POOL = "pool_"
"""In a draw, it stands before the statistics of an HMC block that moves a pool's sites."""


class Memory(NamedTuple):
    """What the chains of the triangles, or those of the pools, hold between sweeps."""

    values: Values
    tuning: tuple[object, ...]
    """For each pass of the sweep."""


State = LocalGlobal[Memory, Memory]


class Sampler(ABC, Generic[Data, PoolData]):
    """A subclass is a frozen dataclass whose fields are static, since its compiled programs are found by its value."""

    @property
    @abstractmethod
    def blocks(self) -> Blocks[Data, PoolData]:
        """In the order in which a sweep runs them."""

    @abstractmethod
    def starting_values(self, turn: Turn[Data, PoolData]) -> Variables: ...

    @abstractmethod
    def draws(self, turn: Turn[Data, PoolData], variables: Variables) -> Draws:
        """What is kept of a state, with the lanes or the pools first. A state may give several draws.

        Convergence is judged on the sum of each triangle's "future" over its last axis, and on each entry of its
        "monitored".
        """

    def start(self, chunk: Chunk[Data, PoolData]) -> State:
        variables = self.starting_values(Turn(chunk, START))
        turns = enumerate(self._passes, 1)
        state = _joined(variables, [block.start(Turn(chunk, START, place=place), variables) for place, block in turns])
        # Weak types would be lost in the first sweep, and the loop compiled again.
        return jax.tree.map(lambda array: jnp.asarray(array, jnp.result_type(array)), state)

    def sweep(self, chunk: Chunk[Data, PoolData], state: State, number: Array | int, adapting: Adapting) -> State:
        return self._in_order(lambda block: block.update, Turn(chunk, SWEEP, number, adapting=adapting), state)

    def retune(self, chunk: Chunk[Data, PoolData], state: State) -> State:
        return self._in_order(lambda block: block.retune, Turn(chunk, SWEEP), state)

    def record(self, chunk: Chunk[Data, PoolData], state: State, number: Array) -> Draws:
        """A draw in float32, with the statistics of the HMC blocks."""
        variables, tunings = _apart(state)
        local, shared = self.draws(Turn(chunk, RECORD, number), variables)
        infos = [block.info(tuning) for block, tuning in zip(self._passes, tunings, strict=True)]
        of_lanes = _statistics("", [info for both in infos for info in both.local])
        of_pools = _statistics(POOL, [chunk.tiling.spread(info) for both in infos for info in both.shared])
        return jax.tree.map(lambda array: array.astype(jnp.float32), LocalGlobal(local | of_lanes | of_pools, shared))

    @property
    def _passes(self) -> list[PoolBlock[Data, PoolData]]:
        passes: list[PoolBlock[Data, PoolData]] = []
        for _, alike in groupby(self.blocks, lambda block: isinstance(block, LocalBlock) and (block.vectorised,)):
            group = list(alike)
            local = tuple(block for block in group if isinstance(block, LocalBlock))
            passes += [LocalPass(local)] if local else [block for block in group if isinstance(block, Block)]
        return passes

    def _in_order(
        self, step: Callable[[PoolBlock[Data, PoolData]], Callable[..., Any]], turn: Turn[Data, PoolData], state: State
    ) -> State:
        variables, tunings = _apart(state)
        for place, block in enumerate(self._passes):
            changed, tunings[place] = step(block)(turn._replace(place=place), variables, tunings[place])
            variables = LocalGlobal(
                *(old | only_its_sites(block.sites, new) for old, new in zip(variables, changed, strict=True))
            )
        return _joined(variables, tunings)


AnySampler = Sampler[Any, Any]
AnyChunk = Chunk[Any, Any]
"""For the engine, which never looks inside a model's data."""


class ChainSampler(Sampler[Data, PoolData]):
    """Its start and draws are written for one chain of one triangle. A pool's sites are kept as they are."""

    @abstractmethod
    def initial(self, key: PRNGKeyArray, data: Data) -> Values: ...

    def initial_shared(self, key: PRNGKeyArray, data: PoolData) -> Values:
        """The sites of a pool, if it has any."""
        return {}

    @abstractmethod
    def draw(self, key: PRNGKeyArray, values: Values, data: Data) -> Draw: ...

    def starting_values(self, turn: Turn[Data, PoolData]) -> Variables:
        local = turn.each_lane(lambda key, _, data: self.initial(key, data), LocalGlobal({}, {}))
        return LocalGlobal(local, turn.each_pool(self.initial_shared, turn.chunk.data.shared))

    def draws(self, turn: Turn[Data, PoolData], variables: Variables) -> Draws:
        shared = {name: jnp.moveaxis(array, -1, 0) for name, array in variables.shared.items()}
        return LocalGlobal(lanes_first(turn.each_lane(self.draw, variables)), shared)


def lanes_first(draw: Draw) -> Draw:
    """From (tile, ..., lane)."""
    return {name: jax.lax.collapse(jnp.moveaxis(stored(array), -1, 1), 0, 2) for name, array in draw.items()}


def _statistics(prefix: str, infos: Sequence[HmcInfo]) -> Draw:
    """Of several blocks together: their sums, and the least acceptance rate and step size."""
    if not infos:
        return {}
    divergences, energy, acceptance_rate, step_size = (jnp.stack(each) for each in zip(*infos, strict=True))
    together = HmcInfo(divergences.sum(axis=0), energy.sum(axis=0), acceptance_rate.min(axis=0), step_size.min(axis=0))
    return {prefix + name: array.ravel() for name, array in together._asdict().items()}


def _apart(state: State) -> tuple[Variables, list[LocalGlobal[object, object]]]:
    tunings = list(map(LocalGlobal, state.local.tuning, state.shared.tuning))
    return LocalGlobal(state.local.values, state.shared.values), tunings


def _joined(variables: Variables, tunings: Sequence[LocalGlobal[object, object]]) -> State:
    return LocalGlobal(*map(Memory, variables, zip(*tunings, strict=True)))
