"""Mack's two tests of the chain ladder's assumptions (1994).

Calendar effects: Z = Σ_k min(S_k, L_k), where diagonal k has S_k ratios below their columns' medians and L_k above.
Correlated factors: T = Σ_j (n_j − 1) T_j / Σ_j (n_j − 1), where T_j is Spearman's correlation of n_j pairs of
consecutive ratios. Each is compared with its mean and variance when the ratios are independent.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, ndtr

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder.averages import quotient
from slr_jax.models.chain_ladder.selections import SelectionModel
from slr_jax.review.diagnostics.links import LinkRatios, checked, link_ratios_of

DIGITS = 12
"""Ratios that differ only by rounding are ties."""
TOO_FEW = "too few link ratios that differ"


class Statistic(NamedTuple):
    """By triangle."""

    value: Amounts
    expected: Amounts
    variance: Amounts


def mack_tests(triangles: Triangles, model: SelectionModel | None = None) -> pd.DataFrame:
    """Mack's tests for calendar effects, and for correlation between consecutive link ratios.

    Args:
        triangles: One or more.
        model: As for `link_ratios`. The ratios that it leaves out are not tested.

    Returns:
        A table with a row for each triangle and `test`, `"calendar"` or `"correlation"`: the `statistic`, its
        `expected` value and `sd` if the chain ladder's assumptions hold, and a two-sided `p_value` from the normal law.
    """
    return tests_of(triangles, link_ratios_of(triangles, checked(triangles, model)))


def tests_of(triangles: Triangles, links: LinkRatios) -> pd.DataFrame:
    ratios = np.where(links.left_out == "", links.ratios, np.nan).round(DIGITS)
    tests = {"calendar": _calendar(ratios, triangles.periods.cell_ends), "correlation": _correlation(ratios)}
    value, expected, variance = (np.stack(by_test, axis=1).ravel() for by_test in zip(*tests.values(), strict=True))
    testable = variance > 0
    value, expected, sd = (np.where(testable, figure, np.nan) for figure in (value, expected, np.sqrt(variance)))
    return pd.DataFrame(
        {
            "triangle": [label for label in triangles.labels for _ in tests],
            "test": list(tests) * len(triangles),
            "statistic": value,
            "expected": expected,
            "sd": sd,
            "p_value": 2 * ndtr(-np.abs(value - expected) / sd),
            "note": np.where(testable, "", TOO_FEW),
        }
    )


def _calendar(ratios: Amounts, cell_ends: NDArray[np.int64]) -> Statistic:
    median = np.ma.median(np.ma.masked_invalid(ratios), axis=1, keepdims=True).filled(np.nan)
    diagonals = (cell_ends.reshape(-1, 1) == np.unique(cell_ends)).astype(float)
    small, large = (side.reshape(len(ratios), -1) @ diagonals for side in (ratios < median, ratios > median))
    n = small + large
    others = np.maximum(n - 1, 0)
    middle = np.exp(gammaln(others + 1) - gammaln(others // 2 + 1) - gammaln(others - others // 2 + 1) - n * np.log(2))
    expected = n / 2 - middle * n
    variance = n * others / 4 - middle * n * others + expected - expected**2
    return Statistic(
        np.minimum(small, large).sum(axis=1), *((moment * (n > 1)).sum(axis=1) for moment in (expected, variance))
    )


def _correlation(ratios: Amounts) -> Statistic:
    """With mean ranks for ties, the correlation of n pairs still has the variance 1 / (n − 1)."""
    paired = ~np.isnan(ratios[..., :-1] + ratios[..., 1:])
    pairs = paired.sum(axis=1)
    first, second = (
        np.nan_to_num(_ranks(np.where(paired, column, np.nan)) - (pairs[:, None] + 1) / 2)
        for column in (ratios[..., :-1], ratios[..., 1:])
    )
    spread = np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))
    weights = np.where(spread > 0, pairs - 1, 0)
    weighted = (weights * quotient((first * second).sum(axis=1), spread, 0)).sum(axis=1)
    total = weights.sum(axis=1)
    return Statistic(quotient(weighted, total), np.zeros(len(ratios)), quotient(1, total, 0))


def _ranks(ratios: Amounts) -> Amounts:
    """Among the origins, and NaN where there is no ratio."""
    by_origin = np.moveaxis(ratios, 1, 0)
    ranks = pd.DataFrame(by_origin.reshape(len(by_origin), -1)).rank().to_numpy()
    return np.moveaxis(ranks.reshape(by_origin.shape), 0, 1)
