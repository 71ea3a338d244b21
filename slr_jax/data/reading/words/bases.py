"""The words that say what kind of money some amounts are: gross or net, the currency and the unit."""

import re
from collections.abc import Iterable
from functools import reduce

from slr_jax.data.reading.words.vocabulary import phrase, says, unaccented, words
from slr_jax.data.triangles.totals import REINSURANCE_BASES, aspect_of

Basis = dict[str, str]
"""A word for each aspect that is stated, as in {"reinsurance basis": "net", "currency": "EUR"}."""

REINSURANCE = aspect_of("net")
CURRENCY_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|HKD|SGD|KRW|RUB|TRY|AED|SAR|ILS"
    "|MYR|IDR|THB"
)
_SIGNS = {"US$": "USD", "C$": "CAD", "A$": "AUD", "R$": "BRL", "$": "USD", "€": "EUR", "£": "GBP", "₹": "INR"}
_CURRENCY_WORDS = {"USD": "usd|dollars", "EUR": "eur|euros?", "GBP": "gbp|sterling", "CHF": "chf", "JPY": "jpy|yen"}
_REINSURANCE = {word: f"<{word}>" for word in REINSURANCE_BASES}
_MEASURE = "(?:paid|payments?|incurred|reported|case|loss(?:es)?|claims?|prem|premiums?|earned|written|amounts?)"
_DIRECT = re.compile(rf"^direct$|\bdirect (?:{_MEASURE}|cum\w*|incr\w*|basis|(?:and )?assumed)\b|{_MEASURE} direct$")
"""Anywhere else, "direct" is a channel or part of a name."""
_FIRM = re.compile(r"\b(?:gross|net) (?:insurance |assurance )?(?:mutual|ltd|plc|llc|co|company|corp\w*|sons)\b")
_WHOLE_UNITS = re.compile(
    rf"\((?:in )?(?:(?:US|C|A)?[$€£]|{CURRENCY_CODES})\)|\b(?i:(?:in|whole) (?:dollars|euros|pounds|units))\b"
)
_UNITS = {
    "thousands": r"(?<![\d,.])000s?\b(?![,.]\d)|[$€£] ?k\b|\b[kt] ?[$€£]",
    "millions": r"[$€£] ?m[mn]?\b|\bm ?€",
    "billions": r"[$€£] ?bn?\b",
}


def basis_of(text: str) -> Basis:
    """An aspect for which the text has two words, as in "gross and net", is not stated."""
    plain = _without_false_friends(text)
    direct = "direct" in plain and any(_DIRECT.search(words(clause)) for clause in re.split(r"[:;,()/]|\s[-–]\s", text))
    codes = re.findall(rf"(?<![A-Z])(?:{CURRENCY_CODES})(?![A-Z])", text) or _named(_CURRENCY_WORDS, plain)
    signs = [_SIGNS[sign] for sign in re.findall("|".join(map(re.escape, _SIGNS)), text)]
    lower = unaccented(text).casefold().replace("_", " ")
    units = [unit for unit, pattern in _UNITS.items() if says(unit, lower) or re.search(pattern, lower)]
    units = units or ["units"] * bool(_WHOLE_UNITS.search(text))
    found = (set(_named(_REINSURANCE, plain) + ["gross"] * direct), set(codes or signs), set(units))
    return {aspect_of(word): word for candidates in found if len(candidates) == 1 for word in candidates}


def stated_basis(texts: Iterable[str]) -> Basis:
    """What several texts say together. The first to state an aspect holds."""
    return reduce(overlaid, map(basis_of, reversed(list(texts))), Basis())


def overlaid(general: Basis, specific: Basis) -> Basis:
    """The second holds, except that "($)" under "in thousands" gives only the currency."""
    return (
        general
        | specific
        | ({"unit": general["unit"]} if specific.get("unit") == "units" and "unit" in general else {})
    )


def name_stem(text: str) -> str:
    """A name without its word for gross or net, which "Motor gross" and "Motor, net of reinsurance" share."""
    basis = phrase("(?:direct|<gross>|<net>|<ceded>)(?: (?:of|<of>) <reinsurance>)?")
    return " ".join(basis.sub("", _without_false_friends(text)).split())


def conflict(one: Basis, other: Basis, ignoring: str = "") -> str:
    """The first aspect on which two bases differ, as in "net, not gross", or ""."""
    differing = (aspect for aspect in one if aspect != ignoring and other.get(aspect, one[aspect]) != one[aspect])
    return next((f"{one[aspect]}, not {other[aspect]}" for aspect in differing), "")


def _without_false_friends(text: str) -> str:
    """Neither "net of salvage" nor "Gross & Sons" says anything about reinsurance."""
    of_something_else = phrase(
        r"(?:net|gross) of(?= (?!<reinsurance>\b))|(?:<net>|<gross>) <of>(?= <recoveries>| <expenses>)"
    )
    return _FIRM.sub("", of_something_else.sub("", words(text)))


def _named(vocabulary: dict[str, str], text: str) -> list[str]:
    return [word for word, names in vocabulary.items() if phrase(names).search(text)]
