"""The grid of origin and development periods that a batch of triangles shares.

Time is a count of months: `12 * year + month - 1` is the instant at which that month starts, so the end of 1997 is
`12 * 1998`. Origins that are merely numbered 1, 2, 3 are the years 1, 2, 3.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

GRAIN_NAMES = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}


@dataclass(frozen=True)
class Periods:
    """Origins in ascending order, and evenly spaced developments."""

    origin_starts: tuple[int, ...]
    developments: int
    origin_months: int = 12
    development_months: int = 12
    first_age: int = 12
    """Months from the start of an origin to the end of its first development period."""

    @classmethod
    def annual(cls, first_year: int, origins: int, developments: int) -> "Periods":
        return cls(tuple(12 * year for year in range(first_year, first_year + origins)), developments)

    @property
    def grain(self) -> str:
        """Such as "year", or "year/quarter" for yearly origins with quarterly development."""
        return "/".join(dict.fromkeys(GRAIN_NAMES[months] for months in (self.origin_months, self.development_months)))

    @property
    def ages(self) -> NDArray[np.int64]:
        """Months from the start of an origin to the end of each development period."""
        return self.first_age + self.development_months * np.arange(self.developments)

    @property
    def cell_ends(self) -> NDArray[np.int64]:
        """The instant at which each (origin, development) cell is valued."""
        return np.asarray(self.origin_starts)[:, None] + self.ages

    @property
    def origin_labels(self) -> list[int] | list[str]:
        return period_labels(list(self.origin_starts), self.origin_months)

    @property
    def development_labels(self) -> list[int]:
        return list(range(1, self.developments + 1))


def period_labels(starts: list[int], months: int) -> list[int] | list[str]:
    """Calendar years as numbers; other periods as 2019H1, 2019Q3, 2019-07, or 2019-07/2020-06 off the calendar."""
    if months == 12 and all(start % 12 == 0 for start in starts):
        return [start // 12 for start in starts]
    return [_period_name(start, months) for start in starts]


def valuation_label(instant: int) -> str:
    """The month that ends at this instant, such as 1997-12."""
    return _month_name(instant - 1)


def _period_name(start: int, months: int) -> str:
    year, month = divmod(start, 12)
    if months == 1:
        return _month_name(start)
    if months in (3, 6) and month % months == 0:
        return f"{year}{'Q' if months == 3 else 'H'}{month // months + 1}"
    return f"{_month_name(start)}/{_month_name(start + months - 1)}"


def _month_name(start: int) -> str:
    return f"{start // 12}-{start % 12 + 1:02d}"
