"""How far news moves an expected reserve, draw by draw."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts

LEAST_DRAWS_A_CELL = 10


def revisions(reserves: Amounts, news: Amounts) -> Amounts:
    """E(reserve | news) - E(reserve) by least squares, for (row, draw) reserves and (cell, draw) news.

    Each regressor explains one draw's worth of residual variance by chance, so that much is taken back out.
    """
    count = reserves.shape[1]
    news = news[np.ptp(news, axis=1) > 0]
    if not np.isfinite(reserves).all() or count < LEAST_DRAWS_A_CELL * len(news):
        return np.full_like(reserves, np.nan)
    if not len(news):
        return np.zeros_like(reserves)
    centred = reserves - reserves.mean(axis=1, keepdims=True)
    standard = (news - news.mean(axis=1, keepdims=True)) / news.std(axis=1, keepdims=True)
    slopes, _, rank, _ = np.linalg.lstsq(standard @ standard.T, standard @ centred.T, rcond=1e-10)
    fitted = slopes.T @ standard
    explained = (fitted**2).sum(axis=1, keepdims=True)
    by_chance = rank * ((centred - fitted) ** 2).sum(axis=1, keepdims=True) / (count - rank - 1)
    return fitted * np.sqrt(np.maximum(explained - by_chance, 0) / np.where(explained > 0, explained, 1))
