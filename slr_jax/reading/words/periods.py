"""The development or calendar period that one heading or label names."""

import re
import unicodedata
from collections.abc import Sequence

from slr_jax.reading.words.headings import RUNNING, words
from slr_jax.triangles.spellings import Period, parse_period

SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
"""A spreadsheet's number for a day."""

UNIT_WORDS = {6: "halfyears?|half|hy|h", 12: "years?|yrs?|y|dy", 3: "quarters?|qtrs?|q|dq", 1: "months?|mths?|mos?|m"}

_AGE_WORDS = (
    f"(?:{'|'.join(UNIT_WORDS.values())}|development|devt?|lag|age|periods?|maturity|at|d|t|p|x|v|cy|"
    f"{RUNNING}|paid|amount|values?|jahr|annee|mois|n|[\\s_.:+()])*"
)
_AGE = re.compile(rf"{_AGE_WORDS}(?:(?<=[a-z])-|\d+ ?(?:-|–|to) ?)?(-?\d+(?:[.,]\d+)?)(?:st|nd|rd|th)?{_AGE_WORDS}")
_NUMERALS = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen twenty"
)
_COUNTS = {name: count for count, name in enumerate(_NUMERALS.split(), 1)}
_AT_END = re.compile(r"(?:as )?(?:at )?(?:the )?end of (?:the )?(?:[a-z]+ )?(?:year|quarter|period)(?: of \w+)?")
_LATER = re.compile(r"(\w+) (?:year|quarter)s? (?:later|after|on)")


def stated_unit(text: str) -> int | None:
    """The months in the one unit of time that a heading such as "Lag (quarters)" or "12m" names."""
    letters = re.sub(r"\d", " ", words(text)).replace("half year", "halfyear")
    units = [months for months, names in UNIT_WORDS.items() if re.search(rf"\b(?:dev)?(?:{names})\b", letters)]
    return units[0] if len(units) == 1 else None


def development_number(text: str) -> float | None:
    """The number in a development such as 3, "Dev 3", "36 months" or "24-36". "Two years later" is the third."""
    if len(text) >= 40:
        return None
    if match := _AGE.fullmatch(unicodedata.normalize("NFKC", text).casefold()):
        return float(match[1].replace(",", "."))
    if later := _LATER.fullmatch(words(text)):
        count = int(later[1]) if later[1].isdecimal() else _COUNTS.get(later[1])
        return None if count is None else count + 1.0
    return 1.0 if _AT_END.fullmatch(words(text)) else None


def calendar_period(text: str) -> Period | None:
    """The period or date that a text names, unless it is a small number that merely counts."""
    period = parse_period(text) or parse_period(text, day_first=False)
    if period is None and (number := development_number(text)) and number.is_integer() and number > 0:
        period = Period(12 * int(number), 12)
    return period if period and period.start >= 12 * 1800 else None


def development_positions(headings: Sequence[str]) -> list[int]:
    return [at for at, text in enumerate(headings) if development_number(text) is not None or calendar_period(text)]


def names_a_period(text: str) -> bool:
    return bool(parse_period(text) or calendar_period(text) or SERIAL.fullmatch(text) or is_split_year(text))


def is_split_year(text: str) -> bool:
    """Whether it is written like 2019/20, FY 2019-20 or 2019/2020."""
    parts = re.fullmatch(r"(?:[a-zA-Z]{1,3} ?)?(\d{4}) ?[/–-] ?(?:\d\d)?(\d\d)", text)
    return bool(parts and (int(parts[1]) + 1) % 100 == int(parts[2]))
