"""Columns of periods or dates to arrays. What one cell leaves open, the whole column may settle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from slr_jax.reading.formats.cells import TEXT, Column, quoted
from slr_jax.reading.options import Options, say
from slr_jax.reading.words.headings import calendar_period
from slr_jax.triangles.spellings import DAY, Period, parse_period

Months = NDArray[np.int64]

DAY_AND_MONTH = re.compile(r"\d\d?([ ./-])\d\d?[ ./-]\d\d(?:\d\d)?\b.*")
SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
SERIALS = range(25_569, 73_051)
"""A spreadsheet's numbers for the days from 1970 to 2099."""


@dataclass(frozen=True)
class Times:
    """A column of periods of one length, or of dates."""

    column: Column
    months: int
    start: Months
    day: NDArray[np.int8]
    on_first_days: bool
    on_last_days: bool


def names_a_period(text: str) -> bool:
    return bool(parse_period(text) or calendar_period(text) or SERIAL.fullmatch(text) or _split_year(text))


def without_clock(column: Column) -> Column:
    """Times of day would make every cell distinct, and each distinct cell is parsed."""
    if not pc.any(pc.match_substring(column.text, ":")).as_py():
        return column
    return replace(column, text=pc.replace_substring_regex(column.text, r"[T ,]+\d\d?:\d\d.*$", ""))


def read_times(columns: Sequence[Column], place: str, options: Options, *, any_day: bool) -> list[Times]:
    """Parse columns that share an order of day and month. Unless `any_day`, dates are expected to mark periods."""
    plain = [_respelled(without_clock(column), place) for column in columns]
    day_first = _day_first(plain, place, any_day) if options.day_first is None else options.day_first
    return [_times(original, column, day_first) for original, column in zip(columns, plain, strict=True)]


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
    if all(map(_split_year, texts)):
        spelled, reading = [text[:4] for text in texts], "a year, under the number of its first part"
    elif all(re.fullmatch(r"(?:19|20)\d\d[1-4]", text) for text in texts) and len(texts) > 1:
        halves = {text[4] for text in texts} == {"1", "2"} and len(texts) > 2
        spelled = [f"{text[:4]}{'H' if halves else 'Q'}{text[4]}" for text in texts]
        reading = spelled[0]
    elif all(SERIAL.fullmatch(text) and int(text[:5]) in SERIALS for text in texts):
        spelled = [str(date(1899, 12, 30) + timedelta(int(text[:5]))) for text in texts]
        reading = f"a spreadsheet's number for {spelled[0]}"
    elif all(re.fullmatch(r"\d\d?", text) for text in texts) and _cross_the_century(texts):
        spelled = [str(1950 + (int(text) - 50) % 100) for text in texts]
        reading = spelled[0]
    else:
        return column
    say(place, f"{texts[0]} is read as {reading}.")
    return replace(column, text=pa.array(spelled, TEXT).take(codes))


def _split_year(text: str) -> bool:
    """Whether it is written like 2019/20."""
    parts = re.fullmatch(r"(\d{4}) ?[/–-] ?(\d\d)", text)
    return bool(parts and (int(parts[1]) + 1) % 100 == int(parts[2]))


def _cross_the_century(texts: list[str]) -> bool:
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
