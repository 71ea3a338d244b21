"""The words that say what kind of money some amounts are: gross or net, the currency and the unit."""

import re
from collections.abc import Iterable

from slr_jax.reading.words.headings import words
from slr_jax.triangles.totals import aspect_of

Basis = dict[str, str]
"""A word for each aspect that is stated, as in {"reinsurance basis": "net", "currency": "EUR"}."""

CURRENCY_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|HKD|SGD|KRW|RUB|TRY|AED|SAR|ILS"
    "|MYR|IDR|THB"
)
_SIGNS = {"US$": "USD", "C$": "CAD", "A$": "AUD", "R$": "BRL", "$": "USD", "€": "EUR", "£": "GBP", "₹": "INR"}
_CURRENCY_WORDS = {"USD": "usd|dollars", "EUR": "eur|euros?", "GBP": "gbp|sterling", "CHF": "chf", "JPY": "jpy|yen"}
_REINSURANCE = {
    "gross": "gross|direct|brut|brutto|gep|gwp|(?:before|pre) (?:reinsurance|ri)",
    "net": "net|netto|nep|retained|(?:after|post) (?:reinsurance|ri)",
    "ceded": "ceded|cedido|reinsurers share",
}
_UNITS = {
    "thousands": r"\bthousands?\b|(?<![\d,.])000s?\b(?![,.]\d)|[$€£] ?k\b|\b[kt](?:eur|usd|gbp|chf)\b",
    "millions": r"\bmillions?\b|\bmio\b|[$€£] ?m[mn]?\b|\bm(?:eur|usd|gbp|chf)\b|\b(?:eur|usd|gbp|chf) ?mn?\b",
    "billions": r"\bbillions?\b|[$€£] ?bn?\b",
}


def basis_of(text: str) -> Basis:
    """An aspect for which the text has two words, as in "gross and net", is not stated."""
    # "Net of salvage" says nothing about reinsurance.
    plain = re.sub(r"\b(?:net|gross) of (?!reins|ri\b|r i\b|retro)", "", words(text))
    codes = re.findall(rf"(?<![A-Z])(?:{CURRENCY_CODES})(?![A-Z])", text) or _named(_CURRENCY_WORDS, plain)
    signs = [_SIGNS[sign] for sign in re.findall("|".join(map(re.escape, _SIGNS)), text)]
    units = [unit for unit, pattern in _UNITS.items() if re.search(pattern, text.casefold().replace("_", " "))]
    found = (set(_named(_REINSURANCE, plain)), set(codes or signs), set(units))
    return {aspect_of(word): word for own in found if len(own) == 1 for word in own}


def stated_basis(texts: Iterable[str]) -> Basis:
    """What several texts say together. The first to state an aspect holds."""
    return {aspect: word for text in reversed(list(texts)) for aspect, word in basis_of(text).items()}


def conflict(one: Basis, other: Basis, ignoring: str = "") -> str:
    """The first aspect on which two bases differ, as in "net, not gross", or ""."""
    differing = (aspect for aspect in one if aspect != ignoring and other.get(aspect, one[aspect]) != one[aspect])
    return next((f"{one[aspect]}, not {other[aspect]}" for aspect in differing), "")


def _named(vocabulary: dict[str, str], text: str) -> list[str]:
    return [word for word, names in vocabulary.items() if re.search(rf"\b(?:{names})\b", text)]
