"""What a reserve is held against: the plain chain ladder, and expected losses by the Cape Cod method.

They are worked out in NumPy for a whole batch at once, so that a summary compiles nothing.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, held_cells, last_true, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.exposure import whole_period_premium

NEIGHBOURS = 4


class Reserves(NamedTuple):
    """A fit's undiscounted means, by (triangle, origin)."""

    whole: Amounts
    tail: Amounts
    """The part that is paid after the last development period."""

    @property
    def within(self) -> Amounts:
        return self.whole - self.tail


class Yardsticks:
    def __init__(self, triangles: Triangles) -> None:
        self.triangles = triangles
        self.open: Mask = triangles.future.max(axis=2)
        self.paid: Amounts = np.abs(triangles.latest).sum(axis=1)
        """By triangle: the size against which an amount is slight."""
        premium = whole_period_premium(triangles).premium
        self.premium: Amounts = np.where(own_origins(triangles) & (premium > 0), premium, np.nan)
        self.volume: Amounts = np.where((premium > 0).any(axis=1, keepdims=True), self.premium, 1.0)
        """By (triangle, origin): the premium, or the same for all where there is none."""
        self._last = last_true(held_cells(triangles))

    @cached_property
    def paid_share(self) -> Amounts:
        """By (triangle, origin): how much of what it pays up to the last development is paid so far."""
        return self._share_reached(self.triangles.cumulative)

    @cached_property
    def chain_ladder(self) -> Amounts:
        """The reserves by (triangle, origin)."""
        return self.triangles.latest * (1 / self.paid_share - 1)

    @cached_property
    def expected_losses(self) -> Amounts:
        """The reserves by (triangle, origin), at the loss ratio of paid to date over used-up volume."""
        priced = own_origins(self.triangles) & ~np.isnan(self.volume)
        paid, used = (
            np.sum(amounts, axis=1, where=priced, keepdims=True)
            for amounts in (self.triangles.latest, self.volume * self.paid_share)
        )
        return np.where(priced, paid / used * self.volume * (1 - self.paid_share), self.chain_ladder)

    @cached_property
    def usual_reserves(self) -> Amounts:
        """By (triangle, origin): the unpaid share of the neighbours' ultimates, which no fault in the origin moves."""
        return np.nan_to_num(among_neighbours(self.triangles.latest / self.paid_share) * (1 - self.paid_share))

    def chain_ladder_without(self, excess: Amounts) -> Amounts:
        """Each triangle's reserve, had its cells paid so much less."""
        latest = self.triangles.latest - excess.sum(axis=2)
        return (latest * (1 / self._share_reached(self.triangles.cumulative - excess.cumsum(axis=2)) - 1)).sum(axis=1)

    def _share_reached(self, cumulative: Amounts) -> Amounts:
        pattern = np.pad(volume_factors(cumulative), ((0, 0), (1, 0)), constant_values=1.0).cumprod(axis=1)
        return np.where(self.open, np.take_along_axis(pattern, self._last, axis=1) / pattern[:, -1:], 1.0)


def volume_factors(cumulative: Amounts) -> Amounts:
    """By (triangle, link). A factor that is undefined or not positive is 1."""
    start, end = cumulative[..., :-1], cumulative[..., 1:]
    linked = (start >= 0) & ~np.isnan(end)
    opening, closing = (np.where(linked, amounts, 0.0).sum(axis=1) for amounts in (start, end))
    return np.divide(closing, opening, out=np.ones_like(opening), where=(opening > 0) & (closing > 0))


def among_neighbours(values: Amounts) -> Amounts:
    """By (triangle, origin): the median of the values of the nearest origins, or NaN if fewer than two have one."""
    places = np.arange(values.shape[1])
    nearest = np.argsort(np.abs(places[:, None] - places), axis=1, kind="stable")[:, 1 : NEIGHBOURS + 1]
    return median_of_known(values[:, nearest], axis=2, least=2)


def median_of_known(values: Amounts, axis: int, least: int = 1) -> Amounts:
    """As `np.nanmedian`, which is slow over a short axis and warns of empty ones."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    count, ordered = (~np.isnan(values)).sum(axis, keepdims=True), np.sort(values, axis)
    low, high = (np.take_along_axis(ordered, place, axis) for place in ((count - 1) // 2, count // 2))
    return np.where(count >= least, (low + high) / 2, np.nan).squeeze(axis)


def times_apart(first: Amounts, second: Amounts, times: float) -> Mask:
    """Whether one is more than so many times the other, or of the other sign."""
    return np.abs(first - second) > (1 - 1 / times) * np.maximum(np.abs(first), np.abs(second))
