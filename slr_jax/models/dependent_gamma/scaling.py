"""The size of each origin, which frees the model from the currency unit and puts a pool on one scale."""

import numpy as np

from slr_jax.engine.lanes import Rows
from slr_jax.triangles.container import Amounts, Mask, up_to_last

REGULAR_FROM = 2 / 3
"""A sparse triangle is merely short-tailed if this share of its cells are positive, up to its last payment."""
LEAST_SHARE_SEEN = 0.05


def expected_ultimates(paid: Amounts, premium: Amounts, sparse: Mask, pools: list[Rows]) -> tuple[Amounts, Mask]:
    """By (triangle, origin), and whether each triangle's rest on its premium.

    An ultimate is the origin's premium, or 1, times the sum over developments of the triangle's payments per unit of
    that. A few stray payments say nothing of a loss ratio or a pattern, so they are only shared among the origins.
    """
    known, payments = np.isfinite(paid), np.where(paid > 0, paid, 0)
    paying = up_to_last(payments.sum(axis=1, keepdims=True) > 0)
    stray: Mask = sparse & ((payments > 0).sum(axis=(1, 2)) < REGULAR_FROM * (known & paying).sum(axis=(1, 2)))
    exposure = np.where((premium > 0) & ~stray[:, None], premium, 1.0)
    reached = (known * exposure[:, :, None]).sum(axis=1)
    rates = np.divide(payments.sum(axis=1), reached, out=np.zeros_like(reached), where=reached > 0)
    projected = exposure * (rates.sum(axis=1) / _share_seen(rates, reached > 0, pools))[:, None]
    shared = payments.sum(axis=(1, 2)) / known.any(axis=2).sum(axis=1)
    return np.where(stray[:, None], shared[:, None], projected), premium.any(axis=1) & ~stray


def _share_seen(rates: Amounts, seen: Mask, pools: list[Rows]) -> Amounts:
    """How much of the pattern of its pool's longest triangles falls in the developments that each triangle has."""
    shares = np.ones(len(rates))
    for rows in pools:
        lengths = seen[rows].sum(axis=1)
        longest = rates[rows[lengths == lengths.max()]]
        shares[rows] = seen[rows] @ (longest / longest.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.maximum(shares, LEAST_SHARE_SEEN)
