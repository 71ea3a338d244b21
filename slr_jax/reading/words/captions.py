"""What a title, a sheet's name or the heading of some amounts says about them."""

import re

from slr_jax.reading.options import Options
from slr_jax.reading.words.headings import MEASURES, RUNNING, same_name, words
from slr_jax.triangles.spellings import parse_period

RATIOS = re.compile(r"\b(?:factors?|ratios?|ldfs?|cdfs?|atas?|age to age|lrs?|paid to (?:incurred|reported))\b")
LOSS_RATIOS = re.compile(r"\b(?:(?:loss|claims?) ratios?|lrs?|of (?:earned |written )?premiums?)\b")
SHARES = re.compile(r"(?i)(?:%|per ?cent\w*) (?:of|paid|developed|reported)\b|\bpayout\b")
_NOT_AMOUNTS = re.compile(
    r"\b(?:counts?|(?:number|no|nr) of|nos|\w*anzahl|nombres?|numeros?|closed with\w*|ultimates?|averages?|severity"
    r"|residuals?)\b"
)
RESTATED = re.compile(r"\b(?:adjusted|indexed|inflated|deflated|trended|on level\w*|discounted)\b")
_SELDOM_AMOUNTS = re.compile(
    r"\b(?:patterns?|links?|percent\w*|weights?|frequency|index|ibnr|fitted|expected|projected|projections?"
    r"|completed|estimates?|reconciliation|checks?(?! amount)|selected|selections?)\b"
)
"""Words that mark a table of workings, unless its title also names a measure."""
_CAPTION_MEASURES = {
    "paid": "paid|payments?",
    "reported": "(?:case[ _-]?)?(?:reported|incurred)",
    "case": "case(?:[ _-]?reserves?)?|outstanding|os|o[ /]s|oslr",
    "premium": "(?:earned[ _-]?)?premiums?",
}
_CAPTION_FILLER = (
    rf"(?:in|ex)cl\w*\.? ibnr|{'|'.join(_CAPTION_MEASURES.values())}|{RUNNING}|claims?|loss(?:es)?|triangles?|amounts?"
)
_VALUED = re.compile(r"\b(?:as (?:at|of)|valued(?: at| on)?|valuation(?: date)?|evaluated(?: at)?|at)[: ]+(.+)", re.I)


def says_cumulative(text: str) -> bool | None:
    cumulative = re.search(r"\b(?:cum|cumul\w*|kumul\w*|acumul\w*|cumpaid\w*|to date)\b", words(text))
    incremental = re.search(r"\b(?:incr|increment\w*|inkrement\w*|(?:non|not) ?cumul\w*)\b", words(text))
    if incremental and incremental[0].startswith("no"):
        return False
    return None if bool(cumulative) == bool(incremental) else bool(cumulative)


def caption_measure(caption: str, options: Options) -> str | None:
    """What a title or a sheet's name says that its table holds: a measure, "other", or None if it does not say."""
    for role, name in options.columns.items():
        if role in MEASURES and same_name(caption, name):
            return role
    text = re.sub(
        r"(?:years?|were) incurred|(?:incurred|paid) (?:year|quarter|month|period|date)s?\b", "", words(caption)
    )
    if RATIOS.search(text) or _NOT_AMOUNTS.search(text):
        return "other"
    named = (role for role, names in _CAPTION_MEASURES.items() if re.search(rf"\b(?:{names})\b", text))
    return next(named, "other" if _SELDOM_AMOUNTS.search(text) else None)


def caption_subject(caption: str) -> str:
    """A caption without the words for its measure: "Motor" from "Motor: cumulative paid"."""
    rest = re.sub(rf"(?<![^\W_])(?:{_CAPTION_FILLER})(?![^\W_])", " ", caption, flags=re.IGNORECASE)
    return " ".join(re.sub(r"\(\s*\)", "", rest).split()).strip(" _-–:,.")


def includes_ibnr(caption: str) -> bool | None:
    """Whether incurred amounts hold IBNR as well as case reserves, if their caption says."""
    text = words(caption)
    if re.search(r"\b(?:inc\w*|with|plus) (?:bulk (?:and )?)?ibnr\b", text):
        return True
    return False if re.search(r"\b(?:(?:ex\w*|without|before|less) ibnr|case|reported)\b", text) else None


def stated_valuation(title: str) -> int | None:
    """The instant of a title's "as at 30 September 2023"."""
    parts = found[1].split() if (found := _VALUED.search(title)) else []
    for length in (3, 2, 1):
        text = " ".join(parts[:length]).strip("().,;")
        readings = {parse_period(text, day_first=order) for order in (True, False)}
        ends = {
            period.as_valuation
            for period in readings
            if period and period.months < 12 and period.day not in range(2, 25)
        }
        if len(ends) == 1:
            return ends.pop()
    return None
