"""Fitted moments and log-likelihoods for models in which an increment plus a shift is log-normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.results.forecast import Floats, known_cells

MOMENT_DRAWS = 100
"""About this many draws of each chain are enough for residuals."""


class LogNormalCells(NamedTuple):
    """One triangle's draws. The fields broadcast to (chain, draw, origin, development)."""

    shifted: Floats
    """The increment plus its shift."""
    log_mean: Floats
    log_sd: Floats


def fit_slots(
    triangles: Triangles, fitted: Mask, run: Run, cells_of: Callable[[int, slice], LogNormalCells]
) -> dict[str, Any]:
    """The `Forecast` slots of the `fitted` cells. `cells_of(row, kept)` gives a triangle's for a slice of its draws."""
    mean, variance = np.full((2, *fitted.shape), np.nan)
    known = known_cells(triangles)
    shape = (len(triangles), run.chains, run.draws, len(known[0]))
    log_likelihood = np.full(shape, np.nan, np.float32) if run.log_likelihood else None

    def at_fitted(row: int, kept: slice) -> LogNormalCells:
        return LogNormalCells(*(part[..., fitted[row]] for part in np.broadcast_arrays(*cells_of(row, kept))))

    for row, cells_fitted in enumerate(fitted):
        cells = at_fitted(row, slice(None, None, max(run.draws // MOMENT_DRAWS, 1)))
        expected = np.exp(cells.log_mean + cells.log_sd**2 / 2)
        error = expected - cells.shifted
        mean[row, cells_fitted] = triangles.incremental[row, cells_fitted] + error.mean(axis=(0, 1))
        variance[row, cells_fitted] = (expected**2 * np.expm1(cells.log_sd**2)).mean(axis=(0, 1)) + error.var(
            axis=(0, 1)
        )
        if log_likelihood is not None:
            cells = at_fitted(row, slice(None))
            score = (np.log(cells.shifted) - cells.log_mean) / cells.log_sd
            log_likelihood[row][..., cells_fitted[known]] = -(score**2) / 2 - np.log(
                np.sqrt(2 * np.pi) * cells.log_sd * cells.shifted
            )
    variance[np.isnan(mean)] = np.nan
    return {"fitted_mean": mean, "fitted_variance": variance, "log_likelihood": log_likelihood}
