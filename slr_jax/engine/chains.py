"""The Markov chains of a batch: one lane for each unit and chain, advanced in chunks on all cores."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from slr_jax.engine import lanes
from slr_jax.engine.devices import compiled, in_parallel
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run
from slr_kernels.mcmc import loop
from slr_kernels.numerics import keys

Draws = dict[str, NDArray[np.float32]]
DRAWS_PER_CALL = 50
SWEEPS_PER_CALL = 200
"""A compiled call cannot be interrupted or report progress, so each is kept short."""


class Programs(NamedTuple):
    start: Callable[..., Any]
    advance: Callable[..., Any]
    retune: Callable[..., Any]


@lru_cache(maxsize=64)
def programs(sampler: loop.Sampler) -> Programs:
    def start(words: Any, data: Any) -> Any:
        return loop.start(sampler, keys.wrap(words), data)

    def advance(words: Any, state: Any, data: Any, leg: loop.Leg) -> Any:
        return loop.advance(sampler, DRAWS_PER_CALL, keys.wrap(words), state, data, leg)

    def retune(states: Any, data: Any) -> Any:
        # Lane by lane, since its factorisations gain nothing from a batch.
        return jax.lax.map(lambda lane: sampler.retune(*lane), (states, data))

    return Programs(compiled(jax.vmap(start)), compiled(jax.vmap(advance, (0, 0, 0, None))), compiled(retune))


def warmup_windows(sweeps: int) -> list[int]:
    """Windows that double in length, each but the last ending in a retuning; the last settles the step sizes."""
    last, windows, length = sweeps // 5, [], 15
    while sweeps - last - sum(windows) >= 3 * length:
        windows.append(length)
        length = length * 2 if len(windows) > 1 else length
    return [*windows, sweeps - last - sum(windows), last] if windows else [sweeps]


class Chains:
    """Every lane's state and kept draws. Lanes are numbered unit by unit."""

    def __init__(self, sampler: loop.Sampler, data: Any, labels: Sequence[str], run: Run, width: int) -> None:
        self.run, self.data, self.programs = run, data, programs(sampler)
        self.words = lanes.key_words(run.seed, labels, run.chains).reshape(-1, 4)
        self.width = lanes.chunk_width(len(self.words), width, narrowest=4)
        self.sweeps = 0
        self.states: Any = None
        self.draws: Draws = {}
        self._abandoned = threading.Event()
        self._allocating = threading.Lock()

    def warm_up(self, sweeps: int) -> None:
        windows = warmup_windows(sweeps)

        def work(rows: lanes.Rows, report: Advance) -> None:
            words, data = self._inputs(rows)
            state, done = self.programs.start(words, data), 0
            for number, window in enumerate(windows):
                state = self.programs.retune(state, data) if number else state
                for first in range(0, window, SWEEPS_PER_CALL):
                    length = min(SWEEPS_PER_CALL, window - first)
                    state, _ = self._advance(words, state, data, done + first, 1, length, adapting=True)
                    report(len(rows) * length)
                done += window
            with self._allocating:
                self.states = lanes.allocate(state, len(self.words)) if self.states is None else self.states
            lanes.store(self.states, rows, lanes.unpadded(state, len(rows)))

        self._on_chunks(work, np.arange(len(self.words)), "warming up", sweeps)

    def keep(self, units: lanes.Rows, first_draw: int, thin: int, description: str) -> None:
        """Fill these units' draws from `first_draw` on, one for each `thin` sweeps."""
        per_call = min(max(SWEEPS_PER_CALL // thin, 1), DRAWS_PER_CALL)

        def work(rows: lanes.Rows, report: Advance) -> None:
            words, data = self._inputs(rows)
            state = jax.device_put(lanes.padded(self.states, rows, self.width))
            for first in range(first_draw, self.run.draws, per_call):
                count = min(per_call, self.run.draws - first)
                sweep = self.sweeps + (first - first_draw) * thin
                state, draws = self._advance(words, state, data, sweep, count, thin, adapting=False)
                for name, values in lanes.unpadded(draws, len(rows)).items():
                    self._kept(name, values)[rows, first : first + count] = values[:, :count]
                report(len(rows) * count * thin)
            lanes.store(self.states, rows, lanes.unpadded(state, len(rows)))

        self._on_chunks(work, self._lanes_of(units), description, (self.run.draws - first_draw) * thin)

    def halve(self, units: lanes.Rows) -> int:
        """Move every second draw, the newest among them, to the front, and return how many there are."""
        count = self.run.draws // 2
        for values in self.draws.values():
            for lane in self._lanes_of(units):
                values[lane, :count] = values[lane, 1 + self.run.draws % 2 :: 2]
        return count

    def by_unit(self) -> Draws:
        """The draws as (unit, chain, draw, ...)."""
        return {name: values.reshape(len(values) // self.run.chains, self.run.chains, *values.shape[1:]) for name, values in self.draws.items()}

    def _lanes_of(self, units: lanes.Rows) -> lanes.Rows:
        return (units[:, None] * self.run.chains + np.arange(self.run.chains)).ravel()

    def _inputs(self, rows: lanes.Rows) -> Any:
        words = lanes.padded(self.words, rows, self.width)
        return jax.device_put((words, lanes.padded(self.data, rows // self.run.chains, self.width)))

    def _kept(self, name: str, values: NDArray[np.float32]) -> NDArray[np.float32]:
        with self._allocating:
            if name not in self.draws:
                self.draws[name] = np.zeros((len(self.words), self.run.draws, *values.shape[2:]), np.float32)
            return self.draws[name]

    def _advance(self, words: Any, state: Any, data: Any, sweep: int, draws: int, thin: int, adapting: bool) -> Any:
        if self._abandoned.is_set():
            raise InterruptedError
        leg: Any = loop.Leg(np.int64(sweep), np.int64(draws), np.int64(thin), np.bool_(adapting))  # type: ignore[arg-type]
        return jax.block_until_ready(self.programs.advance(words, state, data, leg))

    def _on_chunks(
        self, work: Callable[[lanes.Rows, Advance], None], rows: lanes.Rows, description: str, sweeps: int
    ) -> None:
        with self.run.progress.stage(description, len(rows) * sweeps) as report:
            try:
                list(in_parallel(lambda chunk: work(chunk, report), lanes.chunks(rows, self.width)))
            except BaseException:
                self._abandoned.set()
                raise
        self.sweeps += sweeps
