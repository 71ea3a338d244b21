"""Payments after the last development period: how much, and when."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts

LEAST_FACTORS = 3
LEAST_DEVELOPMENT = 1e-5
"""Factors closer to 1 than this say nothing about the rate of decay."""
LARGEST_FITTED_FACTOR = 2.0
PERIODS_EXTRAPOLATED = 1_000
YEARLY_DECAY_UNFITTED = 0.5
UNPAID_AT_END = 0.01
MOST_YEARS = 25


class Decay(NamedTuple):
    """Development factors that decay exponentially: f_k - 1 = first * ratio^k for the k-th period of the tail."""

    first: float
    ratio: float

    @property
    def factor(self) -> float:
        return float(np.exp(np.log1p(self.first * self.ratio ** np.arange(PERIODS_EXTRAPOLATED)).sum()))


def fitted_decay(cumulative: Amounts) -> Decay | None:
    """Fit ln(f_j - 1) = a + b j to the volume-weighted factors of one (origin, development) triangle.

    None when too few factors exceed 1, or they fall so slowly that the tail would outweigh the triangle.
    """
    linked = ~np.isnan(cumulative[:, :-1] + cumulative[:, 1:])
    before, after = (np.where(linked, part, 0).sum(axis=0) for part in (cumulative[:, :-1], cumulative[:, 1:]))
    steps = np.flatnonzero((before > 0) & (after > before * (1 + LEAST_DEVELOPMENT)))
    if len(steps) < LEAST_FACTORS:
        return None
    slope, intercept = np.polyfit(steps, np.log(after[steps] / before[steps] - 1), 1)
    if slope >= 0:
        return None
    decay = Decay(np.exp(intercept + slope * len(before)), np.exp(slope))
    with np.errstate(over="ignore"):
        return decay if decay.factor <= LARGEST_FITTED_FACTOR else None


def tail_pattern(decay: Decay | None, months: int) -> Amounts:
    """The share of the tail paid in each later period of `months`. The last period takes what remains."""
    ratio = decay.ratio if decay else YEARLY_DECAY_UNFITTED ** (months / 12)
    periods = np.clip(np.ceil(np.log(UNPAID_AT_END) / np.log(ratio)), 1, max(12 * MOST_YEARS // months, 1))
    return -np.diff(ratio ** np.arange(periods), append=0.0)
