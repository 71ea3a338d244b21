"""The one-year claims development result, from the draws of any model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.models.blend import emergence
from slr_jax.models.blend.revisions import LEAST_DRAWS_A_CELL, revisions
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.results.summary import FITTED
from slr_jax.risk.basis import Basis
from slr_jax.risk.estimators import checked_levels, tail_measures, thin_tail_note
from slr_jax.risk.measures import Levels
from slr_jax.risk.payments import Payments, payments_of
from slr_jax.risk.rows import Figures, Row, checked_by, ratio, reserve_figures, rows, table

TOO_FEW_DRAWS = (
    f"the one-year view needs {LEAST_DRAWS_A_CELL} draws for each figure that the next year brings: fit with more"
)


class News:
    """What a model will have seen a year from now, draw by draw."""

    def __init__(self, each: Sequence[Payments]) -> None:
        self._of_groups: dict[str, Amounts] = {}
        for payments in each:
            if group := _group(payments):
                self._of_groups[group] = self._of_groups.get(group, 0.0) + _standing(*_next_year(payments))

    def of(self, payments: Payments) -> Amounts:
        """(figure, draw): a triangle's payments and case reserves, and how those of the rest of its pool turn out."""
        figures, group = _next_year(payments), _group(payments)
        return np.concatenate([*figures, self._of_groups[group] - _standing(*figures)] if group else figures)


def _group(payments: Payments) -> str:
    groups = payments.fit._forecast.groups
    return groups[payments.index] if groups and payments.fit.status[payments.index] in FITTED else ""


def _next_year(payments: Payments) -> tuple[Amounts, Amounts]:
    """The next year's payments by (cell, draw), and the case reserves at its end by (origin, draw)."""
    next_year = payments.fit.triangles.periods.cell_ends[payments.cells] <= payments.valuation + 12
    paid, drawn = payments.cell_draws(next_year).astype(float, order="C"), payments.fit._forecast.next_case
    if drawn is None or np.isnan(drawn[payments.index]).any():
        return paid, paid[:0]
    return paid, drawn[payments.index].reshape(paid.shape[1], -1).T.astype(float)


def _standing(paid: Amounts, case: Amounts) -> Amounts:
    """Where each draw ranks in payments and in reported losses. Ranks keep one wild company from speaking for all."""
    from scipy.stats import rankdata

    return rankdata([paid.sum(axis=0), paid.sum(axis=0) + case.sum(axis=0)], axis=1)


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
    return one_year_of(payments_of(fit, basis), chosen, by)


def one_year_of(each: Sequence[Payments], levels: Sequence[float], by: str) -> pd.DataFrame:
    parts = rows(each, checked_by(by), partial(one_year_figures, News(each)))
    columns = ["level", "mean", "sd", "one_year_sd", "emerged", "var", "var_error", "es", "es_error"]
    return table((record for row in parts for record in _records(row, levels)), by, columns)


def one_year_figures(news: News, payments: Payments, by: str) -> Figures:
    figures, seen = reserve_figures(payments, by), news.of(payments)
    return figures | {"loss": revisions(figures["draws"], seen) * _to_methods_share(payments, by, seen)}


def _to_methods_share(payments: Payments, by: str, seen: Amounts) -> Amounts | float:
    """By row, the scale at which as much of a blend emerges as of its methods. That is known only undiscounted."""
    if (shares := emergence.shares_of(payments.fit, payments.label, by == "origin")) is None:
        return 1.0
    draws = reserve_figures(replace(payments, basis=Basis()), by)["draws"]
    one_year_sd = revisions(draws, seen).std(axis=1)
    return np.divide(shares * draws.std(axis=1), one_year_sd, out=np.ones(len(one_year_sd)), where=one_year_sd > 0)[
        :, None
    ]


def _records(row: Row, levels: Sequence[float]) -> Iterator[dict[str, object]]:
    loss, sd = row.figures["loss"], row.sd
    # Both sds are of the same draws, so most of their simulation error cancels, and the ratio cannot pass 1.
    emerged = ratio(loss.std(), row.figures["draws"].std())
    one_year_sd = emerged * sd if np.isfinite(emerged) else loss.std()
    starved = TOO_FEW_DRAWS if np.isnan(one_year_sd) and row.head["status"] != "unsupported" else ""
    for level, measures in zip(levels, tail_measures(loss, levels, centred=True), strict=True):
        yield row.head | {
            "level": level,
            "mean": row.figures["mean"],
            "sd": sd,
            "one_year_sd": one_year_sd,
            "emerged": emerged,
            **measures,
            "note": joined(starved or thin_tail_note(loss, level), row.note),
        }
