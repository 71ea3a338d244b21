"""The Markov chains of a batch: one lane for each unit and chain, advanced in chunks on all cores."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from slr_jax.engine import lanes
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.devices import on_first_device
from slr_jax.engine.programs import Build, Program
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run
from slr_jax.engine.stages import run_stage
from slr_kernels.mcmc import loop
from slr_kernels.numerics import keys

Draws = dict[str, NDArray[np.float32]]
NARROWEST_CHUNK = 4
DRAWS_PER_CALL = 50
SWEEPS_PER_CALL = 200
"""A compiled call cannot be interrupted or report progress, so each is kept short."""


class Programs(NamedTuple):
    start: Program
    advance: Program
    retune: Program


@lru_cache(maxsize=64)
def programs(sampler: loop.Sampler) -> Programs:
    def start(words: Any, data: Any) -> Any:
        return loop.start(sampler, keys.wrap(words), data)

    def advance(words: Any, state: Any, data: Any, leg: loop.Leg) -> Any:
        return loop.advance(sampler, DRAWS_PER_CALL, keys.wrap(words), state, data, leg)

    def retune(states: Any, data: Any) -> Any:
        # Lane by lane, since its factorisations gain nothing from a batch.
        return jax.lax.map(lambda lane: sampler.retune(*lane), (states, data))

    functions = jax.vmap(start), jax.vmap(advance, (0, 0, 0, None)), retune
    return Programs(*(Program(function, (sampler, function.__name__)) for function in functions))


def warmup_windows(sweeps: int) -> list[int]:
    """Windows that double in length, each but the last ending in a retuning; the last settles the step sizes."""
    last, windows, length = sweeps // 5, list[int](), 15
    while sweeps - last - sum(windows) >= 3 * length:
        windows.append(length)
        length = length * 2 if len(windows) > 1 else length
    return [*windows, sweeps - last - sum(windows), last] if windows else [sweeps]


class Call(NamedTuple):
    """One compiled call's worth of a run."""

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
    def leg(self) -> Any:
        return loop.Leg(*np.array(self[:3], np.int64), np.bool_(self.first_draw is None))  # type: ignore


def compile_ahead(batches: Sequence[tuple[loop.Sampler, Any, int]], run: Run) -> None:
    """Compile for several samplers, each with its data and width, side by side. In turn they would leave cores idle."""
    jobs = []
    for sampler, data, width in batches:
        count = len(jax.tree.leaves(data)[0]) * run.chains
        jobs += _compilations(programs(sampler), data, lanes.chunk_width(count, width, NARROWEST_CHUNK))

    def finish(job: Callable[[], Build]) -> None:
        """Returns no build, since a list of them all would stop any being dropped to make room."""
        job()
        report(1)

    with run.progress.stage("compiling", len(jobs)) as report:
        on_first_device([partial(finish, job) for job in jobs], run.precision)


def _compilations(programs: Programs, data: Any, width: int) -> list[Callable[[], Build]]:
    """The longest comes first."""
    start, advance, retune = programs
    words, data = lanes.outlined((lanes.key_words(0, [""], 1)[0], data), width)
    return [
        lambda: advance.build(words, start.outline(words, data), data, Call(0, 0, 0).leg),
        lambda: start.build(words, data),
        lambda: retune.build(start.outline(words, data), data),
    ]


