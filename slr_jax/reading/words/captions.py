"""What a title, a sheet's name or the heading of some amounts says about them."""

import re

from slr_jax.reading.options import Options
from slr_jax.reading.words.bases import name_stem
from slr_jax.reading.words.headings import MEASURES, RUNNING, same_name, words
from slr_jax.triangles.spellings import parse_period

RATIOS = re.compile(r"\b(?:factors?|ratios?|ldfs?|cdfs?|atas?|age to age|lrs?|paid to (?:incurred|reported))\b")
LOSS_RATIOS = re.compile(r"\b(?:(?:loss|claims?) ratios?|lrs?|of (?:earned |written )?premiums?)\b")
SHARES = re.compile(r"(?i)(?:%|per ?cent\w*) (?:of|paid|developed|reported)\b|\bpayout\b")
_COUNTS = re.compile(
    r"\b(?:counts?|(?:number|no|nr) of|claims? numbers|nos|\w*anzahl|nombres?|numeros?|closed with\w*)\b"
)
_NOT_AMOUNTS = re.compile(r"\b(?:ultimates?|averages?|severity|residuals?)\b")
ADJUSTED = re.compile(r"\b(?:adjusted|indexed|inflated|deflated|trended|on level\w*|discounted)\b")
MODELLED = re.compile(r"\b(?:expected|fitted|projected|completed|predicted|forecast|modell?ed|simulated|smoothed)\b")
_STATUS = re.compile(r"\b(?:(?:closed|open|reopened) claims?|claims? (?:closed|open))\b")
_SELDOM_AMOUNTS = re.compile(
    r"\b(?:patterns?|links?|percent\w*|weights?|frequency|index|ibnr|bulk (?:reserve|provision)s?|projections?"
    r"|estimates?|reconciliation|checks?(?! amount)|selected|selections?"
    rf")\b|{_STATUS.pattern}|{MODELLED.pattern}"
)
"""Words that mark a table of workings, unless its title also names a measure."""
_EXERCISE = (
    r"(?:calc\w*|estimat\w*|analys[ie]s|projections?|selections?|reviews?|stud(?:y|ies)|exercises?|methods?"
    r"|model\w*|purposes?|reserving|derivation|workbook|report)"
)
_NAMES_EXERCISE = rf"\b(?:ibnr|ultimates?|reserves?|ratio)(?: \w+)? {_EXERCISE}\b|\b(?:report|review|study) o[nf]\b"
_PURPOSE = re.compile(
    r"\b(?:used (?:in|for|to|as|by)|inputs? (?:to|for|into)|as inputs?|underlying(?= the| ibnr| ult)|supporting|feeding"
    r"|(?<!age )to (?:estimate|calculate|compute|derive|project|select|determine|set|fit)"
    rf"|for(?= (?:the )?(?:ibnr|ultimates?)\b|.* {_EXERCISE}\b))\b.*"
)
_MISLEADING = re.compile(
    r"\b(?:(?:general|particular) average|completed op\w*|ultimate net loss(?:es)?|(?:ex\w*|without|before) ibnr"
    r"|(?:expected|estimated|projected) (?:recover\w+|salvage|subro\w+|reinsurance)|average (?:exchange|fx) rates?"
    r"|(?:not|non|un) (?:inflation )?(?:adjusted|indexed|discounted|trended|projected))\b"
)
"""Terms of the trade, and denials, that hold the word for a table of workings."""
_STEP = re.compile(
    r"\b(?:chain ?ladder|b?cl|bf|bornhuetter|ferguson|mack|cape cod|bootstrap|data|inputs?|raw|workings?|copy|results?"
    rf"|ibnr|summary|outputs?|{_EXERCISE})\b"
)
_DESCRIBES = re.compile(
    r"(?:notes? |nb )?(?:\d )?(?:(?:all |the )?(?:amounts|figures|values|data|losses) (?:are |is )?"
    r"(?:shown |stated |expressed )?(?:in|net|gross|cumulative|incremental)\b"
    r"|in (?:\w+ )?(?:thousands|millions|000s?)$)"
)
OTHER_MEASURE = re.compile(
    r"reserves?|provisions?|unpaid|notified|notifications|exposures?|policies|differences?|variances?|psap|charge"
)
"""Added to a book's name, these words name something other than its paid amounts."""
OTHER_VIEW = re.compile(
    r"capped|limited|ex|excl\w*|less|large|share|movements?|changes?|prior|previous|last|old|revised|restated|settled"
    r"|recover\w+|salvage|subro\w*|v?\d+"
)
"""These name the same book again, or a part of it."""
_ASIDE = re.compile(r"(?:includes|excludes|converted|translated)\b|(?:in|ex)cl(?:uding)? (?!.*\b(?:paid|incurred)\b)")
_CLAUSE_END = re.compile(r"[:;,()\[\]|]|\s[-–—]\s")
_EXPENSES = (
    r"(?:and|&|\+|incl?\w*\.?|plus) +(?:a?lae|dcce?|(?:allocated +)?(?:(?:claims?|loss) +)?(?:adjustment +)?expenses?)"
)
_CAPTION_MEASURES = {
    "paid": "paid|payments?|paiements|r[eè]glements|(?:schaden)?zahlungen|pagos",
    "reported": "(?:case[ _-]?)?(?:reported|incurred)|(?:schaden)?aufwand",
    "case": "case(?:[ _-]?reserves?)?|outstanding|os|o[ /]s|oslr",
    "premium": "(?:earned[ _-]?)?premiums?",
}
_CAPTION_FILLER = (
    rf"(?:in|ex)cl\w*\.? ibnr|{'|'.join(_CAPTION_MEASURES.values())}|{RUNNING}|claims?|loss(?:es)?|triangles?|amounts?"
)
_TOPIC_FILLER = re.compile(
    r"\b(?:and|of|the|to date|development|data|reinsurance|in(?= )|\w?000s?|thousands|millions)\b"
)
_VALUED = re.compile(r"\b(?:as (?:at|of)|valued(?: at| on)?|valuation(?: date)?|evaluated(?: at)?|at)[: ]+(.+)", re.I)


