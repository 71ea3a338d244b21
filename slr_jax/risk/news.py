"""What a model will have seen a year from now, draw by draw."""

from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.results.summary import FITTED
from slr_jax.risk.payments import Payments


class News:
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
