"""The compiled programs that start, advance and retune a chunk of chains."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jax.stages import Compiled
from jaxtyping import Array, PyTree

from slr_jax.engine.programs import Build, Program
from slr_jax.engine.teams import CHUNK, STATE, WHOLE, TeamProgram, gathered, placed
from slr_kernels.mcmc import loop
from slr_kernels.mcmc.loop import Chunk, ChunkSampler, Phase
from slr_kernels.mcmc.portfolio import Levels

DRAWS_PER_CALL = 50
SELDOM_RUN = ("start", "retune")
"""These programs take longer to compile well than they ever run."""
_A_SWEEP = np.int64(0)


class Call(NamedTuple):
    """A stretch of a run, between two chances to stop or to save it."""

    first_sweep: int
    draws: int
    sweeps_per_draw: int
    first_draw: int | None = None
    """Where its draws are kept, or None in the warm-up."""
    retunes_first: bool = False

    @property
    def sweeps(self) -> int:
        return self.draws * self.sweeps_per_draw

    @property
    def leg(self) -> loop.Leg:
        parts: PyTree = *np.array(self[:3], np.int64), np.bool_(self.first_draw is None)
        return loop.Leg(*parts)


class Programs:
    """On a CPU one program loops over a call's sweeps and draws, however many there are.

    With the `mesh` of a team, a chunk and its state are sharded by block, and each device gets all the draws.
    """

    def __init__(self, sampler: ChunkSampler[PyTree, PyTree], hasty: bool = False, mesh: Mesh | None = None) -> None:
        self.sampler, self.hasty, self.mesh = sampler, hasty, mesh

        def advance(chunk: Chunk[PyTree], state: PyTree, leg: loop.Leg) -> tuple[PyTree, PyTree]:
            state, draws = loop.advance(sampler, DRAWS_PER_CALL, chunk, state, leg)
            return state, gathered(draws, axis=1) if mesh else draws

        self.start = self._program(partial(loop.start, sampler), "start", (CHUNK,), STATE)
        self.retune = self._program(sampler.retune, "retune", (CHUNK, STATE), STATE)
        self.advance = self._program(advance, "advance", (CHUNK, STATE, WHOLE), (STATE, WHOLE))
        self._gather = mesh and TeamProgram(gathered, mesh, (STATE,), WHOLE)

    def compilations(self, chunk: Chunk[PyTree]) -> list[Callable[[], Build | Compiled]]:
        """The longest comes first."""
        return [
            lambda: self.advance.build(chunk, self.start.outline(chunk), Call(0, 0, 0).leg),
            lambda: self.start.build(chunk),
            lambda: self.retune.build(chunk, self.start.outline(chunk)),
        ]

    def draw_outline(self, chunk: Chunk[PyTree]) -> PyTree:
        """The shapes of one draw."""
        draws = self.advance.outline(chunk, self.start.outline(chunk), Call(0, 0, 0).leg)[1]
        return jax.tree.map(lambda own: jax.ShapeDtypeStruct(own.shape[1:], own.dtype), draws)

    def placed(self, tree: Chunk[PyTree] | Levels[PyTree, PyTree]) -> PyTree:
        """A chunk or its state, on the devices that will work on it."""
        if self.mesh is None:
            return jax.device_put(tree)
        return placed(tree, self.mesh, CHUNK if isinstance(tree, Chunk) else STATE)

    def whole(self, state: PyTree) -> PyTree:
        """A state that this process can read. All the processes of a team must ask for it together."""
        return self._gather(state) if self._gather else state

    def run(self, chunk: Chunk[PyTree], state: PyTree, call: Call) -> tuple[PyTree, PyTree]:
        """The state after a call, and at least its draws, along a first axis."""
        return self.advance(chunk, state, call.leg)

    def _program(
        self, function: Callable[..., PyTree], name: str, given: PyTree, results: PyTree, donate: tuple[int, ...] = ()
    ) -> Program | TeamProgram:
        def named(*arguments: PyTree) -> PyTree:
            return function(*arguments)

        named.__name__ = name
        hasty = self.hasty or name in SELDOM_RUN
        if self.mesh is not None:
            return TeamProgram(named, self.mesh, given, results, donate=donate, hasty=hasty)
        return Program(named, (self.sampler, name), donate=donate, hasty=hasty)


class QueuedPrograms(Programs):
    """An accelerator would wait for the host at each turn of a loop whose length it was not compiled for.

    So the host queues one sweep after another, and waits only for a call's last.
    """

    def __init__(self, sampler: ChunkSampler[PyTree, PyTree], mesh: Mesh | None = None) -> None:
        super().__init__(sampler, mesh=mesh)

        def sweep(adapting: bool, chunk: Chunk[PyTree], state: PyTree, number: Array) -> PyTree:
            return sampler.sweep(chunk, state, number, Phase(adapting))

        def record(chunk: Chunk[PyTree], state: PyTree, number: Array) -> PyTree:
            draw = loop.record(sampler, chunk, state, number)
            return gathered(draw) if mesh else draw

        self.tune = self._program(partial(sweep, True), "tune", (CHUNK, STATE, WHOLE), STATE, donate=(1,))
        self.sweep = self._program(partial(sweep, False), "sweep", (CHUNK, STATE, WHOLE), STATE, donate=(1,))
        self.record = self._program(record, "record", (CHUNK, STATE, WHOLE), WHOLE)

    def compilations(self, chunk: Chunk[PyTree]) -> list[Callable[[], Build | Compiled]]:
        def build(program: Program | TeamProgram) -> Build | Compiled:
            return program.build(chunk, self.start.outline(chunk), _A_SWEEP)

        return [
            *(partial(build, own) for own in (self.tune, self.sweep, self.record)),
            *super().compilations(chunk)[1:],
        ]

    def draw_outline(self, chunk: Chunk[PyTree]) -> PyTree:
        return self.record.outline(chunk, self.start.outline(chunk), _A_SWEEP)

    def run(self, chunk: Chunk[PyTree], state: PyTree, call: Call) -> tuple[PyTree, PyTree]:
        warming_up, draws = call.first_draw is None, []
        for first in call.first_sweep + call.sweeps_per_draw * np.arange(call.draws):
            for number in first + np.arange(call.sweeps_per_draw):
                state = (self.tune if warming_up else self.sweep).enqueue(chunk, state, number)
            draws += [] if warming_up else [self.record.enqueue(chunk, state, first)]
        kept = jax.tree.map(lambda *each: np.stack(each), *jax.device_get(draws)) if draws else None
        return jax.block_until_ready(state), kept


@lru_cache(maxsize=64)
def programs(sampler: ChunkSampler[PyTree, PyTree], queued: bool, hasty: bool) -> Programs:
    return QueuedPrograms(sampler) if queued else Programs(sampler, hasty)


def team_programs(sampler: ChunkSampler[PyTree, PyTree], queued: bool, mesh: Mesh) -> Programs:
    return (QueuedPrograms if queued else Programs)(sampler, mesh=mesh)
