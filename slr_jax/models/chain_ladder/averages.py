"""Averages of link ratios in NumPy, for what needs no draws. They are the kernels' own."""

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Amounts
from slr_kernels.chain_ladder.inputs import CANCELLATION, Runoff


def quotient(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = np.nan) -> Amounts:
    """With `otherwise` where the denominator is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.greater(denominator, 0), np.divide(numerator, denominator), otherwise)


def average_factors(runoff: Runoff, simple: ArrayLike = False) -> Amounts:
    """By triangle and the development that each leads into, and NaN where the linked cells give no positive factor."""
    opening, step = np.asarray(runoff.opening), np.asarray(runoff.incremental)
    weights = np.asarray(runoff.linked) * np.where(np.reshape(simple, (-1, 1, 1)), quotient(1, opening, 0), 1)
    closing = weights * (opening + step)
    positive = closing.sum(axis=1) > CANCELLATION * np.abs(closing).sum(axis=1)
    return np.where(positive, quotient(closing.sum(axis=1), (weights * opening).sum(axis=1)), np.nan)
