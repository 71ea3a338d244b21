"""Saying when a reserve's mean rests on a few extreme draws."""

import numpy as np

from slr_jax.results.forecast import Floats

EXTREME = 0.01
HEAVY_SHARE = 0.1
"""The largest 1 % of a log-normal with σ = 1.05 carry about this much of its mean."""


def heavy_tail_notes(future: Floats) -> list[str]:
    """A warning or "" for each triangle of (triangle, chain, draw, cell) draws."""
    sizes = np.sort(np.abs(future.sum(axis=-1, dtype=float)).reshape(len(future), -1), axis=1)
    extreme = sizes[:, sizes.shape[1] - int(EXTREME * sizes.shape[1]) :]
    with np.errstate(invalid="ignore"):
        shares = extreme.sum(axis=1) / sizes.sum(axis=1)
    return [
        f"heavy tail: 1 % of the draws carry {100 * share:.0f} % of the mean, so the mean and sd are unreliable; "
        "use the quantiles"
        if share > HEAVY_SHARE
        else ""
        for share in shares
    ]
