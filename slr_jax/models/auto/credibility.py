"""How far a triangle's own experience moves it from its pool's averages."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.models.auto.book import Book, ratio
from slr_jax.models.paid_reported.constants import CONSTANTS

ROUNDS = 4
"""Of weighing the cells by their errors, and finding the errors from the weighted cells."""
NOISE_POWER, FREEDOM, LEAST_NOISE = 0.75, 4.0, 1e-3
"""Errors are Student's t, with a scale that grows as this power of a cell's size."""
DRIFT_PER_NOISE = 2.0
"""A steady triangle drifts little."""


class Spread(NamedTuple):
    """The sd of a triangle's departures from its pool, as shares of the expected amount."""

    pattern: float
    drift: float


def departures(book: Book, surprise: Amounts, expected: Amounts, size: Amounts, spread: Spread, skew: float) -> Amounts:
    """What to add to each cell after the first development, past or future, as a share of `expected`.

    `surprise` is actual less expected, or NaN, and a cell's noise grows with its `size`. A departure is credible as
    far as the triangle is steady, an outlying cell counts for less, and a drift by calendar period fades.
    The mean lies `skew` mean absolute errors above the typical cell, to allow for large claims.
    """
    triangles, known = book.triangles, ~np.isnan(surprise) & (size > 0)
    periods, unit = triangles.periods, known * ratio(np.ones(1), size**NOISE_POWER)
    surprise, expected = np.nan_to_num(surprise) * unit, expected * unit
    ahead = -((triangles.valuation[0] - periods.cell_ends[:, 1:]) // periods.development_months)
    age = np.maximum(-ahead, 0)
    in_period = (age.reshape(-1, 1) == np.arange(age.max() + 1)).astype(float)
    fading = CONSTANTS.drift_persistence ** (book.years * np.maximum(ahead, 0))

    def by_age(cells: Amounts) -> Amounts:
        return cells.reshape(len(cells), -1) @ in_period

    count = known.sum(axis=(1, 2), keepdims=True)
    pattern = drift = np.zeros((len(size), 1, 1))
    for _ in range(ROUNDS):
        error = surprise - expected * (pattern + drift)
        noise = np.maximum(ratio(np.abs(error).sum(axis=(1, 2), keepdims=True), count), LEAST_NOISE)
        weight = expected * (FREEDOM + 1) / (FREEDOM * noise**2 + error**2)
        target = surprise + skew * noise
        pull, information = weight * (target - expected * drift), weight * expected
        pattern = _by_development(book, pull.sum(axis=1), information.sum(axis=1), spread.pattern)[:, None]
        if spread.drift:
            pull, sd = weight * (target - expected * pattern), np.minimum(spread.drift, DRIFT_PER_NOISE * noise[:, 0])
            drift = (
                _smoothed(by_age(pull), by_age(information), sd, CONSTANTS.drift_persistence**book.years)[:, age]
                * fading
            )
    return pattern + drift


def _by_development(book: Book, pull: Amounts, information: Amounts, sd: float) -> Amounts:
    """The pool's departure and then the triangle's own, which limits what any one triangle can say of its pool."""
    share = 1 / (1 + information * sd**2)
    shared = _smoothed(
        book.pooled(share * pull),
        book.pooled(share * information),
        CONSTANTS.level_sd,
        CONSTANTS.slope_persistence**book.years,
    )
    return shared + _smoothed(pull - information * shared, information, sd, CONSTANTS.pattern_persistence**book.years)


def _smoothed(pull: Amounts, information: Amounts, sd: Amounts | float, persistence: float) -> Amounts:
    """The posterior mean of an AR(1) series for each row, seen as `pull / information` with that precision."""
    length, link = pull.shape[1], persistence / (1 - persistence**2)
    neighbours = np.minimum(np.arange(length), 1) + np.minimum(np.arange(length)[::-1], 1)
    diagonal, mean = 1 + neighbours * persistence * link + sd**2 * information, sd**2 * pull
    for at in range(1, length):
        mean[:, at] += link * mean[:, at - 1] / diagonal[:, at - 1]
        diagonal[:, at] -= link**2 / diagonal[:, at - 1]
    mean /= diagonal
    for at in reversed(range(length - 1)):
        mean[:, at] += link * mean[:, at + 1] / diagonal[:, at]
    return mean
