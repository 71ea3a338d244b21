"""Each cell's usual amount: its origin's level times its development's share. Medians keep out any odd cell."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.sense.yardsticks import Yardsticks, among_neighbours, median_of_known

FEWEST_LINKS = 3
"""With fewer, a development has no median of its own to trust, so it is held to that of the one before."""
TELLING_SHARE = 0.5
"""A development tells an origin's level if its share is at least this much of the average one."""


def usual_amounts(yardsticks: Yardsticks) -> Amounts:
    """By (triangle, origin, development), or NaN where the triangle has too little to tell."""
    shares = _shares(yardsticks.triangles)[:, None]
    telling = shares >= TELLING_SHARE * np.nanmean(np.abs(shares), axis=2, keepdims=True)
    told = np.where(telling, yardsticks.triangles.incremental / shares, np.nan)
    expected = _from_neighbours(median_of_known(told, axis=2), yardsticks.volume)
    # One cell cannot be judged by itself, and the neighbours break a tie between two.
    level = median_of_known(np.concatenate([told, expected[..., None]], axis=2), axis=2, least=3)
    return np.where(np.isnan(level), expected, level)[..., None] * shares


def _shares(triangles: Triangles) -> Amounts:
    """By (triangle, development), from the median link ratios, in units of the first development's."""
    opening = np.where(triangles.cumulative[..., :-1] > 0, triangles.cumulative[..., :-1], np.nan)
    growths = triangles.incremental[..., 1:] / opening
    growth, thin = np.nan_to_num(median_of_known(growths, axis=1)), (~np.isnan(growths)).sum(axis=1) < FEWEST_LINKS
    for link in range(1, growth.shape[1]):
        bound = np.abs(growth[:, link - 1])
        growth[:, link] = np.where(thin[:, link], growth[:, link].clip(-bound, bound), growth[:, link])
    return np.diff(np.pad(1 + growth, ((0, 0), (1, 0)), constant_values=1.0).cumprod(axis=1), axis=1, prepend=0.0)


def _from_neighbours(levels: Amounts, volume: Amounts) -> Amounts:
    """As they stand, by premium or by steady growth: whichever is nearest, so that none of these looks odd."""
    positive = np.where(levels > 0, levels, np.nan)
    growth = np.nan_to_num(median_of_known(positive[:, 1:] / positive[:, :-1], axis=1), nan=1.0)
    trend = growth[:, None] ** np.arange(levels.shape[1])
    guesses = np.stack([among_neighbours(levels / scale) * scale for scale in (1.0, volume, trend)])
    nearest = np.nan_to_num(np.abs(guesses - levels), nan=np.inf).argmin(axis=0)
    return np.take_along_axis(guesses, nearest[None], axis=0)[0]
