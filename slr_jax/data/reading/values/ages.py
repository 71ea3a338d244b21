"""Developments written as numbers to ages in months."""

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.reading.formats.cells import Column, quoted, without_clock
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.values.times import Months
from slr_jax.data.reading.words.periods import calendar_period, counts_after, development_number, stated_unit
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.periods import GRAIN_NAMES


def is_calendar(records: Records, held: Mask) -> bool:
    """Whether the developments name calendar periods: as years or dates, or by the numbers of numbered origins."""
    column = without_clock(records.development)
    if column.where(calendar_period).mean() > 0.5:
        return True
    axes = (records.origin.distinct, column.distinct)
    if not all(text.isdecimal() and len(text) < 4 for texts, _ in axes for text in texts):
        return False
    origin, period = (np.array(texts, dtype=int)[codes][held] for texts, codes in axes)
    upper_right = (period >= origin).all() and {*origin[period == origin]} == {*origin[period == period.max()]}
    return bool(upper_right and len({*origin[period == origin]}) > 1)


def counted_ages(
    records: Records, starts: Months, origin_months: int, held: Mask, moved: Mask, options: Options
) -> tuple[Months, int]:
    """Each row's age, and the months between developments. A count from 0 has its first period at 0."""
    column = records.development
    texts, codes = column.distinct
    numbers = _numbers(column)
    unit = options.development_unit or stated_unit(texts[0]) or records.unit
    if (numbers % 1).any():
        numbers, unit = _whole_months(column, numbers * (unit or 12)), 1
    counts = numbers.astype(np.int64)
    counted = counts[counts >= 0]
    lowest = int(counted.min()) if len(counted) else 1
    spacing = int(np.gcd.reduce(counted - lowest)) or (lowest if lowest in (3, 6, 12) else 1)
    in_months = spacing % 3 == 0 and (len(counted) > 2 or lowest % 3 == 0 or spacing == 12)
    if in_months and not options.development_unit:
        unit = 1
    if unit is None:
        _refuse_uneven(column, counts)
        unit = _unit_of_staircase(starts, counts[codes], held, moved, origin_months)
    step = int(np.gcd(spacing, 12)) if unit == 1 and spacing % 3 == 0 else unit
    if not options.development_unit and (lowest == 0 or unit != origin_months):
        records.remarks.infer(f"development is read in {GRAIN_NAMES[unit]}s{', counted from 0' * (lowest == 0)}")
    ages = np.where(counts < 0, 0, counts * unit + (step if lowest == 0 else 0))
    return ages[codes], step


def _numbers(column: Column) -> NDArray[np.float64]:
    numbers = []
    for text in column.distinct[0]:
        number = development_number(text)
        if number is None or abs(number) > 1e9:
            raise column.error(
                column.first(text),
                f"{quoted(text)} is not a development. Write it as a lag, an age in months or a date.",
            )
        numbers.append(number)
    return np.array(numbers) + counts_after(column.distinct[0])


def _whole_months(column: Column, months: NDArray[np.float64]) -> NDArray[np.float64]:
    broken = np.abs(months - months.round()) > 0.05
    if broken.any():
        text = column.distinct[0][broken.argmax()]
        raise column.error(column.first(text), f"{quoted(text)} is not a whole number of months. Correct it.")
    return months.round()


def _refuse_uneven(column: Column, counts: Months) -> None:
    """12, 24, 37 are ages with a slip, not three of 37 periods."""
    if counts.min() > 2 and len(counts) < np.ptp(counts) / 2:
        text = column.distinct[0][np.argmax((counts - counts.min()) % 3 != 0)]
        raise column.error(
            column.first(text),
            f"{quoted(text)} is out of step with the other developments. Correct it, or pass --development-unit.",
        )


def _unit_of_staircase(starts: Months, counts: Months, held: Mask, moved: Mask, origin_months: int) -> int:
    """The origins' own period, unless each origin has 4 (or 2, 3, 6, 12) developments fewer than the one before."""
    origins, row_origin = np.unique(starts, return_inverse=True)
    for cells in (held, moved):
        last = np.full(len(origins), -1)
        np.maximum.at(last, row_origin[cells], counts[cells])
        # A full rectangle shows no staircase until the zeros that fill its future are set aside.
        if len({*last[last >= 0]}) > 1:
            break
    reached = last >= 0
    on_diagonal = reached & (np.arange(len(last)) >= np.flatnonzero(last == last.max())[-1])
    for unit in (6, 3, 1):
        ends = origins + unit * last
        open_origins = reached & (last < last.max())
        # The last origin that has run its course may have done so before the valuation.
        steps = on_diagonal & (open_origins | (ends == ends.max()))
        if unit < origin_months and steps.sum() >= 2 + (origin_months == 2 * unit) and not np.ptp(ends[steps]):
            return unit
    return origin_months
