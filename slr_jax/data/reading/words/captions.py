"""What a title, a sheet's name or the heading of some amounts says about them."""

import re
from functools import lru_cache

from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.bases import name_stem
from slr_jax.data.reading.words.headings import MEASURES, same_name
from slr_jax.data.reading.words.vocabulary import expanded, phrase, says, unaccented, words
from slr_jax.data.triangles.spellings import parse_period

SHARES = re.compile(r"(?i)(?:%|per ?cent\w*) (?:of|paid|developed|reported)\b|\bpayout\b")
_EXERCISE = expanded("<exercise>")
_NAMES_EXERCISE = rf"\b(?:ibnr|ultimates?|reserves?|ratio)(?: \w+)? {_EXERCISE}\b|\b(?:report|review|study) o[nf]\b"
_PURPOSE = re.compile(
    r"\b(?:used (?:in|for|to|as|by)|inputs? (?:to|for|into)|as inputs?|underlying(?= the| ibnr| ult)|supporting|feeding"
    r"|(?<!age )to (?:estimate|calculate|compute|derive|project|select|determine|set|fit)"
    rf"|for(?= (?:the )?(?:ibnr|ultimates?)\b|.* {_EXERCISE}\b))\b.*"
)
_DESCRIBES = re.compile(
    r"(?:notes? |nb )?(?:\d )?(?:(?:all |the )?(?:amounts|figures|values|data|losses) (?:are |is )?"
    r"(?:shown |stated |expressed )?(?:in|net|gross|cumulative|incremental)\b"
    r"|in (?:\w+ )?(?:thousands|millions|000s?)$)"
)
_ASIDE = re.compile(r"(?:includes|excludes|converted|translated)\b|(?:in|ex)cl(?:uding)? (?!.*\b(?:paid|incurred)\b)")
_CLAUSE_END = re.compile(r"[:;,()\[\]|]|\s[-–—]\s")
_WITH_EXPENSES = r"(?:<and>|incl?\w*|y compris|inkl\w*) <expenses>"
_MEASURE_WORDS = (
    r"(?:(?:in|ex)cl\w*\.? ibnr|<unsettled>|<reported>|<case>|<paid>|<premium>|(?:<not>\W?)?<cumulative>"
    r"|<incremental>|inc|<claims>|<triangle>|<amount>)(?:[ _]<of>(?=[ _'’]))?"
)


def says_cumulative(text: str) -> bool | None:
    plain = words(text)
    if phrase("<not> ?<cumulative>").search(plain):
        return False
    cumulative = bool(phrase(r"<cumulative>|[ck]umul\w*|cumpaid\w*|to date").search(plain))
    return None if cumulative == says("incremental", plain) else cumulative


def own_words(caption: str) -> str:
    """The words that say what a table holds, without those that say what it is for, as "for the IBNR estimate" does."""
    return " ".join(" ".join(_PURPOSE.sub("", clause) for clause in _statements(caption)).split())


def _statements(caption: str) -> list[str]:
    """A caption's clauses, without asides such as "includes closed claims"."""
    clauses = (phrase("<misleading>").sub("", _in_words(clause)).strip() for clause in _CLAUSE_END.split(caption))
    return [clause for clause in clauses if not _ASIDE.match(clause) or says("modelled", clause)]


def _in_words(text: str) -> str:
    """With signs spelt out, and the year in a name like "paid2023" set apart."""
    text = re.sub(r"#(?! ?\d)", " count ", re.sub("[+&]", " and ", text))
    return words(re.sub(r"(?<=[^\W\d]{2})(?=\d)|(?<=\d{4})(?=[^\W\d]{2})", " ", text))


def names_an_exercise(title: str) -> bool:
    """Whether it is like "IBNR review", which heads a whole paper and so says nothing against a table in it."""
    text = own_words(title)
    return bool(re.search(_NAMES_EXERCISE, text)) and not (says("counts", text) or says("modelled", text))


def names_a_result(sheet: str) -> bool:
    """Whether a sheet is like "Motor IBNR": named for what is worked out on it, from a triangle that it may hold."""
    found = re.fullmatch(r"(.*)\b(?:ibnr|estimates?|projections?)\b(.*)", own_words(sheet))
    return bool(found and re.sub(rf"\b{_EXERCISE}\b", "", " ".join(found.groups())).strip())


def are_steps_of_one_book(sheet: str, other: str) -> bool:
    """Whether two sheets are like "Motor" and "Motor chain ladder", or "Input" and "Mack"."""
    names = [words(re.sub(r"\(\d\)$", "copy", name)) for name in (sheet, other)]
    step = phrase("<step>")
    one, another = (set(caption_subject(step.sub("", name)).split()) for name in names)
    return any(map(step.search, names)) and (one <= another or another <= one)


