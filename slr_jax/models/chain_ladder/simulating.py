"""Running a kernel of independent draws on a batch."""

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batching import Kernel, each
from slr_jax.engine.run import Run
from slr_jax.results.forecast import Floats
from slr_kernels.backend.platform import Result
from slr_kernels.chain_ladder.cells import Cells

DRAWS_A_CALL = 4_000
MOST_TRIANGLES_A_CALL = 200
BRIEF = 2_000_000
"""Cells times draws, as for five triangles of 10 × 10. Low optimisation simulates them in well under a second."""


def simulate(kernel: Kernel[Result], data: object, triangles: Triangles, run: Run) -> Result:
    """Run a kernel on each triangle. The fewer the draws, the more triangles share a call."""
    width = min(max(DRAWS_A_CALL // (run.chains * run.draws), 1), MOST_TRIANGLES_A_CALL)
    brief = triangles.cumulative.size * run.chains * run.draws <= BRIEF
    return each(kernel, data, triangles.labels, run, width=width, low_optimisation=brief)


def by_chain(draws: ArrayLike, run: Run) -> Floats:
    """Independent (triangle, draw, ...) draws dealt into chains."""
    draws = np.asarray(draws)
    return draws.reshape(len(draws), run.chains, run.draws, *draws.shape[2:])


def cells_of(mask: ArrayLike) -> Cells:
    """The cells that a (triangle, origin, development) mask holds for any triangle."""
    return tuple((origin, development) for origin, development in np.argwhere(np.any(mask, axis=0)).tolist())
