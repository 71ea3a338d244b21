"""What is to be sampled, and the chunks and programs that it makes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from slr_jax.engine import lanes
from slr_jax.engine.advancing import Programs, programs
from slr_jax.engine.devices import on_cpu, on_first_device
from slr_jax.engine.lanes import Rows
from slr_jax.engine.layouts import Layout
from slr_jax.engine.progress import COMPILING
from slr_jax.engine.run import Run
from slr_jax.garbage import return_freed_memory
from slr_kernels.mcmc.diagnostics import superchains
from slr_kernels.mcmc.loop import Chunk, ChunkSampler, Lanewise, Sampler
from slr_kernels.mcmc.portfolio import Levels

BRIEF = 3_000_000
"""Numbers in the triangles' data times their draws, as for one or two of 10 × 10 at the defaults. Even a hasty program
samples them in about a second."""


class Batch(NamedTuple):
    """The data are NumPy arrays by triangle and by pool."""

    sampler: ChunkSampler[PyTree, PyTree]
    data: Levels[PyTree, PyTree]
    labels: Levels[Sequence[str], Sequence[str]]
    layout: Layout
    hasty: bool = False
    """Whether the run is so brief that compiling it well would take longer than it saves."""
    common: PyTree = None

    @classmethod
    def of_lanes(
        cls, sampler: Sampler[PyTree, PyTree], data: PyTree, labels: Sequence[str], chains: int, width: int
    ) -> "Batch":
        """For a sampler of one chain, on units that share nothing."""
        layout = Layout.of_lanes(len(labels), chains, width)
        return cls(Lanewise(sampler), Levels(data, None), Levels(labels, labels), layout)

    @classmethod
    def of_pools(
        cls,
        sampler: ChunkSampler[PyTree, PyTree],
        data: Levels[PyTree, PyTree],
        labels: Sequence[str],
        pools: Mapping[str, Rows],
        chains: int,
        width: int,
    ) -> "Batch":
        """For pools of any sizes, each given by its name and its triangles' positions."""
        return cls(sampler, data, Levels(labels, list(pools)), Layout.of_pools(list(pools.values()), chains, width))

    def hurried_if_brief(self, run: Run) -> "Batch":
        """For a sampler whose sweep costs about as much as its data are large, which a user's own need not."""
        numbers = sum(np.size(own) for own in jax.tree.leaves(self.data.members))
        if numbers * run.chains * run.draws > BRIEF or not on_cpu():
            return self
        # A hasty program uses no vectors, so even four lanes are best shared between two cores.
        half = lanes.bucket(max(len(self.labels.members) * run.chains // 2, *map(len, self.layout.pools)))
        return self._replace(hasty=True).no_wider_than(half)

    def no_wider_than(self, width: int) -> "Batch":
        return self if self.layout.width <= width else self._replace(layout=self.layout.at_width(width))

    @property
    def programs(self) -> Programs:
        return programs(self.sampler, not on_cpu(), self.hasty)

    def words(self, seed: int) -> Levels[NDArray[np.uint32], NDArray[np.uint32]]:
        """The raw key of each lane and of each slot."""
        streams = zip(self.labels, ("", "pool"), strict=True)
        return Levels(*(lanes.key_words(seed, own, self.layout.chains, name).reshape(-1, 4) for own, name in streams))

    def chunk(self, slots: Rows, words: Levels[NDArray[np.uint32], NDArray[np.uint32]]) -> Chunk[PyTree]:
        layout, rows = self.layout, self.layout.rows(slots)
        chain = Levels(*(own % layout.chains for own in rows))
        starts = Levels(*(own - at + at % superchains(layout.chains) for own, at in zip(rows, chain, strict=True)))
        data = layout.packed(self.data, Levels(*(own // layout.chains for own in rows)))
        own_words, starting_words = layout.packed(words, rows), layout.packed(words, starts)
        return Chunk(data, layout.portfolio(slots), own_words, starting_words, self.common)

    def outline(self) -> Chunk[PyTree]:
        """The shapes and types of any chunk."""
        chunk = self.chunk(np.zeros(1, int), self.words(0))
        return jax.tree.map(lambda own: jax.ShapeDtypeStruct(np.shape(own), own.dtype), chunk)


def compile_together(batches: Sequence[Batch], run: Run) -> None:
    """Side by side, with the longest jobs first. In turn they would leave cores idle."""
    by_batch = [batch.programs.compilations(batch.outline()) for batch in batches]
    jobs = [job for alike in zip_longest(*by_batch) for job in alike if job]

    def finish(job: Callable[[], object]) -> None:
        """Returns no build, since a list of them all would stop any being dropped to make room."""
        job()
        report(1)

    with run.progress.stage(COMPILING, len(jobs)) as report:
        on_first_device([partial(finish, job) for job in jobs], run.precision)
    return_freed_memory()