class Chains:
    """Every lane's state and kept draws. Lanes are numbered unit by unit."""

    def __init__(self, sampler: loop.Sampler, data: Any, labels: Sequence[str], run: Run, width: int) -> None:
        self.run, self.data, self.programs = run, data, programs(sampler)
        self.words = lanes.key_words(run.seed, labels, run.chains).reshape(-1, 4)
        with run.progress.stage("compiling", 1):
            widest = lanes.chunk_width(len(self.words), width, NARROWEST_CHUNK)
            self.width = lanes.narrowed(widest, lambda width: max(build.memory for build in self._builds(width)))
            advance, start, retune = (build.source for build in self._builds(self.width))
        self._digest = start.digest + advance.digest + retune.digest
        self.sweeps = 0
        self.states = lanes.allocate(advance.outline[0], len(self.words))
        self.draws: Draws = {
            name: np.zeros((len(self.words), run.draws, *values.shape[2:]), np.float32)
            for name, values in advance.outline[1].items()
        }

    def warm_up(self, sweeps: int) -> None:
        calls, done = [], 0
        for window in warmup_windows(sweeps):
            for first in range(0, max(window, 1), SWEEPS_PER_CALL):
                length = min(SWEEPS_PER_CALL, window - first)
                calls.append(Call(done + first, 1, length, retunes_first=bool(done and not first)))
            done += window
        self._make(calls, np.arange(len(self.words)), "warming up")

    def keep(self, units: lanes.Rows, first_draw: int, thin: int, description: str) -> None:
        """Fill these units' draws from `first_draw` on, one for each `thin` sweeps."""
        per_call = min(max(SWEEPS_PER_CALL // thin, 1), DRAWS_PER_CALL)
        calls = [
            Call(self.sweeps + (first - first_draw) * thin, min(per_call, self.run.draws - first), thin, first)
            for first in range(first_draw, self.run.draws, per_call)
        ]
        self._make(calls, self._lanes_of(units), description)

    def halve(self, units: lanes.Rows) -> int:
        """Move every second draw, the newest among them, to the front, and return how many there are."""
        count = self.run.draws // 2
        for values in self.draws.values():
            for lane in self._lanes_of(units):
                values[lane, :count] = values[lane, 1 + self.run.draws % 2 :: 2]
        return count

    def by_unit(self) -> Draws:
        """The draws as (unit, chain, draw, ...)."""
        leading = (len(self.words) // self.run.chains, self.run.chains)
        return {name: values.reshape(*leading, *values.shape[1:]) for name, values in self.draws.items()}

    def _lanes_of(self, units: lanes.Rows) -> lanes.Rows:
        return (units[:, None] * self.run.chains + np.arange(self.run.chains)).ravel()

    def _builds(self, width: int) -> list[Build]:
        return on_first_device(_compilations(self.programs, self.data, width), self.run.precision)

    def _make(self, calls: list[Call], rows: lanes.Rows, description: str) -> None:
        sweeps = sum(call.sweeps for call in calls)
        with self.run.progress.stage(description, len(rows) * sweeps) as report:
            work = partial(self._on_chunk, calls, report)
            run_stage(work, lanes.chunks(rows, self.width), self.run, f"{self._digest} {calls[0]} {calls[-1]}")
        self.sweeps += sweeps

    def _on_chunk(
        self, calls: list[Call], report: Advance, rows: lanes.Rows, saved: Snapshot | None
    ) -> Iterator[Callable[[], Snapshot]]:
        made = 0
        if saved is not None:
            made = int(saved[0])
            lanes.restore(self._written(calls, made), rows, saved[1:])
            report(len(rows) * sum(call.sweeps for call in calls[:made]))
        if made == len(calls):
            return
        words = lanes.padded(self.words, rows, self.width)
        words, data = jax.device_put((words, lanes.padded(self.data, rows // self.run.chains, self.width)))
        fresh = not made and calls[0].first_draw is None
        state = self.programs.start(words, data) if fresh else lanes.padded(self.states, rows, self.width)

        def snapshot() -> Snapshot:
            lanes.store(self.states, rows, lanes.unpadded(state, len(rows)))
            return [np.array(made), *lanes.snapshot(self._written(calls, made), rows)]

        for call in calls[made:]:
            state = self.programs.retune(state, data) if call.retunes_first else state
            state, draws = self.programs.advance(words, state, data, call.leg)
            if call.first_draw is not None:
                for name, values in lanes.unpadded(draws, len(rows)).items():
                    self.draws[name][rows, call.first_draw : call.first_draw + call.draws] = values[:, : call.draws]
            made += 1
            report(len(rows) * call.sweeps)
            yield snapshot
        lanes.store(self.states, rows, lanes.unpadded(state, len(rows)))

    def _written(self, calls: list[Call], made: int) -> Any:
        """Views of all that the first so many calls write to."""
        first = calls[0].first_draw
        kept = slice(0) if first is None else slice(first, first + sum(call.draws for call in calls[:made]))
        return self.states, {name: values[:, kept] for name, values in self.draws.items()}