def says_cumulative(text: str) -> bool | None:
    cumulative = re.search(r"\b(?:cum|cumul\w*|kumul\w*|acumul\w*|cumpaid\w*|to date)\b", words(text))
    incremental = re.search(r"\b(?:incr|increment\w*|inkrement\w*|(?:non|not) ?cumul\w*)\b", words(text))
    if incremental and incremental[0].startswith("no"):
        return False
    return None if bool(cumulative) == bool(incremental) else bool(cumulative)


def own_words(caption: str) -> str:
    """The words that say what a table holds, without those that say what it is for, as "for the IBNR estimate" does."""
    return " ".join(" ".join(_PURPOSE.sub("", clause) for clause in _statements(caption)).split())


def _statements(caption: str) -> list[str]:
    """A caption's clauses, without asides such as "includes closed claims"."""
    clauses = (_MISLEADING.sub("", words(clause)).strip() for clause in _CLAUSE_END.split(caption))
    return [clause for clause in clauses if not _ASIDE.match(clause) or MODELLED.search(clause)]


def names_an_exercise(title: str) -> bool:
    """Whether it is like "IBNR review", which heads a whole paper and so says nothing against a table in it."""
    text = own_words(title)
    return bool(re.search(_NAMES_EXERCISE, text)) and not (_COUNTS.search(text) or MODELLED.search(text))


def names_a_result(sheet: str) -> bool:
    """Whether a sheet is like "Motor IBNR": named for what is worked out on it, from a triangle that it may hold."""
    found = re.fullmatch(r"(.*)\b(?:ibnr|estimates?|projections?)\b(.*)", own_words(sheet))
    return bool(found and re.sub(rf"\b{_EXERCISE}\b", "", " ".join(found.groups())).strip())


def are_steps_of_one_book(sheet: str, other: str) -> bool:
    """Whether two sheets are like "Motor" and "Motor chain ladder", or "Input" and "Mack"."""
    names = [words(re.sub(r"\(\d\)$", "copy", name)) for name in (sheet, other)]
    one, another = (set(caption_subject(_STEP.sub("", name)).split()) for name in names)
    return any(map(_STEP.search, names)) and (one <= another or another <= one)


def caption_measure(caption: str, options: Options) -> str | None:
    """What a title or a sheet's name says that its table holds: a measure, "other", or None if it does not say."""
    for role, name in options.columns.items():
        if role in MEASURES and same_name(caption, name):
            return role
    text = own_words(caption)
    if RATIOS.search(text) or _COUNTS.search(text) or _NOT_AMOUNTS.search(text):
        return "other"
    if said := _named_measure(text) or ("other" if _SELDOM_AMOUNTS.search(text) else None):
        return said
    # "Data for the incurred method" holds what that method takes.
    text = " ".join(_statements(caption))
    return "other" if _COUNTS.search(text) else _named_measure(text)


def only_hints_at_workings(caption: str) -> bool:
    """Whether a caption's only word against its table is one like "selected" or "index", which a book's may hold."""
    text = own_words(caption)
    firm = any(marks.search(text) for marks in (RATIOS, _NOT_AMOUNTS, MODELLED, _STATUS))
    return not firm and not _COUNTS.search(" ".join(_statements(caption)))


def _named_measure(text: str) -> str | None:
    text = re.sub(
        r"(?:years?|were) incurred|(?:incurred|paid) (?:year|quarter|month|period|date)s?\b|reported date", "", text
    )
    return next((role for role, names in _CAPTION_MEASURES.items() if re.search(rf"\b(?:{names})\b", text)), None)


def caption_subject(caption: str) -> str:
    """A caption without the words for its measure: "Motor" from "Motor: cumulative paid"."""
    rest = re.sub(rf"(?<![^\W_])(?:{_CAPTION_FILLER})(?![^\W_])", " ", caption, flags=re.IGNORECASE)
    return " ".join(re.sub(r"\(\s*\)", "", rest).split()).strip(" _-–:,.")


def caption_topic(caption: str) -> str:
    """What the titles of one book's paid and incurred tables share, however each words its expenses and its basis."""
    clauses = _CLAUSE_END.split(re.sub(rf"(?i){_EXPENSES}\b", " ", caption))
    rest = caption_subject(" ".join(_PURPOSE.sub("", words(clause)) for clause in clauses))
    return " ".join(sorted(set(_TOPIC_FILLER.sub("", name_stem(rest)).split())))


def includes_expenses(caption: str) -> bool:
    return bool(re.search(rf"(?i){_EXPENSES}\b", caption))


def is_count(caption: str) -> bool:
    return bool(_COUNTS.search(own_words(caption)))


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
    parts = found[1].split() if (found := _VALUED.search(title)) else []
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