def caption_measure(caption: str, options: Options) -> str | None:
    """What a title or a sheet's name says that its table holds: a measure, "other", or None if it does not say."""
    for role, name in options.columns.items():
        if role in MEASURES and same_name(caption, name):
            return role
    text = own_words(caption)
    if phrase("<ratios>|<counts>|<not_amounts>").search(text):
        return "other"
    if said := _named_measure(text) or ("other" if says("seldom_amounts", text) else None):
        return said
    # "Data for the incurred method" holds what that method takes.
    text = " ".join(_statements(caption))
    return "other" if says("counts", text) else _named_measure(text)


def only_hints_at_workings(caption: str) -> bool:
    """Whether a caption's only word against its table is one like "selected" or "index", which a book's may hold."""
    firm = phrase("<ratios>|<not_amounts>|<modelled>|<status>").search(own_words(caption))
    return not firm and not says("counts", " ".join(_statements(caption)))


def _named_measure(text: str) -> str | None:
    periods = "(?:years?|were) incurred|(?:incurred|paid) (?:year|quarter|month|period|date)s?|<unit> <of> <paying>"
    text = phrase(f"{periods}|reported date|<ibnr>").sub("", text)
    held = "(?:<case>|<reserves>)"
    if phrase(f"<paid>(?: <claims>)? <and> {held}|{held} <and> <paid>").search(text):
        return "reported"
    if says("unsettled", text):
        return "case"
    return next((measure for measure in ("paid", "reported", "case", "premium") if says(measure, text)), None)


def caption_subject(caption: str) -> str:
    """A caption without the words for its measure: "Motor" from "Motor: cumulative paid"."""
    # Letter for letter, so that what is found in the plain text can be cut from the caption.
    letters = [unaccented(letter).lower()[:1] or "_" for letter in caption]
    kept = list(caption)
    for found in phrase(f"(<named_like_a_measure>)|{_MEASURE_WORDS}").finditer("".join(letters)):
        if not found[1]:
            kept[found.start() : found.end()] = " " * len(found[0])
    return " ".join(re.sub(r"\([\s+]*\)", "", "".join(kept)).split()).strip(" _-–:,.")


@lru_cache(maxsize=4096)
def caption_topic(caption: str) -> frozenset[str]:
    """What the titles of one book's paid and incurred tables share, however each words its expenses and its basis."""
    clauses = (_PURPOSE.sub("", _in_words(clause)) for clause in _CLAUSE_END.split(caption))
    rest = caption_subject(phrase(f"{_WITH_EXPENSES}|(?:<with_or_without> <recoveries> ?)+").sub("", " ".join(clauses)))
    return frozenset(phrase("<no_topic>|in(?= )").sub("", name_stem(rest)).split())


def includes_expenses(caption: str) -> bool:
    return bool(phrase(_WITH_EXPENSES).search(_in_words(caption)))


def is_count(caption: str) -> bool:
    return says("counts", own_words(caption))


def names_recoveries(caption: str) -> bool:
    """Whether it says that the amounts are recoveries, and not just that they are net or gross of them."""
    return says("recoveries", phrase("<with_or_without> .*").sub("", own_words(caption)))


def describes_amounts(footnote: str) -> bool:
    """Whether it is like "All amounts are in thousands", and so as good as a title."""
    return bool(_DESCRIBES.match(words(footnote)))


def includes_ibnr(caption: str) -> bool | None:
    """Whether incurred amounts hold IBNR as well as case reserves, if their caption says."""
    text = words(caption)
    if re.search(r"\b(?:inc\w*|with|plus) (?:bulk|ibnr)\b", text):
        return True
    return False if re.search(r"\b(?:(?:ex\w*|without|before|less) (?:bulk|ibnr)|case|reported)\b", text) else None


def stated_valuation(title: str) -> int | None:
    """The instant of a title's "as at 30 September 2023"."""
    found = phrase("<as_at>[: ]+(.+)").search(title.lower())
    parts = found[1].split() if found else []
    for length in (3, 2, 1):
        text = " ".join(parts[:length]).strip("().,;")
        if re.fullmatch(r"\D+ (?:2[89]|3[01])|(?:2[89]|3[01]) \D+", text):  # "December 31" is not in 2031.
            continue
        readings = {parse_period(text, day_first=order) for order in (True, False)}
        ends = {
            period.as_valuation
            for period in readings
            if period and period.months < 12 and period.day not in range(2, 25)
        }
        if len(ends) == 1:
            return ends.pop()
    return None
