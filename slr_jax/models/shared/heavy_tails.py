"""Saying when a reserve's mean or sd rests on a few extreme draws."""

import numpy as np

from slr_jax.data.triangles.container import Triangles
from slr_jax.results.forecast import Floats, Moments
from slr_jax.results.remarks import Remark, Remarks

EXTREME = 0.01
HEAVY_SHARE = 0.1
"""The largest 1 % of a log-normal with σ = 1.05 carry about this much of its mean."""
SKEW_CV = 2
"""A log-normal with this coefficient of variation has a kurtosis of 950, so the sd of 4,000 draws is a quarter out."""
SKEW_SHARE = 0.1
HEAVY_TAIL = Remark(
    "heavy_tail",
    "heavy tail: 1 % of the draws carry {percent:.0f} % of the mean, so the mean and sd are unreliable and the "
    "quantiles are the better guide",
)
SKEW_ORIGIN = Remark(
    "skew_origin",
    f"heavy tail: the sd is over {SKEW_CV} times the ultimate for origin {{origins}}, so the draws need not show the "
    "exact sd and the far quantiles are unreliable",
)


def heavy_tail_remarks(future: Floats) -> list[Remarks]:
    """For each triangle of (triangle, chain, draw, cell) draws."""
    sizes = np.sort(np.abs(future.sum(axis=-1, dtype=float)).reshape(len(future), -1), axis=1)
    extreme = sizes[:, sizes.shape[1] - int(EXTREME * sizes.shape[1]) :]
    with np.errstate(invalid="ignore"):
        shares = extreme.sum(axis=1) / sizes.sum(axis=1)
    return [(HEAVY_TAIL.with_figures(percent=100 * share),) if share > HEAVY_SHARE else () for share in shares]


def skew_origin_remarks(triangles: Triangles, moments: Moments) -> list[Remarks]:
    """For each triangle, the origins whose exact sd no sample of usual size would show, if the total's rests on them.

    It is the ultimate that the draws keep positive, so its size sets the skew. No draw is read, so no seed matters.
    """
    reserve = np.where(triangles.future, moments.cell_mean, 0).sum(axis=2) + moments.tail_mean
    skew = moments.origin_sd > SKEW_CV * np.abs(triangles.latest + reserve)
    material = (skew * moments.origin_sd**2).sum(axis=1) > SKEW_SHARE * moments.total_sd**2
    return SKEW_ORIGIN.at_origins(skew & material[:, None], triangles.periods)
