"""How well each known payment is fitted, given its origin's state."""

import numpy as np
from scipy.special import ndtr, ndtri

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.engine.chains import Draws
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.paths import PAID
from slr_kernels.paid_reported.regression import Grid, Regression

DRAWS_USED = 64
"""About this many, over all chains."""
LEAST_CHANCE = 1e-6


def fitted_cells(regression: Regression, grid: Grid, draws: LocalGlobal[Draws, Draws]) -> Amounts:
    """The mean, variance and residual, each by (company, origin, development) and NaN where a cell has no term.

    The noise is far from normal, so a residual is the normal score of the payment's percentile. Weighing each draw by
    1 / density leaves the cell out of its own fit, which would otherwise shrink the residual.
    """
    companies, chains, length = draws.local["effects"].shape[:3]
    development, period = grid.past.development, grid.diagonals.origin
    kept = np.unravel_index(np.arange(0, chains * length, max(chains * length // DRAWS_USED, 1)), (chains, length))
    line = {name: values[kept] for name, values in draws.shared.items()}
    slopes = line["slopes"][..., PAID].swapaxes(1, 2).take(development, axis=2)
    results = np.full((3, companies, len(grid.ahead), grid.developments + 1), np.nan)
    for company in range(companies):
        response, predictors, pilot, inverse_spread = (np.asarray(array[company, ..., PAID]) for array in regression)
        effects, log_scale, weights = (draws.local[name][company][kept] for name in ("effects", "log_scale", "weights"))
        departure = line["calendar"][:, period] + effects[:, development] + effects[:, grid.developments + period]
        seen = inverse_spread > 0
        fitted = (np.einsum("dkc,kc->dc", slopes, predictors) + pilot * departure)[:, seen]
        scale = np.exp(log_scale[:, PAID, None] + line["log_scale"])[:, development[seen]] / inverse_spread[seen]
        lean = (weights @ noise.MEANS)[:, None]
        spread = (weights @ (noise.SCALES**2 + noise.MEANS**2))[:, None] - lean**2
        mean = fitted + lean * scale
        results[:, company, grid.past.origin[seen], development[seen] + 1] = (
            mean.mean(axis=0),
            mean.var(axis=0) + (spread * scale**2).mean(axis=0),
            _normal_scores((response[seen] - fitted) / scale, scale, weights),
        )
    return results


def _normal_scores(errors: Amounts, scale: Amounts, weights: Amounts) -> Amounts:
    """Errors are by (draw, cell), in units of their scale."""
    standard = (errors[..., None] - noise.MEANS) / noise.SCALES
    percentile = np.einsum("dck,dk->dc", ndtr(standard), weights)
    density = np.einsum("dck,dk->dc", np.exp(-0.5 * standard**2), weights / noise.SCALES) / scale
    left_out = np.average(percentile, axis=0, weights=1 / np.maximum(density, 1e-100))
    return ndtri(left_out.clip(LEAST_CHANCE, 1 - LEAST_CHANCE))
