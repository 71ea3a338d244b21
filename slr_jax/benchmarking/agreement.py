"""Whether two fits of the same triangles give the same reserves, within their simulation errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Reserves = Mapping[str, NDArray[np.floating]]
"""The (chain, draw) total reserve of each triangle whose status is ok, by its label."""

LEVELS, BATCHES = np.array([0.05, 0.5, 0.95]), 40
FALSE_ALARM = 1e-5
"""The chance that each of the two limits is passed by fits that agree."""
SLACK = 1.25
"""Batch means understate the error of a slow chain, and the differences are not independent."""
MOST_LOST = 0.1
ROUNDING = 1e-5


class Agreement(NamedTuple):
    """The differences are in standard errors."""

    agrees: bool
    compared: int
    lost: int
    """Triangles that are ok in the reference alone."""
    worst_difference: float
    worst_triangle: str
    rms_difference: float


def agreement(reserves: Reserves, reference: Reserves) -> Agreement | None:
    """One triangle may be far out, all may be a little out, or many may have failed. None if the reference is empty."""
    if not reference:
        return None
    labels = [label for label in reference if label in reserves]
    lost = len(reference) - len(labels)
    if not labels:
        return Agreement(False, 0, lost, 0.0, "", 0.0)
    errors = np.abs([differences(reserves[label], reference[label]) for label in labels])
    worst, rms = float(errors.max()), float(np.sqrt(np.mean(errors**2)))
    agrees = (
        worst < SLACK * stats.t.isf(FALSE_ALARM / 2 / errors.size, 2 * (BATCHES - 1))
        and rms < SLACK * np.sqrt(stats.chi2.isf(FALSE_ALARM, errors.size) / errors.size)
        and lost <= 1 + MOST_LOST * len(reference)
    )
    return Agreement(bool(agrees), len(labels), lost, worst, labels[errors.max(axis=1).argmax()], rms)


def differences(first: NDArray[np.floating], second: NDArray[np.floating]) -> NDArray[np.floating]:
    """In standard errors, how the two runs' shares of draws below their joint quantiles differ.

    Unlike a mean, a share has an error that can be estimated however heavy the tail.
    """
    cuts = np.quantile([first, second], LEVELS)
    # A reserve that is certain may still be rounded differently.
    cuts += ROUNDING * np.abs(cuts)
    shares = np.array([(draws.reshape(BATCHES, -1, 1) <= cuts).mean(axis=1) for draws in (first, second)])
    if_independent = 2 * LEVELS * (1 - LEVELS) / first.size
    variance = np.maximum(shares.var(axis=1, ddof=1).sum(axis=0) / BATCHES, if_independent)
    return (shares[0] - shares[1]).mean(axis=0) / np.sqrt(variance)
