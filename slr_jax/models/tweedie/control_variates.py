"""Quantiles of a reserve with control variates, from its exact mean m and sd s given each draw of the parameters.

With Z = (R − m)/s, both Z and Z² − 1 have mean zero given the parameters, and keep it when weighted by any function of
them. For the quantile q the weights are those that best explain 1(R ≤ q) if R is normal given the parameters:

    φ(z) Z        φ(z) z (Z² − 1)        z = (q − m)/s

The draws are reweighted so that these two average zero, which is a regression on them. R need not be normal.
"""

from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts

_LEAST_TAIL = 10
"""With fewer draws than this beyond a quantile, the regression would add more noise than it takes away."""


def quantiles(draws: Amounts, mean: Amounts, sd: Amounts, levels: Sequence[float]) -> tuple[Amounts, Amounts]:
    """The plain quantiles of the draws, and the controlled ones, which are NaN where the draws are too few."""
    if not np.isfinite([draws, mean, sd]).all():
        return np.full(len(levels), np.nan), np.full(len(levels), np.nan)
    plain, order = np.quantile(draws, levels), np.argsort(draws)
    if not (sd > 0).all():
        return plain, plain
    draws, mean, sd = draws[order], mean[order], sd[order]
    residual, controlled = (draws - mean) / sd, np.full(len(levels), np.nan)
    for place, (level, pilot) in enumerate(zip(levels, plain, strict=True)):
        if min(level, 1 - level) * len(draws) >= _LEAST_TAIL:
            z = (pilot - mean) / sd
            controls = np.exp(-z * z / 2) * np.stack([residual, z * (residual**2 - 1)])
            controlled[place] = _weighted_quantile(draws, _balancing_weights(controls), level)
    return plain, controlled


def _balancing_weights(controls: Amounts) -> Amounts:
    """The weights nearest to equal ones under which each control's mean is zero."""
    average = controls.mean(axis=1)
    centred = controls - average[:, None]
    return 1 / controls.shape[1] - np.linalg.lstsq(centred @ centred.T, average)[0] @ centred


def _weighted_quantile(ordered: Amounts, weights: Amounts, level: float) -> float:
    # A weight may be negative, and a distribution function may not fall.
    return float(np.interp(level, np.maximum.accumulate(weights.cumsum() - weights / 2), ordered))
