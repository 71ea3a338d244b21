"""Each origin's expected losses, by a generalised Cape Cod method."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, last_true, own_origins
from slr_jax.models.auto.book import Book, ratio
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.history import FASTEST_GROWTH

ROUNDS = 5
"""Of estimating the pattern from the expected losses, and these from the pattern."""


def expected_losses(book: Book, premium: Amounts, case: Amounts) -> Amounts:
    """Premium times the loss ratio of the neighbouring origins, and zero for a dormant origin.

    Losses are payments, and the `case` reserves that are not NaN. Without premium, steady growth stands in for it.
    """
    triangles, funded = book.triangles, premium.any(axis=1, keepdims=True)
    paid, case = np.abs(triangles.incremental), np.abs(case)
    current = ~np.isnan(case) & (np.arange(case.shape[2]) == last_true(~np.isnan(case))[..., None])
    seen = np.nansum(paid, axis=2) + np.where(current, case, 0.0).sum(axis=2)
    least = 0.5 * np.maximum(seen, np.nan_to_num(np.abs(triangles.cumulative)).max(axis=2))
    starts = np.asarray(triangles.periods.origin_starts) / 12
    apart = np.abs(starts[:, None] - starts)
    others = CONSTANTS.loss_ratio_decay**apart * (apart > 0) + 0.05 / len(starts)
    everyone = CONSTANTS.volume_decay**apart

    def nearby(values: Amounts) -> Amounts:
        return np.where(funded, values @ others, values @ everyone)

    volume = np.where(funded, premium, own_origins(triangles))
    expected = volume * ratio(least.sum(axis=1), volume.sum(axis=1))[:, None]
    for _ in range(ROUNDS):
        payout, outstanding = book.rates(paid, expected), book.rates(case, expected)
        emerged = np.einsum("tij,tj->ti", ~np.isnan(paid), payout) + np.einsum("tij,tj->ti", current, outstanding)
        emerged = ratio(emerged, payout.sum(axis=1, keepdims=True) + outstanding[:, -1:])
        volume = np.where(funded, volume, (volume > 0) * _growth(ratio(seen, emerged), starts))
        expected = np.maximum(volume * ratio(nearby(seen), nearby(volume * emerged)), least)
    return expected


def _growth(ultimates: Amounts, starts: Amounts) -> Amounts:
    """The log-linear trend through the origins that have losses."""
    used = ultimates > 0
    time = starts - ratio(used @ starts, used.sum(axis=1))[:, None]
    rate = ratio((time * np.log(np.where(used, ultimates, 1.0))).sum(axis=1), (used * time**2).sum(axis=1))
    return np.exp(np.clip(rate, -FASTEST_GROWTH, FASTEST_GROWTH)[:, None] * (starts - starts.mean()))
