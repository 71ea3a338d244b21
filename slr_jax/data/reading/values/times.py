"""Columns of periods or dates to arrays, in calendar or fiscal years.

What one cell leaves open, the whole column may settle.
"""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from slr_jax.data.reading.formats.cells import TEXT, Column, quoted, without_clock
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks, say
from slr_jax.data.reading.words.periods import calendar_period, full_year, serial_date, split_year, stated_unit
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.periods import GRAIN_NAMES
from slr_jax.data.triangles.spellings import DAY, Period, parse_period

Months = NDArray[np.int64]

DAY_AND_MONTH = re.compile(r"\d\d?([ ./-])\d\d?[ ./-]\d\d(?:\d\d)?\b.*")
YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)[ ./-]?0?([1-4])")


@dataclass(frozen=True)
class Times:
    """A column of periods of one length, or of dates."""

    column: Column
    months: int
    start: Months
    day: NDArray[np.int8]
    on_first_days: bool
    on_last_days: bool

    @property
    def on_any_day(self) -> bool:
        return self.months == DAY and not (self.on_first_days or self.on_last_days)

    @property
    def are_years(self) -> bool:
        """Whether they only name years, and so leave open in which month a year starts."""
        return self.months == 12 and not (self.start % 12).any() and self.start.min() >= 12 * 1800


