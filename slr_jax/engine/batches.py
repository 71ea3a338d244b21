"""What is to be sampled, and the chunks and programs that it makes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Rows
from slr_jax.engine import lanes
from slr_jax.engine.advancing import Programs, programs
from slr_jax.engine.devices import on_cpu, on_first_device
from slr_jax.engine.layouts import NARROWEST, Layout
from slr_jax.engine.progress import COMPILING
from slr_jax.engine.run import Run
from slr_jax.garbage import return_freed_memory
from slr_kernels.mcmc.chunk import Chunk
from slr_kernels.mcmc.diagnostics import superchains
from slr_kernels.mcmc.sweep import AnyChunk, AnySampler
from slr_kernels.mcmc.tiling import LocalGlobal

BRIEF = 3_000_000
"""Numbers in the triangles' data times their draws, as for one or two of 10 × 10 at the defaults. Even at low
optimisation a program samples them in about a second."""


class Batch(NamedTuple):
    """The data are NumPy arrays by triangle and by pool."""

    sampler: AnySampler
    data: LocalGlobal[object, object]
    labels: LocalGlobal[Sequence[str], Sequence[str]]
    layout: Layout
    low_optimisation: bool = False
    """Whether the run is so brief that compiling it well would take longer than it saves."""
    constants: object = None

    @classmethod
    def of_lanes(cls, sampler: AnySampler, data: object, labels: Sequence[str], chains: int, width: int) -> "Batch":
        """For triangles, or insurers, that share nothing."""
        layout = Layout.of_lanes(len(labels), chains, width)
        return cls(sampler, LocalGlobal(data, None), LocalGlobal(labels, labels), layout)

    @classmethod
    def of_pools(
        cls,
        sampler: AnySampler,
        data: LocalGlobal[object, object],
        labels: Sequence[str],
        pools: Mapping[str, Rows],
        chains: int,
        width: int,
    ) -> "Batch":
        """For pools of any sizes, each given by its name and its triangles' positions."""
        return cls(
            sampler, data, LocalGlobal(labels, list(pools)), Layout.of_pools(list(pools.values()), chains, width)
        )

    def low_optimisation_if_brief(self, run: Run) -> "Batch":
        """For a sampler whose sweep costs about as much as its data are large, which a user's own need not."""
        numbers = sum(np.size(array) for array in jax.tree.leaves(self.data.local))
        if numbers * run.chains * run.draws > BRIEF or not on_cpu():
            return self
        # At low optimisation there are no vectors, so even four lanes are best shared between two cores.
        half = lanes.bucket(max(len(self.labels.local) * run.chains // 2, *map(len, self.layout.pools)))
        return self._replace(low_optimisation=True).no_wider_than(half)

    def in_even_halves(self) -> "Batch":
        """For a program that no other batch will share. Two cores then take half a small job each, with no padding."""
        lanes_of_half = len(self.labels.local) * -(-self.layout.chains // 2)
        return self.no_wider_than(max(lanes_of_half, NARROWEST)) if on_cpu() else self

    def no_wider_than(self, width: int) -> "Batch":
        return self if self.layout.width <= width else self._replace(layout=self.layout.at_width(width))

    @property
    def programs(self) -> Programs:
        return programs(self.sampler, not on_cpu(), self.low_optimisation)

    def key_data(self, seed: int) -> LocalGlobal[NDArray[np.uint32], NDArray[np.uint32]]:
        """The raw key of each chain of each triangle, and of each pool."""
        streams = zip(self.labels, ("", "pool"), strict=True)
        return LocalGlobal(
            *(lanes.key_data(seed, labels, self.layout.chains, name).reshape(-1, 4) for labels, name in streams)
        )

    def chunk(self, pool_chains: Rows, key_data: LocalGlobal[NDArray[np.uint32], NDArray[np.uint32]]) -> AnyChunk:
        layout, rows = self.layout, self.layout.rows(pool_chains)
        chain = LocalGlobal(*(numbers % layout.chains for numbers in rows))
        starts = LocalGlobal(
            *(numbers - at + at % superchains(layout.chains) for numbers, at in zip(rows, chain, strict=True))
        )
        data = layout.packed(self.data, LocalGlobal(*(numbers // layout.chains for numbers in rows)))
        lane_key_data, starting_key_data = layout.packed(key_data, rows), layout.packed(key_data, starts)
        return Chunk._make((data, layout.tiling(pool_chains), lane_key_data, starting_key_data, self.constants))

    def shapes(self) -> AnyChunk:
        """The shapes and types of any chunk."""
        chunk = self.chunk(np.zeros(1, int), self.key_data(0))
        return jax.tree.map(lambda array: jax.ShapeDtypeStruct(np.shape(array), array.dtype), chunk)


def compile_together(batches: Sequence[Batch], run: Run) -> None:
    """Side by side, with the longest jobs first. In turn they would leave cores idle."""
    by_batch = [batch.programs.compilations(batch.shapes()) for batch in batches]
    jobs = [job for alike in zip_longest(*by_batch) for job in alike if job]

    def finish(job: Callable[[], object]) -> None:
        """Returns no build, since a list of them all would stop any being dropped to make room."""
        job()
        report(1)

    with run.progress.stage(COMPILING, len(jobs)) as report:
        on_first_device([partial(finish, job) for job in jobs], run.precision)
    return_freed_memory()
