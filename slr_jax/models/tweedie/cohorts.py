"""The groups of triangles that are prepared together, and of insurers that are sampled together."""

from typing import NamedTuple

from slr_jax.engine.batches import Batch
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Plan
from slr_jax.models.tweedie.lines import Lines, Rows
from slr_jax.models.tweedie.power import Profiles
from slr_jax.triangles.container import Amounts, Triangles
from slr_kernels.tweedie.model import Insurer, Layout
from slr_kernels.tweedie.sampler import CommonShock

PLAN = Plan(warmup=300, thin=1, longest_thin=8, width=48)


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

    def batch(self, run: Run) -> Batch:
        return Batch.of_lanes(self.sampler, self.data, labels_of(self.book, self.members), run.chains, PLAN.width)


def labels_of(book: Book, members: Rows) -> list[str]:
    return ["+".join(book.triangles.labels[row] for row in book.insurers[member]) for member in members]
