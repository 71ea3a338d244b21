"""The Markov chains of a batch, advanced in chunks on all cores or devices."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Rows
from slr_jax.engine import lanes
from slr_jax.engine.batches import Batch
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.devices import on_first_device
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run
from slr_jax.engine.schedules import Call, evenly, sampling_calls, warmup_calls
from slr_jax.engine.stages import run_stage
from slr_kernels.mcmc.sweep import Draw
from slr_kernels.mcmc.tiling import LocalGlobal

Draws = dict[str, NDArray[np.float32]]


class Task(NamedTuple):
    """What one chunk has to do in a stage."""

    work: Callable[[Advance, Snapshot | None], Iterator[Callable[[], Snapshot]]]
    lane_sweeps: int
    recipe: str
    """Tells it from any other work that the same fit could have led to."""


def run_tasks(tasks: Sequence[Task], run: Run, description: str) -> None:
    """As one stage, so that the chunks of several batches keep all the cores busy."""
    with run.progress.stage(description, sum(task.lane_sweeps for task in tasks)) as report:
        numbers, recipe = list(np.arange(len(tasks))[:, None]), " ".join(task.recipe for task in tasks)
        run_stage(lambda number, saved: tasks[number[0]].work(report, saved), numbers, run, recipe)


class Chains:
    """The state and kept draws of every chain, of the triangles and of their pools."""

    def __init__(self, batch: Batch, run: Run) -> None:
        programs, chunk = batch.programs, batch.shapes()
        builds = on_first_device(programs.compilations(chunk), run.precision)
        [state] = on_first_device([partial(programs.start.shapes, chunk)], run.precision)
        [draw] = on_first_device([partial(programs.draw_shapes, chunk)], run.precision)
        self.memory = max(build.memory for build in builds)
        """The bytes that one chunk needs on its device."""
        self._digest = "".join(build.source.digest for build in builds)
        self.batch, self.run, self.layout, self.key_data = batch, run, batch.layout, batch.key_data(run.seed)
        self._warmup, self._drawn = 0, 0
        self.stops = np.zeros(0, np.int64)
        """For the pools that were sampled last, the sweeps since the warm-up at each kept draw."""
        by_lane = self.layout.unpacked(jax.tree.map(lambda shape: np.empty(shape.shape, shape.dtype), state))
        self.states = LocalGlobal(*map(lanes.allocate, by_lane, map(len, self.key_data)))
        self.draws: LocalGlobal[Draws, Draws] = LocalGlobal(
            *(
                {
                    name: np.zeros((len(key_data), run.draws, *values.shape[1:]), np.float32)
                    for name, values in shapes.items()
                }
                for shapes, key_data in zip(draw, self.key_data, strict=True)
            )
        )

    def warming_up(self, sweeps: int) -> list[Task]:
        self._warmup = sweeps
        return self._tasks(warmup_calls(sweeps), np.arange(len(self.layout.pools)))

    def sampling(self, pools: Rows, sweeps: int) -> list[Task]:
        """What takes these pools on to so many sweeps after the warm-up, with their draws spread evenly over them all.

        Some earlier draws are dropped at once to make room for the new ones, so memory does not grow with the run.
        """
        made = int(self.stops[-1]) if len(self.stops) else 0
        kept = evenly(self.run.draws * made // sweeps, len(self.stops)) - 1
        for draws, rows in zip(self.draws, self.layout.rows(self._chains_of(pools)), strict=True):
            for values in draws.values():
                for row in rows if len(kept) else ():
                    values[row, : len(kept)] = values[row, kept]
        new = made + evenly(self.run.draws - len(kept), sweeps - made)
        calls = sampling_calls(self._warmup + made, self._warmup + new, len(kept), self._drawn)
        self.stops, self._drawn = np.append(self.stops[kept], new), self._drawn + len(new)
        return self._tasks(calls, pools)

    def by_chain(self) -> LocalGlobal[Draws, Draws]:
        """The draws as (triangle or pool, chain, draw, ...)."""
        chains = self.run.chains
        return jax.tree.map(lambda array: array.reshape(len(array) // chains, chains, *array.shape[1:]), self.draws)

    def _chains_of(self, pools: Rows) -> Rows:
        return (pools[:, None] * self.run.chains + np.arange(self.run.chains)).ravel()

    def _tasks(self, calls: list[Call], pools: Rows) -> list[Task]:
        sweeps, recipe = sum(call.sweeps for call in calls), f"{self._digest} {calls[0]} {calls[-1]}"
        return [
            Task(
                partial(self._on_chunk, calls, pool_chains),
                len(self.layout.rows(pool_chains).local) * sweeps,
                f"{recipe} {pool_chains.tolist()}",
            )
            for pool_chains in self.layout.chunks(self._chains_of(pools))
        ]

    def _on_chunk(
        self, calls: list[Call], pool_chains: Rows, report: Advance, saved: Snapshot | None
    ) -> Iterator[Callable[[], Snapshot]]:
        made, rows = 0, self.layout.rows(pool_chains)
        if saved is not None:
            made = int(saved[0])
            for (array, written), values in zip(self._written(calls, made, rows), saved[1:], strict=True):
                array[written] = values
            report(len(rows.local) * sum(call.sweeps for call in calls[:made]))
        if made == len(calls):
            return
        programs, chunk = self.batch.programs, jax.device_put(self.batch.chunk(pool_chains, self.key_data))
        fresh = not made and calls[0].warms_up
        state = programs.start(chunk) if fresh else jax.device_put(self.layout.packed(self.states, rows))

        def store_state() -> None:
            for kept, indices, values in zip(self.states, rows, self.layout.unpacked(state), strict=True):
                lanes.store(kept, indices, lanes.unpadded(values, len(indices)))

        def snapshot() -> Snapshot:
            store_state()
            return [np.array(made), *(array[of_array] for array, of_array in self._written(calls, made, rows))]

        for call in calls[made:]:
            state = programs.retune(chunk, state) if call.retunes_first else state
            state, draws = programs.run(chunk, state, call)
            if call.first_draw is not None and draws is not None:
                self._store_draws(draws, rows, slice(call.first_draw, call.first_draw + len(call.stops)))
            made += 1
            report(len(rows.local) * call.sweeps)
            yield snapshot
        store_state()

    def _store_draws(self, draws: LocalGlobal[Draw, Draw], rows: LocalGlobal[Rows, Rows], places: slice) -> None:
        for kept, indices, drawn in zip(self.draws, rows, draws, strict=True):
            for name, values in drawn.items():
                kept[name][indices, places] = np.asarray(values)[: places.stop - places.start, : len(indices)].swapaxes(
                    0, 1
                )

    def _written(
        self, calls: list[Call], made: int, rows: LocalGlobal[Rows, Rows]
    ) -> list[tuple[NDArray[np.generic], Rows]]:
        """A view of each array that the first so many calls write to, with the chunk's rows of it."""
        first = calls[0].first_draw
        kept = slice(0) if first is None else slice(first, first + sum(len(call.stops) for call in calls[:made]))
        levels = zip(self.states, jax.tree.map(lambda values: values[:, kept], self.draws), rows, strict=True)
        return [(array, indices) for *trees, indices in levels for array in jax.tree.leaves(trees)]
