"""How well each known payment is fitted, given its origin's state."""

import numpy as np
from scipy.special import ndtr, ndtri

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.engine.chains import Draws
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported import claims, noise
from slr_kernels.paid_reported.paths import PAID
from slr_kernels.paid_reported.regression import Grid
from slr_kernels.paid_reported.sampler import Triangle

DRAWS_USED = 64
"""About this many, over all chains."""
LEAST_CHANCE = 1e-6


def fitted_cells(data: Triangle, claim_mix: Amounts, grid: Grid, draws: LocalGlobal[Draws, Draws]) -> Amounts:
    """The mean, variance and residual, each by (company, origin, development) and NaN where a cell has no term.

    The noise is far from normal, so a residual is the normal score of the payment's percentile. Weighing each draw by
    1 / density leaves the cell out of its own fit, which would otherwise shrink the residual.
    """
    companies, chains, length = draws.local["lean"].shape[:3]
    development, period = grid.past.development, grid.diagonals.origin
    kept = np.unravel_index(np.arange(0, chains * length, max(chains * length // DRAWS_USED, 1)), (chains, length))
    line = {name: values[kept] for name, values in draws.shared.items()}
    slopes = line["slopes"][..., PAID].swapaxes(1, 2).take(development, axis=2)
    results = np.full((3, companies, len(grid.ahead), grid.developments + 1), np.nan)
    for company in range(companies):
        response, predictors, pilot, inverse_spread, blur = (
            np.asarray(array[company, ..., PAID]) for array in data.regression
        )
        own = {
            name: draws.local[name][company][kept] for name in ("pattern", "by_period", "log_scale", "weights", "rates")
        }
        by_period, seen = line["calendar"][..., PAID] + own["by_period"], inverse_spread > 0
        departure = by_period[:, period] + own["pattern"][:, PAID, development]
        fitted = (np.einsum("dkc,kc->dc", slopes, predictors) + pilot * departure)[:, seen]
        log_scale = own["log_scale"][:, PAID, None] + line["log_scale"][..., PAID]
        scale = np.exp(log_scale)[:, development[seen]] / inverse_spread[seen]
        volume, claim_size = claim_mix[:, PAID, 0] @ predictors[:, seen], np.asarray(data.claim_size)[company, PAID]
        classes = claims.classes_of(volume / scale, claim_size / scale, own["rates"][:, PAID].T[..., None])
        odds, means, variances = (
            np.stack(np.broadcast_arrays(scale, *each)[1:])
            for each in noise.mixture(own["weights"].T[..., None], classes)
        )
        chances, sds = odds / classes.total_odds, np.sqrt(variances + blur[seen] / scale**2)
        lean = (chances * means).sum(axis=0)
        mean, spread = fitted + lean * scale, (chances * (variances + means**2)).sum(axis=0) - lean**2
        standard = ((response[seen] - fitted) / scale - means) / sds
        density = (chances / sds * np.exp(-0.5 * standard**2)).sum(axis=0) / scale
        left_out = np.average((chances * ndtr(standard)).sum(axis=0), axis=0, weights=1 / np.maximum(density, 1e-100))
        results[:, company, grid.past.origin[seen], development[seen] + 1] = (
            mean.mean(axis=0),
            mean.var(axis=0) + (spread * scale**2).mean(axis=0),
            ndtri(left_out.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)),
        )
    return results
