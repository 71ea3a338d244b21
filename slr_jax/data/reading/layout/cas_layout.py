"""The files of the CAS loss reserving database, whose headings end in a letter for the line."""

import re
from dataclasses import replace

from slr_jax.data.reading.formats.cells import constant
from slr_jax.data.reading.layout.table import Table

SUFFIXES = {"b": "ppauto", "c": "comauto", "d": "wkcomp", "f2": "medmal", "h1": "othliab", "r1": "prodliab"}
HEADINGS = {
    "lob": "line",
    "grcode": "company",
    "grname": "company name",
    "accidentyear": "origin",
    "developmentyear": "valuation",
    "cumpaidloss": "cumulative paid",
    "incurloss": "reported",
    "incurredlosses": "reported",
    "bulkloss": "bulk",
    "earnedpremnet": "premium",
}


def is_cas_layout(table: Table) -> bool:
    return {"grcode", "accidentyear", "developmentyear", "cumpaidloss"} <= {_split(c.heading)[0] for c in table.columns}


def in_plain_layout(table: Table, named: list[str]) -> Table:
    """The columns that `naic:` sources use, under plain headings, and those that the user `named`, under their own."""
    columns, line = [], None
    for column in table.columns:
        stem, suffix = _split(column.heading)
        line = line or SUFFIXES.get(suffix)
        if column.heading.casefold() in [name.casefold() for name in named]:
            columns.append(column)
        elif stem in HEADINGS:
            columns.append(replace(column, heading=HEADINGS[stem]))
    if line and not any(_split(column.heading)[0] == "lob" for column in table.columns):
        columns.append(constant("line", line, len(columns[0]), table.place))
    return replace(table, columns=columns, developments=[], title=("cumulative",))


def _split(heading: str) -> tuple[str, str]:
    stem, _, suffix = re.sub(r"\s", "", heading.casefold()).partition("_")
    return stem, suffix