def read_times(columns: Sequence[Column], remarks: Remarks, options: Options, *, any_day: bool) -> list[Times]:
    """Parse columns that share an order of day and month. Unless `any_day`, dates are expected to mark periods."""
    plain = [
        _respelled(column, remarks.place) for column in _with_parts_named(list(map(without_clock, columns)), remarks)
    ]
    day_first = _day_first(plain, remarks.place, any_day) if options.day_first is None else options.day_first
    times = [_times(original, column, day_first) for original, column in zip(columns, plain, strict=True)]
    numbered = all(axis.months == 12 and axis.start.max() < 12 * 1000 for axis in times)
    if numbered and (months := stated_unit(columns[0].heading)) and months != 12:
        remarks.infer(f"the origins count {GRAIN_NAMES[months]}s, as their heading says")
        return [replace(axis, months=months, start=12 + (axis.start // 12 - 1) * months) for axis in times]
    return times


def _with_parts_named(columns: list[Column], remarks: Remarks) -> list[Column]:
    """202201 to 202204 are quarters if the heading says so, or if the next is 202301. Likewise half-years."""
    numbered = [column for column in columns if all(map(YEAR_AND_PART.fullmatch, column.distinct[0]))]
    texts = {text for column in numbered for text in column.distinct[0]}
    years, parts = {text[:4] for text in texts}, {text[-1] for text in texts}
    shown = len(numbered) == len(columns) and len(years) > 1 and len(parts) > 1
    short = len(texts) > 1 and all(len(text) == 5 for text in texts)
    halves = parts == {"1", "2"} and len(texts) > 2
    seen = (6 if halves else 3) if short or (shown and (halves or len(parts) > 2)) else None
    stated = [stated_unit(column.heading) for column in numbered]
    named = list(columns)
    for column, unit in zip(numbered, stated, strict=True):
        months = (
            unit if unit in (1, 3, 6) else next((other_unit for other_unit in stated if other_unit in (3, 6)), seen)
        )
        if months == 3 or (months == 6 and parts <= {"1", "2"}):
            distinct, codes = column.distinct
            spelled = [f"{text[:4]}{'H' if months == 6 else 'Q'}{text[-1]}" for text in distinct]
            remarks.infer(f"{distinct[0]} is read as {spelled[0]}")
            named[columns.index(column)] = replace(column, text=pa.array(spelled, TEXT).take(codes))
    return named


def _times(original: Column, column: Column, day_first: bool) -> Times:
    texts, codes = column.distinct
    periods: list[Period] = []
    for text in texts:
        period = parse_period(text, day_first=day_first)
        if period is None and not DAY_AND_MONTH.fullmatch(text):
            period = calendar_period(text)
        if period is None:
            order = f" with the {'day' if day_first else 'month'} first" if DAY_AND_MONTH.fullmatch(text) else ""
            problem = f"{quoted(text)} is not a period or a date{order}" if text else "the cell is empty"
            raise column.error(column.first(text), f"{problem}. Write it as 2019, 2019Q1, 2019-03 or 2019-03-31.")
        periods.append(period)
    start, months, day = np.array(periods).T
    if len(set(months)) > 1:
        usual = months[codes] == np.bincount(months[codes]).argmax()
        odd, other = original[usual.argmin()], original[usual.argmax()]
        raise column.error(
            usual.argmin(), f"{quoted(odd)} is not the same kind of period as {quoted(other)}. Write them all alike."
        )
    last_days = all(period.months == DAY and period.ends_month for period in periods)
    return Times(original, int(months[0]), start[codes], day.astype(np.int8)[codes], bool((day == 1).all()), last_days)


def _respelled(column: Column, place: str) -> Column:
    """Rewrite the spellings that mean something only if every cell has them."""
    texts, codes = column.distinct
    if all(map(split_year, texts)):
        spelled = [str(split_year(text)) for text in texts]
        reading = "a year, under the number of its first part"
    elif all(map(serial_date, texts)):
        spelled = [serial_date(text) or text for text in texts]
        reading = f"a spreadsheet's number for {spelled[0]}"
    elif all(re.fullmatch(r"FY ?'?\d\d", text) for text in texts) or _cross_the_century(texts):
        spelled = [str(full_year(text[-2:])) for text in texts]
        reading = spelled[0]
    else:
        return column
    say(place, f"{texts[0]} is read as {reading}.")
    return replace(column, text=pa.array(spelled, TEXT).take(codes))


def _cross_the_century(texts: list[str]) -> bool:
    if not all(re.fullmatch(r"\d\d?", text) for text in texts):
        return False
    numbers = sorted(map(int, texts))
    return numbers[0] == 0 and numbers[-1] == 99 and bool(np.diff(numbers).max() > 40)


def _day_first(columns: Sequence[Column], place: str, any_day: bool) -> bool:
    cells = [(column, text) for column in columns for text in column.distinct[0] if DAY_AND_MONTH.fullmatch(text)]
    by_day, by_month = ([parse_period(text, day_first=order) for _, text in cells] for order in (True, False))
    if by_day == by_month:
        return True
    evidence = by_month.count(None) - by_day.count(None)
    if not evidence and not any_day:
        first_days = [all(period and period.day == 1 for period in reading) for reading in (by_day, by_month)]
        evidence = first_days[0] - first_days[1]
    if not evidence and None not in by_day and all("." in text for _, text in cells):
        evidence = 1
    if not evidence:
        column, text = next(cell for cell, one, other in zip(cells, by_day, by_month, strict=True) if one != other)
        raise column.error(
            column.first(text),
            f"the dates, such as {quoted(text)}, do not show whether the day or the month comes first. "
            "Pass --day-first or --month-first.",
        )
    say(place, f"dates are read with the {'day' if evidence > 0 else 'month'} first.")
    return evidence > 0


def period_starts(instants: Months, months: int, options: Options) -> Months:
    """The start of the period of so many months that each instant lies in."""
    return instants - (instants - (options.year_start or 0)) % months


def in_fiscal_years(
    origin: Times, valued: list[Times], moved: Mask, remarks: Remarks, options: Options, *, payments: bool
) -> list[Times]:
    """The origins and any calendar periods, with those that only name years moved to the month in which years start.

    2019/20 starts in 2019. A plain 2020 ends in 2020, unless the dates beside it show that it starts then.
    """
    times, label = [origin, *valued], origin.column[0]
    dated = [axis for axis in valued if not axis.are_years]
    if not any(axis.are_years for axis in times) or not moved.any():
        return times
    earliest = int((dated[0].start - origin.start)[moved].min()) if dated and origin.are_years else None
    start = options.year_start
    if start is None and earliest is not None and (split_year(label) or (label.startswith("FY") and earliest < 11)):
        last = int(dated[0].start[moved].max()) + max(dated[0].months, 1)
        if payments:
            start = _start_from_payments(earliest, last) if split_year(label) or earliest < 0 else 0
        elif split_year(label) and earliest >= 12 and not ((dated[0].start[moved] + 1 - last) % 12).any():
            start = last % 12
        if start:
            remarks.infer(f"years are read as ending in {calendar.month_name[start]}", "Otherwise pass --year-end.")
    if not start:
        return times

    def shifted(axis: Times) -> Times:
        starts_in_its_year = split_year(axis.column[0]) or (earliest is not None and earliest >= start)
        return replace(axis, start=axis.start + start - 12 * (not starts_in_its_year))

    return [shifted(axis) if axis.are_years else axis for axis in times]


def _start_from_payments(earliest: int, end: int) -> int:
    """The month after the extract's end, if the first payments follow soon. Otherwise the quarter that they fall in.

    `earliest` counts months from January of an origin's own number. The cells depend only on the valuation.
    """
    if (earliest - end) % 12 <= 3 and end % 12 and earliest - (earliest - end) % 12 < 12:
        return end % 12
    quarter = int(np.clip(earliest - earliest % 3, -9, 9))
    return (quarter or earliest) % 12
