"""Learning a model's error from its backtest: the least drift with which its 90 % intervals would have held.

A backtest keeps no draws, so each forecast is rebuilt from its quantiles.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from slr_jax.data.triangles.arrays import Amounts, later_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.model_error import drift
from slr_jax.models.model_error.sizes import Size, usual_share
from slr_jax.results.remarks import FITTED
from slr_jax.results.scores import QUANTILES

LEVEL, FEWEST, DRAWS, HALVINGS = 0.9, 10, 4000, 12


def learned_size(scores: pd.DataFrame, batch: Triangles) -> Size:
    """From one model's scores by triangle, labelled as in the batch."""
    # No drift widens a forecast of exactly nothing.
    scores = scores[scores.status.isin(FITTED) & scores.actual.notna() & (scores[list(QUANTILES)] != 0).any(axis=1)]
    if len(scores) < FEWEST:
        raise InputError(
            f"Model error cannot be learned from {len(scores)} forecasts. Backtest at least {FEWEST}, with more "
            'triangles or valuations, or take model_error="naic".'
        )
    triangles = take(batch, pd.Index(batch.labels).get_indexer(pd.Index(scores.triangle)))
    stream, actual, timing = np.random.default_rng(0), scores.actual.to_numpy()[:, None], _timing(triangles)
    draws, walk, variance = _rebuilt(scores), drift.walks(stream, DRAWS), drift.variances(stream, DRAWS)

    def widened(step: float) -> Amounts:
        return draws * (timing @ drift.factors(step, walk, variance).T)

    def holds(step: float) -> bool:
        return bool(np.mean(np.abs(_percentiles(widened(step), actual) - 0.5) <= LEVEL / 2) >= LEVEL)

    # Past some size a drift of mean one puts most paths near zero, and covers less again.
    steps = np.linspace(0, drift.LARGEST_STEP, 21)
    if (high := next(filter(holds, steps), None)) is None:
        raise InputError(
            "No model error would bring this model's 90 % intervals to hold in this backtest, so its forecasts are "
            "too far off to be widened. Choose another model."
        )
    low = max(high - steps[1], 0)
    for _ in range(HALVINGS):
        low, high = (low, middle) if holds(middle := (low + high) / 2) else (middle, high)
    shared = _shared(triangles, draws, widened(high), actual) if high else 0.0
    last = (later_cells(triangles) * triangles.periods.cell_ends).max()
    source = f"as learned from {len(scores):,} backtested forecasts"
    return Size(drift.Drift(float(high), shared), source, int(last), len(scores))


def _rebuilt(scores: pd.DataFrame) -> Amounts:
    """By (forecast, draw): linear in the normal score between the quantiles, and beyond them."""
    knots, wanted = ndtri(list(QUANTILES.values())), ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    quantiles, piece = scores[list(QUANTILES)].to_numpy(), np.searchsorted(knots[1:-1], wanted)
    return quantiles[:, piece] + (np.diff(quantiles) / np.diff(knots))[:, piece] * (wanted - knots[piece])


def _timing(triangles: Triangles) -> Amounts:
    """By (forecast, year): the share of its outcome in each, or of its cells if nothing was paid."""
    timing = np.empty((len(triangles), drift.HORIZON))
    for row, later in enumerate(later_cells(triangles)):
        paid = np.abs(triangles.outcomes[row][later])
        timing[row] = np.bincount(drift.years_ahead(triangles, row)[later], paid if paid.any() else None, drift.HORIZON)
    return timing / timing.sum(axis=1, keepdims=True)


def _percentiles(draws: Amounts, actual: Amounts) -> Amounts:
    return (1 - np.sign(draws - actual).mean(axis=1)) / 2


def _shared(triangles: Triangles, before: Amounts, after: Amounts, actual: Amounts) -> float:
    """The normal scores of two forecasts of one line and valuation have correlation shared × a₁ × a₂.

    Each a² is the share of its forecast's variance that the drift adds, judged by the 90 % intervals.
    """
    scores = ndtri(_percentiles(after, actual).clip(1 / DRAWS, 1 - 1 / DRAWS))
    narrow, wide = (np.ptp(np.quantile(draws, [0.05, 0.95], axis=1), axis=0) for draws in (before, after))
    loadings = np.sqrt(1 - np.divide(narrow, wide, out=np.ones(len(scores)), where=wide > narrow) ** 2)
    terms = pd.DataFrame({"scores": scores, "loadings": loadings})
    sums = terms.groupby([list(triangles.lines), triangles.valuation]).sum()
    observed, possible = (sums**2).sum() - (terms**2).sum()
    return float(np.clip(observed / possible, 0, 1)) if possible > FEWEST else usual_share()
