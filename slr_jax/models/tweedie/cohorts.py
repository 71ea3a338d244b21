"""The groups of triangles that are prepared together, and of insurers that are sampled together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batches import Batch
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Job
from slr_jax.models.tweedie.lines import Lines
from slr_jax.models.tweedie.power import Profiles
from slr_kernels.tweedie.data import Insurer, Layout
from slr_kernels.tweedie.sampler import CommonShock

# A joint posterior can have a second mode, which a short run would neither find nor be faulted for missing.
PLAN = Plan(warmup=200, longest_thin=8, half_steps=True)
LONE_PLAN = replace(PLAN, thin=1 / 2)


class Book(NamedTuple):
    """Triangles of one extent, and what is known of their insurers before sampling."""

    triangles: Triangles
    lines: Lines
    layout: Layout
    insurers: list[Rows]
    profiles: Profiles
    powers: Amounts


class Cohort(NamedTuple):
    """Those of a book's insurers that one program can sample."""

    book: Book
    members: Rows
    sampler: CommonShock
    data: Insurer
    own: list[Insurer]
    """Each insurer's data with no padding."""

    def job(self, run: Run) -> Job:
        labels, plan = labels_of(self.book, self.members), LONE_PLAN if self.data.known.shape[1] == 1 else PLAN
        batch = Batch.of_lanes(self.sampler, self.data, labels, run.chains, plan.width).low_optimisation_if_brief(run)
        return Job(batch, plan, None if self.data.present is None else np.asarray(self.data.present))


def labels_of(book: Book, members: Rows) -> list[str]:
    return ["+".join(book.triangles.labels[row] for row in book.insurers[member]) for member in members]
