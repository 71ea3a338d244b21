"""Columns that say what kind of money each row holds: its basis, currency, unit or scenario."""

import re
from collections.abc import Sequence
from dataclasses import replace
from operator import eq

import numpy as np

from slr_jax.data.reading.formats.cells import Column, constant, stacked
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.bases import CURRENCY_CODES, REINSURANCE, Basis, basis_of, name_stem
from slr_jax.data.reading.words.headings import names_a_party
from slr_jax.data.reading.words.vocabulary import phrase, words

MOST_VALUES = 50
QUALIFIER_ROLES = ("basis", "currency", "unit")

_HEADINGS = {
    "currency": r"(?:\w+ )?<currency>(?: code| id| cd)?",
    "basis": r"(?:ri |reinsurance |amount |reporting )?basis|gross (?:or )?net\b.*|reinsurance|ri|scenario.*",
}
_UNIT_HEADING = re.compile(r"(?:\w+ )?(?:units?|scale|multiplier|denomination)")
_UNIT = re.compile(r"10*|1(?:[,. ]000)+|[km]|mn|units?|ones|actuals?|whole.*", re.IGNORECASE)
_PLAIN_BASIS = "(?:<gross>|<net>|<ceded>|direct|assumed)(?: (?:of|amount|basis|<of> ).*)?"
_INITIALS = {"g": "gross", "n": "net", "c": "ceded"}
ADDITIVE = {"direct", "assumed"}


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
    if phrase(_HEADINGS["currency"]).fullmatch(heading) or all(
        re.fullmatch(f"{CURRENCY_CODES}|[$€£]", text) for text in texts
    ):
        return "currency"
    if _UNIT_HEADING.fullmatch(heading) and all(_UNIT.fullmatch(text) or basis_of(text) for text in texts):
        return "unit"
    return "basis" if re.fullmatch(_HEADINGS["basis"], heading) or _are_bases(heading, texts) else None


def _are_bases(heading: str, texts: list[str]) -> bool:
    values = {*map(words, texts)}
    if are_mere_names(heading, texts) or values == ADDITIVE:
        return False
    if all(map(phrase(_PLAIN_BASIS).fullmatch, values)) or {"g", "n"} <= values <= _INITIALS.keys():
        return True
    stated = {basis_of(text).get(REINSURANCE) for text in texts}
    return len(stated) > 1 and None not in stated


def are_mere_names(heading: str, texts: Sequence[str]) -> bool:
    """Companies may be called Net or Gross. Only "Acme gross" beside "Acme net" gives a basis."""
    return names_a_party(heading) and len({*map(name_stem, texts)}) == len({*map(words, texts)})


def basis_in_cell(role: str, heading: str, text: str) -> Basis:
    """A value that is not one of the known words stands for itself."""
    # Under "Reinsurance", N may be "no".
    if role == "basis" and not re.fullmatch("reinsurance|ri|scenario.*", words(heading)):
        text = _INITIALS.get(words(text), text)
    return basis_of(text.upper() if role == "currency" else text) or _as_itself(role, heading, text)


def bases_in_cells(role: str, heading: str, texts: Sequence[str]) -> list[Basis]:
    """Beside a value that is not known, the known ones stand for themselves too, so that no total adds them to it."""
    bases = [basis_in_cell(role, heading, text) for text in texts]
    literal = [_as_itself(role, heading, text) for text in texts]
    if {*map(words, texts)} == ADDITIVE or not any(map(eq, bases, literal)):
        return bases
    return [as_written | basis for as_written, basis in zip(literal, bases, strict=True)]


def _as_itself(role: str, heading: str, text: str) -> Basis:
    aspect = role if role != "basis" else words(heading) or role
    return {aspect: f"{aspect}: {text.replace(',', '')}"}


def bases_in_keys(texts: Sequence[str]) -> list[Basis]:
    """Keys such as "Motor gross" and "Motor net" give a basis. A lone "Direct" is more likely a name."""
    bases = [basis_of(text) for text in texts]
    stated = {pair for basis in bases for pair in basis.items()}
    contested = {aspect for aspect, _ in stated if sum(other_aspect == aspect for other_aspect, _ in stated) > 1}
    return [{aspect: word for aspect, word in basis.items() if aspect in contested} for basis in bases]


def on_each_rows_basis(columns: list[Column], measure: str, bases: Column, remarks: Remarks) -> list[Column]:
    """Of columns such as "Gross premium" and "Net premium", one in which each row has the cell on its own basis."""
    stated = [basis_of(column.heading).get(REINSURANCE) for column in columns]
    if None in stated or len({*stated}) < len(stated):
        return columns
    texts, codes = bases.distinct
    wanted = [basis_in_cell("basis", bases.heading, text).get(REINSURANCE) for text in texts]
    if None in wanted:
        return columns
    if lacking := [word for word in dict.fromkeys(wanted) if word and word not in stated]:
        remarks.doubt(f"the {' and '.join(lacking)} amounts have no {measure} on their basis")
    # Past the columns comes a blank one, for the rows that none of them suits.
    cells = stacked([*columns, constant("", "", len(bases), remarks.place)])
    chosen = np.array([stated.index(word) if word in stated else len(columns) for word in wanted])[codes]
    kept = [word for aspect, word in basis_of(columns[0].heading).items() if aspect != REINSURANCE and word != "units"]
    heading = " ".join([name_stem(columns[0].heading) or measure, *kept])
    return [replace(cells.take(chosen * len(bases) + np.arange(len(bases))), heading=heading)]
