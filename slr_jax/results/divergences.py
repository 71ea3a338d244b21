"""Divergent HMC trajectories, and what they say of a fit.

A divergent trajectory is rejected, so a few do no harm, and a jittered step of fixed count makes a few in many sound
fits. But each marks a region that is too sharply curved for the chains to enter, which R-hat cannot see. Their share
is a rough measure of how much of the posterior borders on such a region, so it is set against the tails that are shown.
"""

from dataclasses import replace

import numpy as np

from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import Remark, Remarks

NOTED_SHARE = 0.01
"""Beyond this the outer 1 % of the reserve, and so `q99.5`, is in doubt."""
FAILING_SHARE = 0.05
"""Beyond this so is `q95`, and the triangle has not converged."""
DIVERGENCES = Remark(
    "divergences",
    "{percent:.1f} % of the sampler's trajectories diverged, so the draws may miss {missed}: compare a longer warm-up, "
    "or another model",
)


def divergent_share(forecast: Forecast, index: int) -> float:
    """Of one triangle's trajectories after warm-up, or 0 if its model does not count them."""
    if forecast.divergences is None or forecast.convergence is None or not forecast.convergence.sweeps[index]:
        return 0.0
    counts = forecast.divergences[index]
    return float(np.nansum(counts, dtype=float) / (len(counts) * forecast.convergence.sweeps[index]))


def divergence_remarks(share: float) -> Remarks:
    if share <= NOTED_SHARE:
        return ()
    if share <= FAILING_SHARE:
        return (DIVERGENCES.with_figures(percent=100 * share, missed="the far tail"),)
    return (replace(DIVERGENCES, severity="failure").with_figures(percent=100 * share, missed="part of the posterior"),)
