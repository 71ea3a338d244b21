"""The bootstrap's correction for the bias of maximum likelihood."""

import numpy as np

from slr_jax.results.forecast import Floats
from slr_kernels.dirichlet.bootstrap import Refits
from slr_kernels.dirichlet.prediction import Parameters

LARGEST_ADJUSTMENT = 0.5


def bias_corrected(estimate: Parameters, refits: Refits) -> Parameters:
    """θ̂²/θ̄ by triangle, where θ̄ is the mean refit of triangles simulated from θ̂."""
    weights = np.stack([mean_weights(controls) for controls in np.asarray(refits.controls)])

    def corrected(theta: Floats, draws: Floats) -> Floats:
        plain, mean = draws.mean(axis=1, dtype=float), np.einsum("tr,tr...->t...", weights, draws)
        # Some weights can be negative, and the refits of a shape near zero are skew enough for that to matter.
        mean = np.where(np.abs(mean - plain) <= LARGEST_ADJUSTMENT * plain, mean, plain)
        return theta * np.divide(theta, mean, out=np.ones_like(mean), where=mean > 0)

    return Parameters._make(map(corrected, map(np.asarray, estimate), map(np.asarray, refits.parameters)))


def mean_weights(controls: Floats) -> Floats:
    """Weights that add up to 1 and average each (refit, control) variate to its true mean of zero.

    They give the regression estimate of a mean. A plain one would move every draw by the same error, about as large
    as the draws' own and hidden from their stated errors.
    """
    controls = np.nan_to_num(controls.astype(float), posinf=0, neginf=0)
    spread = controls.std(axis=0)
    scaled = controls[:, spread > 0] / spread[spread > 0]
    centred = scaled - scaled.mean(axis=0)
    return 1 / len(controls) - centred @ np.linalg.lstsq(centred.T @ centred, scaled.mean(axis=0), rcond=1e-9)[0]
