"""The one-year claims development result, from the draws of any model."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.risk.basis import Basis
from slr_jax.risk.estimators import checked_levels, tail_measures, thin_tail_note
from slr_jax.risk.measures import Levels
from slr_jax.risk.news import News
from slr_jax.risk.payments import Payments, payments_of
from slr_jax.risk.rows import Figures, Row, checked_by, ratio, reserve_figures, rows, table
from slr_jax.triangles.container import Amounts

LEAST_DRAWS_A_CELL = 10
TOO_FEW_DRAWS = (
    f"the one-year view needs {LEAST_DRAWS_A_CELL} draws for each figure that the next year brings: fit with more"
)


def one_year(
    fit: Fit,
    levels: Levels = 0.995,
    *,
    by: Literal["triangle", "origin", "total"] = "triangle",
    basis: Basis | None = None,
) -> pd.DataFrame:
    """How far the expected ultimate may move in the next twelve months.

    The claims development result is today's expected ultimate less next year's.

    Args:
        fit: A fit of any model.
        levels: One or more probabilities, such as 0.995.
        by: Rows for each `"triangle"` or `"origin"`, or only for the `"total"`.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table in which `one_year_sd` is that result's sd, and `emerged` is that over the `sd` of the whole run-off.
        `var` and `es` are of the loss: the rise in the ultimate.
    """
    chosen = checked_levels(levels)
    each = payments_of(fit, basis)
    parts = rows(each, checked_by(by), partial(one_year_figures, News(each)))
    columns = ["level", "mean", "sd", "one_year_sd", "emerged", "var", "var_error", "es", "es_error"]
    return table((record for row in parts for record in _records(row, chosen)), by, columns)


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


def one_year_figures(news: News, payments: Payments, by: str) -> Figures:
    figures = reserve_figures(payments, by)
    return figures | {"loss": revisions(figures["draws"], news.of(payments))}


def _records(row: Row, levels: list[float]) -> Iterator[dict[str, Any]]:
    loss, sd = row.figures["loss"], row.sd
    # Both sds are of the same draws, so most of their simulation error cancels, and the ratio cannot pass 1.
    emerged = ratio(loss.std(), row.figures["draws"].std())
    one_year_sd = emerged * sd if np.isfinite(emerged) else loss.std()
    starved = TOO_FEW_DRAWS if np.isnan(one_year_sd) and row.head["status"] != "unsupported" else ""
    for level in levels:
        yield row.head | {
            "level": level,
            "mean": row.figures["mean"],
            "sd": sd,
            "one_year_sd": one_year_sd,
            "emerged": emerged,
            **tail_measures(loss, level, centred=True),
            "note": joined(starved or thin_tail_note(loss, level), row.note),
        }
