"""The compiled programs that start, advance and retune a chunk of chains."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from slr_jax.engine.programs import Build, Program
from slr_jax.engine.schedules import DRAWS_PER_CALL, Call
from slr_kernels.backend.platform import Result
from slr_kernels.mcmc import loop
from slr_kernels.mcmc.sweep import AnyChunk, AnySampler, Draws, State

SELDOM_RUN = ("start", "retune")
"""These programs take longer to compile well than they ever run."""
_A_NUMBER, _A_CALL = np.int64(0), Call(0, (0,))


class Programs:
    """On a CPU one program loops over a call's sweeps and draws, however many there are."""

    low_optimisation = False

    def __init__(self, sampler: AnySampler) -> None:
        self.sampler = sampler
        self.start = self._program(sampler.start, "start")
        self.retune = self._program(sampler.retune, "retune")
        self.advance: Program[tuple[State, Any]] = self._program(partial(loop.advance, sampler), "advance")
        """Gives the state with its draws, or at low optimisation with the states that they are made from."""

    def compilations(self, chunk: AnyChunk) -> list[Callable[[], Build]]:
        """The longest comes first."""
        return [
            lambda: self.advance.build(chunk, self.start.shapes(chunk), _leg(_A_CALL)),
            lambda: self.start.build(chunk),
            lambda: self.retune.build(chunk, self.start.shapes(chunk)),
        ]

    def draw_shapes(self, chunk: AnyChunk) -> Draws:
        """The shapes of one draw."""
        return _one_of(self.advance.shapes(chunk, self.start.shapes(chunk), _leg(_A_CALL))[1])

    def run(self, chunk: AnyChunk, state: State, call: Call) -> tuple[State, Draws | None]:
        """The state after a call, and at least its draws, along a first axis."""
        return self.advance(chunk, state, _leg(call))

    def _program(self, function: Callable[..., Result], name: str, donate: tuple[int, ...] = ()) -> Program[Result]:
        def named(*arguments: object) -> Result:
            return function(*arguments)

        named.__name__ = name
        return Program(
            named, (self.sampler, name), donate=donate, low_optimisation=self.low_optimisation or name in SELDOM_RUN
        )


class LowOptimisationPrograms(Programs):
    """A brief run waits chiefly for its compilation, so its sweeps and its draws are compiled apart, side by side."""

    low_optimisation = True

    def __init__(self, sampler: AnySampler) -> None:
        super().__init__(sampler)
        self.advance = self._program(partial(loop.visit, sampler), "advance")
        self.record = self._program(partial(loop.record_each, sampler), "record")

    def compilations(self, chunk: AnyChunk) -> list[Callable[[], Build]]:
        # Tracing takes turns, and the sweeps must have the first.
        advance, start, retune = super().compilations(chunk)
        return [advance, start, lambda: self.record.build(*self._recording(chunk)), retune]

    def draw_shapes(self, chunk: AnyChunk) -> Draws:
        return _one_of(self.record.shapes(*self._recording(chunk)))

    def run(self, chunk: AnyChunk, state: State, call: Call) -> tuple[State, Draws | None]:
        state, visited = super().run(chunk, state, call)
        return state, None if call.warms_up else self.record(chunk, visited, _leg(call))

    def _recording(self, chunk: AnyChunk) -> tuple[object, ...]:
        leg = _leg(_A_CALL)
        return chunk, self.advance.shapes(chunk, self.start.shapes(chunk), leg)[1], leg


class QueuedPrograms(Programs):
    """An accelerator would wait for the host at each turn of a loop whose length it was not compiled for.

    So the host queues one sweep after another, and waits only for a call's last.
    """

    def __init__(self, sampler: AnySampler) -> None:
        super().__init__(sampler)

        def sweep(adapting: bool, chunk: AnyChunk, state: State, number: Array) -> State:
            return sampler.sweep(chunk, state, number, adapting)

        self.tune = self._program(partial(sweep, True), "tune", donate=(1,))
        self.sweep = self._program(partial(sweep, False), "sweep", donate=(1,))
        self.record = self._program(sampler.record, "record")

    def compilations(self, chunk: AnyChunk) -> list[Callable[[], Build]]:
        def build(program: Program[State] | Program[Draws]) -> Build:
            return program.build(chunk, self.start.shapes(chunk), _A_NUMBER)

        return [
            *(partial(build, program) for program in (self.tune, self.sweep, self.record)),
            *super().compilations(chunk)[1:],
        ]

    def draw_shapes(self, chunk: AnyChunk) -> Draws:
        return self.record.shapes(chunk, self.start.shapes(chunk), _A_NUMBER)

    def run(self, chunk: AnyChunk, state: State, call: Call) -> tuple[State, Draws | None]:
        sweep, made, draws = self.tune if call.warms_up else self.sweep, call.first_sweep, []
        for number, stop in enumerate(call.stops, call.first_number):
            for sweep_number in np.arange(made, stop):
                state = sweep.enqueue(chunk, state, sweep_number)
            draws += [] if call.warms_up else [self.record.enqueue(chunk, state, np.int64(number))]
            made = stop
        kept = jax.tree.map(lambda *each: np.stack(each), *jax.device_get(draws)) if draws else None
        return jax.block_until_ready(state), kept


@lru_cache(maxsize=64)
def programs(sampler: AnySampler, queued: bool, low_optimisation: bool) -> Programs:
    return (QueuedPrograms if queued else LowOptimisationPrograms if low_optimisation else Programs)(sampler)


def _one_of(draws: Draws) -> Draws:
    return jax.tree.map(lambda shape: jax.ShapeDtypeStruct(shape.shape[1:], shape.dtype), draws)


def _leg(call: Call) -> loop.Leg:
    bounds = np.zeros(DRAWS_PER_CALL + 1, np.int64)
    bounds[: len(call.stops) + 1] = call.first_sweep, *call.stops
    return loop.Leg._make((bounds, np.int64(len(call.stops)), np.int64(call.first_number), np.bool_(call.warms_up)))
