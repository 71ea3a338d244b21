"""Books simulated claim by claim, so that their triangles follow no model's assumptions.

A claim occurs, is reported after an exponential delay, makes some partial payments, and is settled by a last and
larger one. Large claims stay open longer. An open claim's case reserve is what it has still to pay, times the book's
adequacy and an error of its own that fades as settlement nears.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined

FIRST_YEAR = 2001
LOSS_RATIO = 0.7
"""Of the expected losses at the prices of the day on which they occur."""
SLOWER_IF_LARGE = 0.2
"""The time to settle grows as this power of a claim's size."""


@dataclass(frozen=True)
class Book:
    """A square of origins and developments, valued at the end of its last origin."""

    months: int = 3
    """The grain: 1, 3, 6 or 12."""
    origins: int = 24
    claims: float = 100
    """Expected in a year, at the start."""
    severity: float = 10_000
    """The mean of a claim's log-normal size, at the start's prices."""
    severity_cv: float = 3
    partial_payments: float = 2
    """Expected of a claim before the payment that settles it."""
    years_to_report: float = 0.25
    years_to_settle: float = 1.5
    """Expected from its report, for a claim of the mean size."""
    growth: float = 0
    """Yearly, in the number of claims."""
    inflation: float = 0
    """Yearly, up to the day of each payment."""
    adequacy: float = 0.8
    """Case reserves over what the open claims have still to pay, on average."""
    case_error: float = 0.7
    """The sd of the logarithm of a claim's first case reserve about that."""
    adequacy_change: float = 0
    """The share by which adequacy rises, evenly, over the last `years_of_change` before the valuation."""
    years_of_change: float = 3

    @property
    def periods(self) -> Periods:
        starts = tuple(12 * FIRST_YEAR + self.months * origin for origin in range(self.origins))
        return Periods(starts, self.origins, self.months, self.months, self.months)


class _Claims(NamedTuple):
    """Times are in years from the start of the first origin."""

    month: NDArray[np.int64]
    reported: Amounts
    settled: Amounts
    size: Amounts
    error: Amounts
    """Standard normal."""


def simulate(books: Sequence[Book], seed: int = 0, *, reported: bool = True, premium: bool = False) -> Triangles:
    """One independent triangle for each book, with the rest of its square as outcomes. They share a grain.

    A book's claims depend on the seed, its place in the list and its span in months, but not on its grain or its
    case reserves. Payments after the last development are in neither the triangle nor its outcomes.
    """
    return combined(
        [
            _triangle(f"book {place + 1}", book, np.random.default_rng([seed, place]), reported, premium)
            for place, book in enumerate(books)
        ]
    )


def _triangle(label: str, book: Book, random: np.random.Generator, reported: bool, premium: bool) -> Triangles:
    middles = (np.arange(book.origins * book.months) + 0.5) / 12
    expected = book.claims / 12 * (1 + book.growth) ** middles
    claims = _claims(book, expected, random)
    origin = claims.month // book.months

    owner, times, amounts = _payments(book, claims, random)
    development = (12 * times // book.months).astype(int) - origin[owner]
    paid = np.zeros((len(origin), book.origins + 1))
    np.add.at(paid, (owner, np.clip(development, 0, book.origins)), amounts)
    unpaid = paid[:, :0:-1].cumsum(axis=1)[:, ::-1]

    def by_origin(of_claims: Amounts) -> Amounts:
        square = np.zeros((1, book.origins, book.origins))
        np.add.at(square[0], origin, of_claims)
        return square

    increments = by_origin(paid[:, :-1])
    charged = expected * book.severity * (1 + book.inflation) ** middles / LOSS_RATIO
    return from_cells(
        [label],
        book.periods,
        increments,
        cumulative=False,
        valuation=book.periods.origin_starts[-1] + book.months,
        reported=increments.cumsum(axis=2) + by_origin(unpaid * _held(book, claims)) if reported else None,
        premium=charged.reshape(book.origins, book.months).sum(axis=1) if premium else None,
    )


def _claims(book: Book, expected: Amounts, random: np.random.Generator) -> _Claims:
    month = np.repeat(np.arange(len(expected)), random.poisson(expected))
    count, variance = len(month), np.log1p(book.severity_cv**2)
    relative_size = random.lognormal(-variance / 2, np.sqrt(variance), count)
    reported = (month + random.random(count)) / 12 + random.exponential(book.years_to_report, count)
    settled = reported + random.gamma(2, book.years_to_settle / 2, count) * relative_size**SLOWER_IF_LARGE
    return _Claims(month, reported, settled, book.severity * relative_size, random.standard_normal(count))


def _payments(book: Book, claims: _Claims, random: np.random.Generator) -> tuple[NDArray[np.int64], Amounts, Amounts]:
    """The claim, time and amount of each payment. A settlement is on average twice a partial payment."""
    each = np.arange(len(claims.month))
    partial = np.repeat(each, random.poisson(book.partial_payments, len(each)))
    owner = np.append(partial, each)
    times = np.append(random.uniform(claims.reported[partial], claims.settled[partial]), claims.settled)
    weights = np.append(random.gamma(1, size=len(partial)), random.gamma(2, size=len(each)))
    shares = weights / np.bincount(owner, weights)[owner]
    return owner, times, claims.size[owner] * shares * (1 + book.inflation) ** times


def _held(book: Book, claims: _Claims) -> Amounts:
    """By (claim, development): the case reserve over what is still to pay, which is zero before the report."""
    ends = (claims.month[:, None] // book.months + np.arange(1, book.origins + 1)) * book.months / 12
    reported, settled = claims.reported[:, None], claims.settled[:, None]
    sd = book.case_error * np.sqrt(np.clip((settled - ends) / (settled - reported), 0, 1))
    changed = np.clip(1 + (ends - book.origins * book.months / 12) / book.years_of_change, 0, 1)
    adequacy = book.adequacy * (1 + book.adequacy_change * changed)
    return (reported < ends) * adequacy * np.exp(sd * claims.error[:, None] - sd**2 / 2)
