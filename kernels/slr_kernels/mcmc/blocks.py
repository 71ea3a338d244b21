"""A block is one update of some named sites, which leaves the posterior as it is. `hmc.Hmc` is a block too."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, fold_in
from slr_kernels.backend.platform import Result, mapped
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.chunk import Data, PoolData, Turn, Values, Variables
from slr_kernels.mcmc.tiling import LocalGlobal

Tuning = TypeVar("Tuning")
PoolTuning = TypeVar("PoolTuning")


class HmcInfo(NamedTuple):
    """What an HMC block reports of a chain's last trajectory."""

    divergences: Float[Array, "..."]
    """Counted since the warm-up, so that thinning loses none."""
    energy: Float[Array, "..."]
    acceptance_rate: Float[Array, "..."]
    step_size: Float[Array, "..."]


class Block(ABC, Generic[Data, PoolData, Tuning, PoolTuning]):
    """The most general block, which sees all the chains of a chunk. It keeps its own tuning, by lane and by pool."""

    sites: tuple[str, ...]
    """Those that it may change."""

    @abstractmethod
    def start(self, turn: Turn[Data, PoolData], variables: Variables) -> LocalGlobal[Tuning, PoolTuning]: ...

    @abstractmethod
    def update(
        self, turn: Turn[Data, PoolData], variables: Variables, tuning: LocalGlobal[Tuning, PoolTuning]
    ) -> tuple[Variables, LocalGlobal[Tuning, PoolTuning]]:
        """New values of the sites that it has changed, and its tuning."""

    def retune(
        self, turn: Turn[Data, PoolData], variables: Variables, tuning: LocalGlobal[Tuning, PoolTuning]
    ) -> tuple[Variables, LocalGlobal[Tuning, PoolTuning]]:
        """Take up what a window of the warm-up has learned."""
        return LocalGlobal({}, {}), tuning

    def info(self, tuning: LocalGlobal[Tuning, PoolTuning]) -> LocalGlobal[Sequence[HmcInfo], Sequence[HmcInfo]]:
        return LocalGlobal((), ())


class LocalBlock(ABC, Generic[Data, Tuning]):
    """A block that moves one triangle's sites, given its pool's. Its methods are written for one chain."""

    sites: tuple[str, ...]
    vectorised: bool = False
    """Whether they take a whole tile instead, as arrays with the lanes last."""

    @abstractmethod
    def start(self, key: Key, values: Values, data: Data) -> Tuning: ...

    @abstractmethod
    def update(self, key: Key, values: Values, data: Data, tuning: Tuning, adapting: Adapting) -> tuple[Values, Tuning]:
        """New values of its sites, and its tuning."""

    def retune(self, values: Values, data: Data, tuning: Tuning) -> Tuning:
        return tuning

    def info(self, tuning: Tuning) -> Sequence[HmcInfo]:
        return ()


@dataclass(frozen=True)
class Gibbs(LocalBlock[Data, None]):
    """Sites of a triangle, drawn by `draw(key, values, data)` from their conditional, or by a Metropolis step on it."""

    sites: tuple[str, ...]
    draw: Callable[[Key, Values, Data], Values]
    vectorised: bool = False

    def start(self, key: Key, values: Values, data: Data) -> None:
        return None

    def update(self, key: Key, values: Values, data: Data, tuning: None, adapting: Adapting) -> tuple[Values, None]:
        return self.draw(key, values, data), None


