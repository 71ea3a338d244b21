"""The Markov chains of a batch, advanced in chunks on all cores or devices."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from slr_jax.engine import lanes
from slr_jax.engine.advancing import DRAWS_PER_CALL, Call
from slr_jax.engine.batches import Batch
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.crews import Crew, crews_for
from slr_jax.engine.devices import on_first_device
from slr_jax.engine.lanes import Rows
from slr_jax.engine.programs import Build
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run
from slr_jax.engine.stages import run_stage
from slr_jax.garbage import return_freed_memory
from slr_kernels.mcmc.portfolio import Levels

Draws = dict[str, NDArray[np.float32]]
SWEEPS_PER_CALL = 200
"""A compiled call cannot be interrupted or report progress, so each is kept short."""


def warmup_windows(sweeps: int) -> list[int]:
    """Windows that double in length, each but the last ending in a retuning; the last settles the step sizes."""
    last, windows, length = sweeps // 5, list[int](), 15
    while sweeps - last - sum(windows) >= 3 * length:
        windows.append(length)
        length = length * 2 if len(windows) > 1 else length
    return [*windows, sweeps - last - sum(windows), last] if windows else [sweeps]


class Chains:
    """Every lane's and slot's state and kept draws."""

    def __init__(self, batch: Batch, run: Run) -> None:
        def at_width(width: int) -> Batch:
            return batch._replace(layout=batch.layout.at_width(width))

        def builds(batch: Batch) -> list[Build]:
            return cast(list[Build], on_first_device(batch.programs.compilations(batch.outline()), run.precision))

        with run.progress.stage("compiling", 1):
            width = lanes.narrowed(batch.layout.width, lambda width: max(own.memory for own in builds(at_width(width))))
            self.batch = batch = at_width(width)
            self._digest = "".join(build.source.digest for build in builds(batch))
            outlines = [
                partial(own, batch.outline()) for own in (batch.programs.start.outline, batch.programs.draw_outline)
            ]
            state, draw = on_first_device(outlines, run.precision)
            self._teams, self._crews = crews_for(batch, run)
        return_freed_memory()
        self.run, self.layout, self.words = run, batch.layout, batch.words(run.seed)
        self.sweeps = 0
        by_lane = self.layout.unpacked(jax.tree.map(lambda own: np.empty(own.shape, own.dtype), state))
        self.states = Levels(*map(lanes.allocate, by_lane, map(len, self.words)))
        self.draws: Levels[Draws, Draws] = Levels(
            *(
                {name: np.zeros((len(words), run.draws, *values.shape[1:]), np.float32) for name, values in own.items()}
                for own, words in zip(draw, self.words, strict=True)
            )
        )

    def warm_up(self, sweeps: int) -> None:
        calls, done = [], 0
        for window in warmup_windows(sweeps):
            for first in range(0, max(window, 1), SWEEPS_PER_CALL):
                length = min(SWEEPS_PER_CALL, window - first)
                calls.append(Call(done + first, 1, length, retunes_first=bool(done and not first)))
            done += window
        self._run_calls(calls, np.arange(len(self.layout.pools)), "warming up")

    def sample(self, pools: Rows, first_draw: int, thin: int, description: str) -> None:
        """Fill these pools' draws from `first_draw` on, one for each `thin` sweeps."""
        per_call = min(max(SWEEPS_PER_CALL // thin, 1), DRAWS_PER_CALL)
        calls = [
            Call(self.sweeps + (first - first_draw) * thin, min(per_call, self.run.draws - first), thin, first)
            for first in range(first_draw, self.run.draws, per_call)
        ]
        self._run_calls(calls, pools, description)

    def thin_by_two(self, pools: Rows) -> int:
        """Move every second draw, the newest among them, to the front, and return how many there are."""
        count = self.run.draws // 2
        for draws, rows in zip(self.draws, self.layout.rows(self._slots_of(pools)), strict=True):
            for values in draws.values():
                for row in rows:
                    values[row, :count] = values[row, 1 + self.run.draws % 2 :: 2]
        return count

    def by_chain(self) -> Levels[Draws, Draws]:
        """The draws as (triangle or pool, chain, draw, ...)."""
        chains = self.run.chains
        return jax.tree.map(lambda own: own.reshape(len(own) // chains, chains, *own.shape[1:]), self.draws)

    def _slots_of(self, pools: Rows) -> Rows:
        return (pools[:, None] * self.run.chains + np.arange(self.run.chains)).ravel()

    def _run_calls(self, calls: list[Call], pools: Rows, description: str) -> None:
        sweeps, slots = sum(call.sweeps for call in calls), self._slots_of(pools)
        chunks, alone = self.layout.chunks(slots), Crew(self.batch, self.batch.programs)
        in_teams = self._teams.size > 1 and len(chunks) <= len(self._crews)
        crews = {own[0]: crew for own, crew in zip(chunks, self._crews, strict=False) if in_teams and crew}
        with self.run.progress.stage(description, len(self.layout.rows(slots).members) * sweeps) as report:

            def work(slots: Rows, saved: Snapshot | None) -> Iterator[Callable[[], Snapshot]]:
                return self._on_chunk(calls, report, crews.get(slots[0], alone), slots, saved)

            recipe = f"{self._digest} {calls[0]} {calls[-1]}"
            run_stage(work, chunks, self.run, recipe, span=self._teams.span if in_teams else 1)
        self.sweeps += sweeps

    def _on_chunk(
        self, calls: list[Call], report: Advance, crew: Crew, slots: Rows, saved: Snapshot | None
    ) -> Iterator[Callable[[], Snapshot]]:
        made, rows = 0, self.layout.rows(slots)
        if saved is not None:
            made = int(saved[0])
            for (array, own), values in zip(self._written(calls, made, rows), saved[1:], strict=True):
                array[own] = values
            report(len(rows.members) * sum(call.sweeps for call in calls[:made]))
        if made == len(calls):
            return
        batch, programs = crew
        chunk = programs.placed(batch.chunk(slots, self.words))
        fresh = not made and calls[0].first_draw is None
        state = programs.start(chunk) if fresh else programs.placed(batch.layout.packed(self.states, rows))

        def store_state() -> None:
            for kept, own, values in zip(self.states, rows, batch.layout.unpacked(whole), strict=True):
                lanes.store(kept, own, lanes.unpadded(values, len(own)))

        def snapshot() -> Snapshot:
            store_state()
            return [np.array(made), *(array[own] for array, own in self._written(calls, made, rows))]

        for call in calls[made:]:
            state = programs.retune(chunk, state) if call.retunes_first else state
            state, draws = programs.run(chunk, state, call)
            whole = programs.whole(state)
            if call.first_draw is not None:
                self._store_draws(draws, rows, slice(call.first_draw, call.first_draw + call.draws))
            made += 1
            report(len(rows.members) * call.sweeps)
            yield snapshot
        store_state()

    def _store_draws(self, draws: PyTree, rows: Levels[Rows, Rows], places: slice) -> None:
        for kept, own, drawn in zip(self.draws, rows, draws, strict=True):
            for name, values in drawn.items():
                kept[name][own, places] = np.asarray(values)[: places.stop - places.start, : len(own)].swapaxes(0, 1)

    def _written(
        self, calls: list[Call], made: int, rows: Levels[Rows, Rows]
    ) -> list[tuple[NDArray[np.generic], Rows]]:
        """A view of each array that the first so many calls write to, with the chunk's rows of it."""
        first = calls[0].first_draw
        kept = slice(0) if first is None else slice(first, first + sum(call.draws for call in calls[:made]))
        levels = zip(self.states, jax.tree.map(lambda values: values[:, kept], self.draws), rows, strict=True)
        return [(array, own) for *trees, own in levels for array in jax.tree.leaves(trees)]
