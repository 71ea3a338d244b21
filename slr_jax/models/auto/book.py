"""Pools laid end to end, so that a thousand lone triangles are projected as quickly as one line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.pools import Members


@dataclass(frozen=True, eq=False)
class Book:
    """Pools that share a grid and a valuation, and that all use case reserves or all do not."""

    triangles: Triangles
    """A triangle that lends its past to several pools is there once for each."""
    sizes: NDArray[np.intp]
    wanted: Mask
    labels: Sequence[str]
    """Of the wanted triangles."""
    reported: bool

    @property
    def years(self) -> float:
        """The length of a development period."""
        return self.triangles.periods.development_months / 12

    @cached_property
    def influence(self) -> Amounts:
        """Each triangle's weight in its pool's averages: the share of its cells that hold a payment."""
        paid = self.triangles.incremental
        return ((np.abs(paid) > 0).sum(axis=(1, 2)) + 1) / ((~np.isnan(paid)).sum(axis=(1, 2)) + 1)

    def pooled(self, values: Amounts) -> Amounts:
        """For each triangle, the sum over its pool."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes).repeat(self.sizes, axis=0)

    def rates(self, cells: Amounts, exposure: Amounts) -> Amounts:
        """By (triangle, development): the pool's amount per unit of exposure, leaning on the one before where thin."""
        weight = ratio(self.influence * (exposure > 0).sum(axis=1), exposure.sum(axis=1))[:, None] * (exposure > 0)
        known = ~np.isnan(cells)
        amount = self.pooled(np.einsum("ti,tij->tj", weight, np.where(known, cells, 0.0)))
        volume = self.pooled(np.einsum("ti,tij->tj", weight * exposure, known))
        rates = ratio(amount, volume)
        for dev in range(1, rates.shape[1]):
            imagined = (dev > 1) | (volume[:, dev] == 0)
            before = CONSTANTS.pattern_decay**self.years * rates[:, dev - 1]
            rates[:, dev] = (amount[:, dev] + imagined * before) / (volume[:, dev] + imagined)
        return rates


def books(pools: Sequence[Members]) -> Iterator[Book]:
    alike: dict[object, list[Members]] = {}
    for members in pools:
        pooled = members.triangles
        alike.setdefault((pooled.periods, pooled.valuation[0], members.reported), []).append(members)
    return map(_book, alike.values())


def _book(pools: Sequence[Members]) -> Book:
    cumulative, incremental, reported, premium, valuation = (
        np.concatenate([getattr(members.triangles, name) for members in pools])
        for name in ("cumulative", "incremental", "reported", "premium", "valuation")
    )
    places, periods = [str(place) for place in range(len(premium))], pools[0].triangles.periods
    triangles = from_cells(
        places, periods, cumulative, cumulative=True, valuation=valuation, reported=reported, premium=premium
    )
    return Book(
        replace(triangles, incremental=incremental),
        np.array([len(members.triangles) for members in pools]),
        np.concatenate([np.arange(len(members.triangles)) < members.wanted for members in pools]),
        [label for members in pools for label in members.triangles.labels[: members.wanted]],
        pools[0].reported,
    )


def ratio(numerator: Amounts, denominator: Amounts) -> Amounts:
    """The quotient, or zero where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
