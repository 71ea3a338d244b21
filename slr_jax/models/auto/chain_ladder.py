"""The mean of `Mack()` in NumPy, which compiles and draws nothing."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.auto.book import ratio
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_kernels.chain_ladder.inputs import CANCELLATION


def chain_ladder_reserves(triangles: Triangles) -> Amounts:
    """By (triangle, origin), on volume-weighted factors. A factor that is undefined or not positive is 1."""
    runoff = runoff_of(triangles)
    opening, paid = np.asarray(runoff.opening), np.where(runoff.linked, runoff.incremental, 0.0)
    factors = 1 + ratio(_net_sum(paid), _net_sum(opening)) * (_net_sum(opening + paid) > 0)
    pattern = np.diff(np.cumprod(factors, axis=1), axis=1, prepend=0.0)
    so_far, to_come = (np.einsum("tij,tj->ti", np.asarray(cells), pattern) for cells in (runoff.counted, runoff.future))
    return np.asarray(runoff.latest) * to_come / np.where(so_far == 0, np.inf, so_far)


def _net_sum(cells: Amounts) -> Amounts:
    total = cells.sum(axis=1)
    return np.where(np.abs(total) > CANCELLATION * np.abs(cells).sum(axis=1), total, 0.0)
