"""The size of each origin, which frees the model from the currency unit and puts a pool on one scale."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, Rows, up_to_last

REGULAR_FROM = 2 / 3
"""A sparse triangle is merely short-tailed if this share of its cells are positive, up to its last payment."""
LEAST_SHARE_SEEN = 0.05
ROUNDS = 20


def expected_ultimates(paid: Amounts, premium: Amounts, sparse: Mask, pools: list[Rows]) -> tuple[Amounts, Mask]:
    """By (triangle, origin), and whether each triangle's rest on its premium.

    An ultimate is the origin's premium, or 1, times the triangle's Cape Cod loss ratio on its pool's pattern, so a
    development that only a small origin has reached counts for little. A few stray payments say nothing of a loss
    ratio or a pattern, so they are only shared among the origins.
    """
    known, payments = np.isfinite(paid), np.where(paid > 0, paid, 0)
    paying = up_to_last(payments.sum(axis=1, keepdims=True) > 0)
    stray: Mask = sparse & ((payments > 0).sum(axis=(1, 2)) < REGULAR_FROM * (known & paying).sum(axis=(1, 2)))
    exposure = np.where((premium > 0) & ~stray[:, None], premium, 1.0)
    reached = (known * exposure[:, :, None]).sum(axis=1)
    projected = exposure.copy()
    for rows in pools:
        projected[rows] *= _loss_ratios(payments[rows].sum(axis=1), reached[rows])[:, None]
    shared = payments.sum(axis=(1, 2)) / known.any(axis=2).sum(axis=1)
    return np.where(stray[:, None], shared[:, None], projected), premium.any(axis=1) & ~stray


def _loss_ratios(payments: Amounts, reached: Amounts) -> Amounts:
    """Of one pool, from each triangle's payments and exposure by development: a row-by-column fit with its pattern.

    Every triangle has the same say in the pattern, whatever its size.
    """
    totals = payments.sum(axis=1, keepdims=True)
    shares, reached = (payments / totals).sum(axis=0), reached / totals
    ratios = 1 / reached.max(axis=1)
    for _ in range(ROUNDS):
        pattern = np.divide(shares, ratios @ reached, out=np.zeros_like(shares), where=shares > 0)
        ratios = 1 / np.maximum(reached @ (pattern / pattern.sum()), LEAST_SHARE_SEEN * reached.max(axis=1))
    return ratios