@dataclass(frozen=True)
class PoolGibbs(Block[Data, PoolData, None, None]):
    """The same for sites of a pool, by `draw(key, values, data, sums)`.

    `terms(values, data)` gives an array for each triangle, and `sums` is their sum over the pool.
    """

    sites: tuple[str, ...]
    terms: Callable[[Values, Data], Array]
    draw: Callable[[Key, Values, PoolData, Array], Values]
    vectorised: bool = False

    def start(self, turn: Turn[Data, PoolData], variables: Variables) -> LocalGlobal[None, None]:
        return LocalGlobal(None, None)

    def update(
        self, turn: Turn[Data, PoolData], variables: Variables, tuning: LocalGlobal[None, None]
    ) -> tuple[Variables, LocalGlobal[None, None]]:
        each = turn.each_tile if self.vectorised else turn.each_lane
        sums = turn.chunk.tiling.total(each(lambda _, values, data: self.terms(values, data), variables))
        given = variables.shared, turn.chunk.data.shared, sums
        drawn = self.draw(turn.pool_keys, *given) if self.vectorised else turn.each_pool(self.draw, *given)
        return LocalGlobal({}, drawn), tuning


Tunings = tuple[object, ...]


@dataclass(frozen=True)
class LocalPass(Block[Data, PoolData, Tunings, None]):
    """Local blocks that follow each other, as one pass over the tiles, so that each tile is fetched once."""

    blocks: tuple[LocalBlock[Data, object], ...]

    @property
    def sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(site for block in self.blocks for site in block.sites)

    def start(self, turn: Turn[Data, PoolData], variables: Variables) -> LocalGlobal[Tunings, None]:
        def started(key: Key, values: Values, data: Data) -> Tunings:
            return tuple(block.start(fold_in(key, place), values, data) for place, block in enumerate(self.blocks))

        each = turn.each_tile if self._vectorised else turn.each_lane
        return LocalGlobal(each(started, variables), None)

    def update(
        self, turn: Turn[Data, PoolData], variables: Variables, tuning: LocalGlobal[Tunings, None]
    ) -> tuple[Variables, LocalGlobal[Tunings, None]]:
        def in_order(key: Key, values: Values, data: Data, tunings: Tunings) -> tuple[Values, Tunings]:
            changed, tuned = Values(), list[object]()
            for place, (block, before) in enumerate(zip(self.blocks, tunings, strict=True)):
                new, after = block.update(fold_in(key, place), values | changed, data, before, turn.adapting)
                changed, tuned = changed | only_its_sites(block.sites, new), [*tuned, after]
            return changed, tuple(tuned)

        each = turn.each_tile if self._vectorised else turn.each_lane
        changed, tuned = each(in_order, variables, tuning.local)
        return LocalGlobal(changed, {}), LocalGlobal(tuned, None)

    def retune(
        self, turn: Turn[Data, PoolData], variables: Variables, tuning: LocalGlobal[Tunings, None]
    ) -> tuple[Variables, LocalGlobal[Tunings, None]]:
        def retuned(values: Values, data: Data, tunings: Tunings) -> Tunings:
            return tuple(block.retune(values, data, before) for block, before in zip(self.blocks, tunings, strict=True))

        def of_tile(_: Key, *given: object) -> Tunings:
            return (retuned if self._vectorised else lane_by_lane(retuned))(*given)  # type: ignore[arg-type]

        return LocalGlobal({}, {}), LocalGlobal(turn.each_tile(of_tile, variables, tuning.local), None)

    def info(self, tuning: LocalGlobal[Tunings, None]) -> LocalGlobal[Sequence[HmcInfo], Sequence[HmcInfo]]:
        pairs = zip(self.blocks, tuning.local, strict=True)
        return LocalGlobal([info for block, its_tuning in pairs for info in block.info(its_tuning)], ())

    @property
    def _vectorised(self) -> bool:
        return self.blocks[0].vectorised


def lane_by_lane(function: Callable[..., Result]) -> Callable[..., Result]:
    """A function of one chain that factorises a matrix, for a tile. A CPU takes the lanes in turn."""

    def of_tile(*given: object) -> Result:
        lanes_first = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), given)
        return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), mapped(lambda lane: function(*lane), lanes_first))

    return of_tile


def only_its_sites(sites: Sequence[str], changed: Values) -> Values:
    """A misspelt name would leave a site at its start for the whole run."""
    if strays := changed.keys() - sites:
        raise ValueError(
            f"The block of {', '.join(sites)} returned {', '.join(sorted(strays))} too. Add that to its sites."
        )
    return changed
