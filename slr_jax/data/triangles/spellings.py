"""Years, half-years, quarters, months and dates, as people write them."""

import calendar
import re
from functools import cache
from typing import NamedTuple

from slr_jax.errors import InputError

DAY = 0
"""The length, in months, of a period that is written as a date."""

MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio gen janeiro januari",
    "february februar février fevrier févr fevr fév fev febrero febbraio fevereiro februari",
    "march märz maerz mär mrz mars marzo março maart mrt",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag maio mei",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august août aout agosto ago augustus",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez décembre decembre déc diciembre dic dicembre dezembro",
)
MONTHS = {name: month for month, names in enumerate(MONTH_NAMES, 1) for name in [names[:3], *names.split()]}
PART_MONTHS = {"q": 3, "qtr": 3, "quarter": 3, "t": 3, "h": 6, "hy": 6, "half": 6, "s": 6, "m": 1, "month": 1}
GRAIN_WORDS = {
    12: "y year years yearly annual",
    6: "h s half half-year half-years half-yearly semiannual",
    3: "q quarter quarters quarterly",
    1: "m month months monthly",
}
GRAINS = {word: months for months, words in GRAIN_WORDS.items() for word in words.split()}

_PREFIX_WORDS = "accident|underwriting|policy|calendar|origin|loss|year|yr|ay|uy|uwy|py|cy|fy|yoa|ye|as at|as of|paid"
_PREFIX = re.compile(rf"^(?:(?:{_PREFIX_WORDS})[ _.:-]*)+")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_GROUPED_YEAR = re.compile(r"([12])[\s,.'’]((?<=1.)9\d\d|(?<=2.)0\d\d)")
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b")
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? ")
_WORDS = re.compile(r"\d+|[^\W\d_]+")
_SPELLING = re.compile(r"[^\W_]+(?:[ _./,'’-]+[^\W_]+)*\.?")


class Period(NamedTuple):
    start: int
    """In the months of `Periods`; for a date, the start of its month."""
    months: int
    day: int = 0

    @property
    def end(self) -> int:
        return self.start + max(self.months, 1)

    @property
    def ends_month(self) -> bool:
        year, month = divmod(self.start, 12)
        return self.day == _days_in(year, month + 1)

    @property
    def as_valuation(self) -> int:
        """The instant of a valuation written like this. One dated the 1st is the close of the month before."""
        return self.start if self.day == 1 else self.end


def parse_period(text: str, *, day_first: bool = True) -> Period | None:
    """The period or date that `text` spells, or None. A bare number is a year, but for 201907 and 20190731."""
    if iso := _ISO_DATE.fullmatch(text):  # A file of payments has thousands of these.
        return _date(*iso.groups())
    if grouped := _GROUPED_YEAR.fullmatch(text):
        return Period(12 * int("".join(grouped.groups())), 12)
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.lower().split())))
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", _ORDINAL.sub("", _PREFIX.sub("", text)))
    if span := re.fullmatch(r"(\d{4}-\d\d)/(\d{4}-\d\d)", text):
        first, last = parse_period(span[1]), parse_period(span[2])
        return Period(first.start, last.end - first.start) if first and last and first <= last else None
    if not _SPELLING.fullmatch(text):
        return None
    if re.fullmatch(r"\d\d-\d\d-\d\d", text):  # The year could be first or last.
        return None
    words = _WORDS.findall(text)
    names = [word for word in words if not word.isdecimal() and word not in ("de", "of")]
    numbers = [word for word in words if word.isdecimal()]
    if len(names) > 1 or not numbers or max(map(len, numbers)) > 8:
        return None
    if not names:
        return _from_numbers(numbers, day_first)
    if names[0] in MONTHS:
        return _with_month_name(numbers, MONTHS[names[0]])
    if names[0] in PART_MONTHS and len(numbers) == 2:
        part_first = words[0] == names[0] or len(numbers[1]) > len(numbers[0])
        year, part = reversed(numbers) if part_first else numbers
        return _part(year, part, PART_MONTHS[names[0]])
    return None


def parse_valuation(valuation: object) -> int:
    """The instant at the end of a year, quarter, month or date, such as 2022, "2022Q2" or "2022-06-30"."""
    readings = {parse_period(str(valuation), day_first=order) for order in (True, False)} - {None}
    if len(readings) != 1:
        raise InputError(f"Cannot read the valuation {valuation!r}. Write it as 2022, 2022Q2, 2022-06 or 2022-06-30.")
    period = readings.pop()
    assert period is not None
    if period.day > 1 and not period.ends_month:
        raise InputError(f"The valuation {valuation} is inside a month. Give the last day of a month.")
    return period.as_valuation


def parse_year_end(year_end: object) -> int:
    """The number of the month in which a year ends, from 6, "June" or "30 June"."""
    text = str(year_end).strip().lower()
    months = [MONTHS[word] for word in _WORDS.findall(text) if word in MONTHS] or (
        [int(text)] if text.isdecimal() else []
    )
    if len(months) != 1 or not 1 <= months[0] <= 12:
        raise InputError(f"Cannot read the year end {year_end!r}. Give its month, as 6 or June.")
    return months[0]


def parse_grain(grain: str) -> tuple[int, int]:
    """The months in an origin and in a development period, from "quarter" or "year/quarter"."""
    months = [GRAINS.get(word.strip(), 0) for word in str(grain).lower().split("/")]
    if 0 in months or len(months) > 2 or months[0] < months[-1]:
        raise InputError(
            f"Cannot read the period {grain!r}. Write year, half, quarter or month; "
            "a grain may add a finer one for development, as in year/quarter."
        )
    return months[0], months[-1]


def _from_numbers(numbers: list[str], day_first: bool) -> Period | None:
    match numbers:
        case [number] if len(number) == 8:
            return _date(number[:4], number[4:6], number[6:])
        case [number] if len(number) == 6:
            return _part(number[:4], number[4:], 1)
        case [year]:
            return Period(12 * int(year), 12)
        case [year, following] if len(year) == len(following) == 4:
            return Period(12 * int(year), 12) if int(following) == int(year) + 1 else None
        case [year, month] if len(year) == 4:
            return _part(year, month, 1)
        case [month, year] if len(year) == 4:
            return _part(year, month, 1)
        case [year, month, day] if len(year) == 4:
            return _date(year, month, day)
        case [first, second, year]:
            return _date(year, second, first) if day_first else _date(year, first, second)
    return None


def _with_month_name(numbers: list[str], month: int) -> Period | None:
    match numbers:
        case [year]:
            return _part(year, str(month), 1)
        case [year, day] if len(year) == 4:
            return _date(year, str(month), day)
        case [day, year]:
            return _date(year, str(month), day)
    return None


def _part(year: str, part: str, months: int) -> Period | None:
    if len(year) not in (2, 4) or year == "0000" or len(part) > 2 or not 1 <= int(part) <= 12 // months:
        return None
    # Two digits stand for 1969 to 2068, as in POSIX.
    full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    return Period(12 * full_year + months * (int(part) - 1), months)


def _date(year: str, month: str, day: str) -> Period | None:
    whole = _part(year, month, 1)
    if whole is None or not 1 <= int(day) <= _days_in(whole.start // 12, int(month)):
        return None
    return Period(whole.start, DAY, int(day))


@cache
def _days_in(year: int, month: int) -> int:
    return calendar.monthrange(year, month)[1]
