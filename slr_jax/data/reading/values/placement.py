"""Where each row lies on a grid of periods, and the errors for rows that cannot lie on one."""

from dataclasses import dataclass

import numpy as np

from slr_jax.data.reading.formats.cells import Column, Positions, quoted
from slr_jax.data.reading.values.times import Months
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.limits import MAX_PERIODS
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError


@dataclass(frozen=True)
class Placement:
    periods: Periods
    origin: Positions
    """Each row's position on the grid. A row with no amount in a cell may lie outside it."""
    development: Positions
    held: Mask
    """The rows that hold a cell."""
    payments_end: int | None = None
    """For dated payments, the instant up to which all are known."""
    book_start: int = 0
    """The instant at which business began, if that was inside the first origin."""


def check_span(column: Column, periods: Months, held: Mask, what: str, limit: int = MAX_PERIODS) -> None:
    """Blame the row that lies furthest from the rest."""
    count = int(np.ptp(periods[held])) + 1
    if count > limit:
        raise span_error(column, np.where(held, np.abs(periods - np.median(periods[held])), -1).argmax(), count, what)


def span_error(column: Column, at: int | np.integer, count: int, what: str) -> InputError:
    return column.error(
        at,
        f"{quoted(column[int(at)])} makes {count:,} {what}, and the limit is {MAX_PERIODS}. "
        "Correct it if it is mistyped; otherwise use fewer or longer periods.",
    )


def refuse_early(origin: Column, development: Column, early: Mask) -> None:
    if early.any():
        at = early.argmax()
        row = origin.locate(int(at)).rpartition(", column")[0]
        raise InputError(
            f"{row}, column {development.heading or development[at]}: development {development[at]} comes before "
            f"its origin, {origin[at]}. Correct one of them."
        )
