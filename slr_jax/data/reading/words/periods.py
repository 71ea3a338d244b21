"""The development or calendar period that one heading or label names."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from slr_jax.data.reading.words.vocabulary import expanded, phrase, unaccented, words
from slr_jax.data.triangles.spellings import Period, parse_period

SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
"""A spreadsheet's number for a day."""
SERIALS = range(25_569, 73_051)
"""Those for the days from 1970 to 2099."""

UNIT_WORDS = {6: "<half>|hy|h", 12: "<year>|y|dy", 3: "<quarter>|q|dq", 1: "<month>|mos?|m"}

_AGE_WORDS = expanded(
    f"(?:{'|'.join(UNIT_WORDS.values())}|<development>|<period>|at|d|t|p|x|v|cy|"
    r"<cumulative>|<incremental>|inc|paid|amount|values?|n|[\s_.:+&()])*"
)
_AGE = re.compile(rf"{_AGE_WORDS}(?:(?<=[a-z])-|\d+ ?(?:-|–|to) ?)?(-?\d+(?:[.,]\d+)?)(?:st|nd|rd|th)?{_AGE_WORDS}")
_LINK = re.compile(r"([1-9]\d{0,2}) ?(?:[/:÷→]|->) ?([1-9]\d{0,2}|0)")
"""The two ages of a link ratio, in either order."""
_NUMERALS = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen "
    "eighteen nineteen twenty"
)
_COUNTS = {name: count for count, name in enumerate(_NUMERALS.split(), 1)}
_ORDINALS = (
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth fourteenth "
    "fifteenth sixteenth seventeenth eighteenth nineteenth twentieth"
)
_RANKS = _COUNTS | {name: rank for rank, name in enumerate(_ORDINALS.split(), 1)}
_RANK = rf"(?:(\d+)(?:st|nd|rd|th)?|({'|'.join(_RANKS)}))"
_END_OF = "(?:as )?(?:at )?(?:the )?end of (?:the )?"
_NTH = re.compile(
    rf"(?:{_END_OF}|(?=[a-z]+(?:st|nd|rd|th) year$)){_RANK} (?:development )?(?:year|quarter)"
    rf"|{_END_OF}(?:development )?(?:year|quarter) {_RANK}"
)
_MONTHS_LATER = re.compile(r"(?<=^after )\w+ months$|^\w+ months(?= (?:later|after|on)$)")
_AT_END = re.compile(r"(?:as )?(?:at )?(?:the )?end of (?:the )?(?:[a-z]+ )?(?:year|quarter|period)(?: of \w+)?")
_LATER = re.compile(r"(?P<after>after )?(?P<count>\w+) (?:year|quarter)s?(?(after)| (?:later|after|on))")
_FOOTNOTE = re.compile(r"(?i)(?<=\d) ?(?:[*†]+|\((?:unaudited|restated|\w)\)|unaudited)$")


def stated_unit(text: str) -> int | None:
    """The months in the one unit of time that a heading such as "Lag (quarters)" or "12m" names."""
    letters = re.sub(r"\d", " ", _in_years(text)).replace("half year", "halfyear")
    units = [months for months, names in UNIT_WORDS.items() if phrase(f"<development>?(?:{names})").search(letters)]
    return units[0] if len(units) == 1 else None


def development_number(text: str) -> float | None:
    """The number in a development such as 3, "Dev 3", "36 months" or "24-36". "Two years later" is the third."""
    if len(text) >= 40:
        return None
    if text.isascii() and text.isdecimal():
        return float(text)
    if match := _AGE.fullmatch(unaccented(text).casefold()):
        return float(match[1].replace(",", "."))
    if (link := _LINK.fullmatch(text)) and not split_year(text) and abs(int(link[1]) - int(link[2])) in (1, 3, 6, 12):
        return float(max(map(int, link.groups())))
    if nth := _NTH.fullmatch(words(text)):
        rank = next(filter(None, nth.groups()))
        return float(_RANKS.get(rank, rank))
    if later := _LATER.fullmatch(_in_years(text)):
        count = int(later["count"]) if later["count"].isdecimal() else _COUNTS.get(later["count"])
        return None if count is None else count + float(not later["after"])
    return 1.0 if _AT_END.fullmatch(words(text)) else None


def _in_years(text: str) -> str:
    """The words of a text, with "24 months later" as "2 years later"."""
    plain = words(text)
    count = found[0].split()[0] if (found := _MONTHS_LATER.search(plain)) else ""
    months = int(count) if count.isdecimal() else _COUNTS.get(count, 0)
    return _MONTHS_LATER.sub(f"{months // 12} years", plain) if months and not months % 12 else plain


def calendar_period(text: str) -> Period | None:
    """The period or date that a text names, unless it is a small number that merely counts."""
    text = _FOOTNOTE.sub("", text)
    period = parse_period(text) or parse_period(text, day_first=False)
    if period is None and (year := split_year(text)):
        period = Period(12 * year, 12)
    if period is None and (number := development_number(text)) and number.is_integer() and number > 0:
        period = Period(12 * int(number), 12)
    return period if period and period.start >= 12 * 1800 else None


def is_ultimate(text: str) -> bool:
    """Whether a development is one that reserving tools give to the ultimate: 999, 9999, or the last date they hold."""
    return bool(re.search(r"(?i)(?<![\d.,])(?:9{3,}(?:1231)?|226[12]|2999)(?!\d)|^ult(?:imate)?\.?$", text))


def development_positions(headings: Sequence[str]) -> list[int]:
    return [at for at, text in enumerate(headings) if development_number(text) is not None or calendar_period(text)]


def names_a_period(text: str) -> bool:
    return bool(parse_period(text) or calendar_period(text) or SERIAL.fullmatch(text) or split_year(text))


def serial_date(text: str) -> str | None:
    """The date that a spreadsheet's number stands for."""
    is_day = SERIAL.fullmatch(text) and int(text[:5]) in SERIALS
    return str(date(1899, 12, 30) + timedelta(int(text[:5]))) if is_day else None


def split_year(text: str) -> int | None:
    """The first year of one that is written like 2019/20, FY 2019-20, 2019/2020 or 19/20."""
    parts = re.fullmatch(r"(?:[a-zA-Z]{1,3} ?)?(?:(\d{4}) ?[/–-] ?(?:\d\d)?|(\d\d)/)(\d\d)", text)
    year = int(parts[1] or full_year(parts[2])) if parts else 0
    return year if parts and (year + 1) % 100 == int(parts[3]) else None


def full_year(digits: str) -> int:
    return 1950 + (int(digits) - 50) % 100


def counts_after(texts: Sequence[str]) -> list[bool]:
    """Which developments are written "After two years", in a table whose first is "At end of year"."""
    from_end = any(_AT_END.fullmatch(words(text)) and not _NTH.fullmatch(words(text)) for text in texts)
    return [from_end and words(text).startswith("after ") for text in texts]
