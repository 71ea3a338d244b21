"""One triangle's future payments: how much, for which origin, and when.

A source is a future cell or an origin's tail. Every figure that is reported is a weighted sum of sources, so that
discounting, inflation and grouping are each a matrix of weights.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask, future_cells, past_cells
from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.summary import FITTED
from slr_jax.risk.basis import Basis, as_drawn, discount_factors, general_terms, some_of
from slr_jax.risk.rates import Curve
from slr_jax.risk.reordering import Order, Reordering, reordering_of
from slr_jax.risk.tail import Decay, fitted_decay, tail_pattern

Positions = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Payments:
    fit: Fit
    index: int
    basis: Basis
    """That of the whole fit."""
    origins: Positions
    """The triangle's own origins."""
    last_development: int
    stored: Positions
    """Where its future cells are among those of the fit's draws."""
    reordering: Reordering | None = None
    """That of the whole fit, if the basis has a correlation."""
    _whole: dict[bool, Amounts] = field(default_factory=dict, init=False, repr=False)

    @property
    def label(self) -> str:
        return self.fit.triangles.labels[self.index]

    @cached_property
    def terms(self) -> Basis:
        """The discount, inflation and tail of this triangle."""
        return self.basis.by_triangle.get(self.label) or general_terms(self.basis)

    @property
    def order(self) -> Order | slice:
        """Which of its draws falls in each draw of the total."""
        return self.reordering.orders.get(self.index, slice(None)) if self.reordering else slice(None)

    @cached_property
    def has_model_tail(self) -> bool:
        """A model may give a tail to only some of its triangles."""
        tail = self.fit._forecast.tail
        if tail is None:
            return False
        return bool(tail[self.index].any() if self.fit.status[self.index] in FITTED else not self.terms.tail)

    @cached_property
    def cells(self) -> tuple[NDArray[np.intp], ...]:
        return np.nonzero(self.fit.triangles.future[self.index])

    @cached_property
    def tail_factor(self) -> float | None:
        """The factor that the basis adds, if it adds one to this triangle."""
        if isinstance(self.terms.tail, str):
            return self._decay.factor if self._decay else None
        return self.terms.tail

    @property
    def has_tail(self) -> bool:
        return self.tail_factor is not None or self.has_model_tail

    @cached_property
    def source_origins(self) -> Positions:
        return np.concatenate([self.cells[0], self.origins]) if self.has_tail else self.cells[0]

    @cached_property
    def timing(self) -> tuple[Positions, Amounts]:
        """The instants at which the future periods end, and the share of each source paid in each: (source, period)."""
        periods = self.fit.triangles.periods
        months, ends = periods.development_months, periods.cell_ends[self.cells]
        sources, shares = np.arange(len(ends)), np.ones(len(ends))
        if self.has_tail:
            pattern = tail_pattern(self._decay, months)
            last = periods.cell_ends[self.origins, self.last_development]
            start = last + months * (np.maximum(self.valuation - last, 0) // months)
            sources = np.append(sources, np.repeat(len(ends) + np.arange(len(start)), len(pattern)))
            ends = np.append(ends, start[:, None] + months * np.arange(1, len(pattern) + 1))
            shares = np.append(shares, np.tile(pattern, len(start)))
        instants, period = np.unique(ends, return_inverse=True)
        schedule = np.zeros((len(self.source_origins), len(instants)))
        schedule[sources, period] = shares
        return instants, schedule

    @property
    def valuation(self) -> int:
        return int(self.fit.triangles.valuation[self.index])

    @cached_property
    def years(self) -> Amounts:
        """From the valuation to the middle of what is left of each period."""
        ends = self.timing[0] - self.valuation
        return (np.maximum(ends - self.fit.triangles.periods.development_months, 0) + ends) / 24

    def keys(self, by: str) -> Positions:
        """What the rows of `weights` stand for: origin positions, period ends, or 0 for the whole triangle."""
        return self.origins if by == "origin" else self.timing[0] if by == "calendar" else np.zeros(1, int)

    def weights(self, by: str, discounted: bool = True) -> Amounts:
        """(row, source): the value in each row of one unit of each source."""
        value = (1 + self.terms.inflation) ** self.years
        by_period = (
            self.timing[1].T * (value * discount_factors(self.terms, self.years) if discounted else value)[:, None]
        )
        if by == "calendar":
            return by_period
        return by_period.sum(axis=0) * (self.origins[:, None] == self.source_origins if by == "origin" else [[1.0]])

    def draws(self) -> Amounts:
        """(source, draw), chain after chain."""
        tail = self.fit._forecast.tail if self.has_model_tail else None
        cells = self.cell_draws().astype(float)
        return self._with_tail(cells, None if tail is None else _by_last_axis(tail[self.index]).astype(float))

    def cell_draws(self, chosen: Mask | slice = slice(None)) -> Floats:
        """(cell, draw) for some or all of its future cells, in the precision that the fit keeps them in."""
        future, stored = self.fit._forecast.future[self.index], self.stored[chosen]
        return _by_last_axis(future if len(stored) == future.shape[-1] else future[..., stored])

    def sums(self, by: str, discounted: bool = True) -> Amounts:
        """(row, draw). Most tables need those of the whole triangle, which are small enough to keep."""
        if by in ("origin", "calendar"):
            return self.weights(by, discounted) @ self.draws()
        discounted = discounted and bool(self.terms.discount)
        if discounted not in self._whole:
            self._whole[discounted] = self.weights(by, discounted) @ self.draws()
        return self._whole[discounted]

    def exact_means(self) -> Amounts | None:
        """By source, where the model has them."""
        moments = self.fit._forecast.moments
        if moments is None or np.isnan(moments.total_sd[self.index]):
            return None
        tail = moments.tail_mean[self.index][:, None] if self.has_model_tail else None
        return self._with_tail(moments.cell_mean[self.index][self.cells][:, None], tail)[:, 0]

    def exact_variances(self, by: str) -> Floats:
        """By row, or NaN where the model has none for this basis."""
        moments, rows = self.fit._forecast.moments, len(self.keys(by))
        if self.fit.status[self.index] == "no_losses":
            return np.zeros(rows)
        if moments is None or by == "calendar" or not as_drawn(self.terms):
            return np.full(rows, np.nan)
        return (moments.origin_sd[self.index, self.origins] if by == "origin" else moments.total_sd[[self.index]]) ** 2

    def _with_tail(self, cells: Amounts, model_tail: Amounts | None) -> Amounts:
        if model_tail is not None:
            return np.concatenate([cells, model_tail[self.origins]])
        if self.tail_factor is None:
            return cells
        latest = self.fit.triangles.latest[self.index, self.origins]
        at_last_development = latest[:, None] + (self.origins[:, None] == self.cells[0]) @ cells
        return np.concatenate([cells, (self.tail_factor - 1) * at_last_development])

    @cached_property
    def _decay(self) -> Decay | None:
        return fitted_decay(self.fit.triangles.cumulative[self.index, :, : self.last_development + 1])


def payments_of(fit: Fit, basis: Basis | None) -> list[Payments]:
    """Each triangle's payments, once the basis is known to suit them all."""
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a Fit, not a {type(fit).__name__}. Make one with slr.fit or slr.load.")
    if not isinstance(basis, Basis | None):
        raise InputError(f"{basis!r} is not a basis. Pass one such as slr.risk.Basis(discount=0.03).")
    basis = basis or Basis()
    check_labels(fit, basis.by_triangle, "The basis")
    past, (origins, developments) = past_cells(fit.triangles), future_cells(fit.triangles)
    stored = fit.triangles.future[:, origins, developments]
    last = np.where(past, np.arange(past.shape[2]), 0).max(axis=(1, 2)).tolist()
    each = [
        Payments(fit, index, basis, np.flatnonzero(known.any(axis=1)), last[index], np.flatnonzero(stored[index]))
        for index, known in enumerate(past)
    ]
    fitted = [triangle for triangle in each if fit.status[triangle.index] in FITTED]
    _check_tails([triangle for triangle in fitted if triangle.terms.tail])
    # The longest first, so that the term that is asked for is enough for all.
    curved = [triangle for triangle in fitted if isinstance(triangle.terms.discount, Curve)]
    for triangle in sorted(curved, key=lambda triangle: -triangle.years.max(initial=0)):
        check_reach(triangle.terms, triangle.years.max(initial=0), "the last payments fall")
    if basis.correlation is None:
        return each
    reordering = reordering_of(fit, basis.correlation, lambda at: each[at].sums("triangle")[0])
    return [replace(triangle, reordering=reordering) for triangle in each]


def check_labels(fit: Fit, labels: Iterable[str], place: str) -> None:
    if unknown := [label for label in labels if label not in fit.triangles.labels]:
        raise InputError(
            f"{place} names {unknown[0]!r}, which is no triangle of this fit. "
            f"Its triangles are {some_of(fit.triangles.labels)}."
        )


def check_reach(basis: Basis, years: float, event: str) -> None:
    if isinstance(curve := basis.discount, Curve) and curve.terms[-1] < years:
        raise InputError(
            f"{curve.name} ends at {curve.terms[-1]:g} years, but {event} {years:.4g} years after the "
            f"valuation. Extend it to a term of {np.ceil(years):g}, or discount at a flat rate."
        )


def _check_tails(extended: list[Payments]) -> None:
    if twice := [payments for payments in extended if payments.has_model_tail]:
        raise InputError(
            f"This {twice[0].fit.settings['model']} fit already has a tail for {twice[0].label}, and another would "
            "count it twice. Drop one."
        )
    if extended and not any(payments.has_tail for payments in extended):
        raise InputError(
            "No tail can be fitted: that takes three development factors above 1 that fall towards it. "
            "Give a factor instead, such as 1.05."
        )


def _by_last_axis(draws: Floats) -> Floats:
    chains, length, width = draws.shape
    return draws.reshape(chains * length, width).T
