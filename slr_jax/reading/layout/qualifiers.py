"""Columns that say what kind of money each row holds: its basis, currency, unit or scenario."""

import re
from collections.abc import Sequence

from slr_jax.reading.formats.cells import Column
from slr_jax.reading.words.bases import CURRENCY_CODES, Basis, basis_of
from slr_jax.reading.words.headings import words

MOST_VALUES = 50
QUALIFIER_ROLES = ("basis", "currency", "unit")

_HEADINGS = {
    "currency": r"(?:\w+ )?(?:currency|ccy|curr|wahrung|devise|moneda|valuta)(?: code| id| cd)?",
    "basis": r"(?:ri |reinsurance |amount |reporting )?basis|gross (?:or )?net\b.*|reinsurance|ri|scenario.*",
}
_UNIT_HEADING = re.compile(r"(?:\w+ )?(?:units?|scale|multiplier|denomination)")
_UNIT = re.compile(r"10*|1(?:[,. ]000)+|[km]|mn|units?|ones|actuals?|whole.*", re.IGNORECASE)
_PLAIN_BASIS = re.compile(r"(?:gross|net|ceded|direct|assumed|retained|brutto|netto|brut)(?: (?:of|amount|basis).*)?")


def few_texts(column: Column) -> list[str]:
    """A column's different cells other than blanks, or none if there are many, as of amounts or claim numbers."""
    if len(column.text[:1000].unique()) > MOST_VALUES or len(column.distinct[0]) > MOST_VALUES:
        return []
    return list(filter(None, column.distinct[0]))


def qualifier_role(column: Column) -> str | None:
    """One of `QUALIFIER_ROLES`, by the column's heading or by its cells."""
    texts, heading = few_texts(column), words(column.heading)
    if not texts:
        return None
    if re.fullmatch(_HEADINGS["currency"], heading) or all(
        re.fullmatch(f"{CURRENCY_CODES}|[$€£]", own) for own in texts
    ):
        return "currency"
    if _UNIT_HEADING.fullmatch(heading) and all(_UNIT.fullmatch(text) or basis_of(text) for text in texts):
        return "unit"
    plain = all(_PLAIN_BASIS.fullmatch(words(text)) for text in texts) and {"direct", "assumed"} != {*map(words, texts)}
    stated = {basis_of(text).get("reinsurance basis") for text in texts}
    plain = plain or (len(stated) > 1 and None not in stated)
    return "basis" if plain or re.fullmatch(_HEADINGS["basis"], heading) else None


def basis_in_cell(role: str, heading: str, text: str) -> Basis:
    """A value that is not one of the known words stands for itself."""
    aspect = role if role != "basis" else words(heading) or role
    return basis_of(text.upper() if role == "currency" else text) or {aspect: f"{aspect}: {text.replace(',', '')}"}


def bases_in_keys(texts: Sequence[str]) -> list[Basis]:
    """Keys such as "Motor gross" and "Motor net" give a basis. A lone "Direct" is more likely a name."""
    bases = [basis_of(text) for text in texts]
    stated = {pair for basis in bases for pair in basis.items()}
    contested = {aspect for aspect, _ in stated if sum(own == aspect for own, _ in stated) > 1}
    return [{aspect: word for aspect, word in basis.items() if aspect in contested} for basis in bases]
