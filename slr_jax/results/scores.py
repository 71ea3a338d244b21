"""How well draws foretold an outcome, and how well many such forecasts were calibrated."""

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Amounts

QUANTILES = {"q2.5": 0.025, "q5": 0.05, "q50": 0.5, "q95": 0.95, "q97.5": 0.975}
SCORES = ("mean", "sd", "percentile", "crps", *QUANTILES)


def score(draws: Amounts, actual: ArrayLike) -> dict[str, Amounts]:
    """The SCORES of draws by (..., draw) against outcomes by (...), in the currency of the draws.

    An outcome that ties with draws takes the middle of their percentiles.
    """
    ordered = np.sort(draws, axis=-1)
    count = ordered.shape[-1]
    errors = ordered - np.asarray(actual)[..., None]
    quantiles = np.quantile(ordered, list(QUANTILES.values()), axis=-1)
    return {
        "mean": ordered.mean(axis=-1),
        "sd": ordered.std(axis=-1, ddof=min(1, count - 1)),
        "percentile": (1 - np.sign(errors).mean(axis=-1)) / 2,
        "crps": crps(errors),
        **dict(zip(QUANTILES, quantiles, strict=True)),
    }


def crps(errors: Amounts) -> Amounts:
    """E|X - y| - E|X - X'| / 2, from X - y in order. The pairs are distinct, so that few draws cost no bias."""
    count = errors.shape[-1]
    half_spread = errors @ (2.0 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
    return np.abs(errors).mean(axis=-1) - half_spread


def distance_from_uniform(percentiles: ArrayLike) -> float:
    """The Kolmogorov-Smirnov statistic."""
    ordered = np.sort(percentiles)
    steps = np.linspace(0, 1, len(ordered) + 1)
    return float(np.maximum(steps[1:] - ordered, ordered - steps[:-1]).max()) if len(ordered) else np.nan
