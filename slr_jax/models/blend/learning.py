"""Weights from how well each method forecast a triangle's own last diagonals.

Each method is fitted without them, and each origin's payments in them are scored by CRPS. At an origin of a given
age, a method's weight is inversely proportional to its mean squared score at about that age (Bates and Granger, 1969).
A triangle gives only a handful of scores, which is too few to optimise weights on.
"""

from collections.abc import Mapping

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, future_cells, later_cells, own_origins, past_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.reshaping import hold_out
from slr_jax.engine.run import Run
from slr_jax.models.base import Model
from slr_jax.models.fitting import fit_with
from slr_jax.results import reserves
from slr_jax.results.fit import Fit
from slr_jax.results.remarks import FITTED
from slr_jax.results.scores import score

LONGEST_HOLDOUT = 36
"""In months. It is never more than a third of the developments."""
NEARNESS = 0.5
"""What the score of an origin a year older or younger counts for."""
LEAST_ORIGINS = 2


def learned(triangles: Triangles, models: Mapping[str, Model], run: Run) -> Amounts:
    """By (triangle, origin, method), and not yet adding to 1. Zero for a method that could not be scored."""
    weights = np.zeros((*triangles.premium.shape, len(models)))
    for valuation in np.unique(triangles.valuation):
        rows = np.flatnonzero(triangles.valuation == valuation)
        group, periods = take(triangles, rows), triangles.periods
        longest = past_cells(group).sum(axis=2).max()
        diagonals = min(LONGEST_HOLDOUT // periods.development_months, longest // 3)
        if not diagonals:
            continue
        earlier = hold_out(group, diagonals)
        scores = np.stack([_scores(fit_with(earlier, model, run, check=False)) for model in models.values()], axis=-1)
        ages_then = earlier.valuation[0] - np.array(earlier.periods.origin_starts)
        nearness = NEARNESS ** (np.abs((valuation - np.array(periods.origin_starts))[:, None] - ages_then) / 12)
        scored = later_cells(earlier).any(axis=2) & own_origins(earlier)
        for row, origin_scores, counted in zip(rows, scores, scored, strict=True):
            if counted.sum() >= LEAST_ORIGINS:
                weights[row] = _inverse_errors(origin_scores[counted], nearness[:, counted])
    return weights


def _scores(fit: Fit) -> Amounts:
    """By (triangle, origin), and NaN for a triangle that was not fitted."""
    triangles, cells = fit.triangles, future_cells(fit.triangles)
    scores, later = np.full(triangles.premium.shape, np.nan), later_cells(triangles)
    for row in np.flatnonzero(np.isin(fit.status, FITTED)):
        draws = reserves.sums(fit._forecast.future[row] * later[row][cells], cells[0], later.shape[1])
        actual = np.where(later[row], triangles.outcomes[row], 0).sum(axis=1)
        scores[row] = score(draws.reshape(-1, len(actual)).T.astype(float), actual)["crps"]
    return scores


def _inverse_errors(scores: Amounts, nearness: Amounts) -> Amounts:
    """Scores are relative to the origin's worst, since young origins would otherwise settle every weight."""
    worst = np.nan_to_num(scores).max(axis=1, keepdims=True)
    relative = np.divide(scores, worst, out=scores * 0, where=worst > 0)
    return np.nan_to_num(1 / (nearness @ relative**2 / nearness.sum(axis=1, keepdims=True) + 1e-12))
