"""Ranges of cells as a spreadsheet writes them: B2:G7, B:G or 'Motor paid'!B2:G7."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.errors import InputError

_RANGE = re.compile(r"(?:(?P<sheet>.+)!)?\$?([A-Za-z]{1,3})\$?(\d{0,9}):\$?([A-Za-z]{1,3})\$?(\d{0,9})")


class Range(NamedTuple):
    text: str
    sheet: str
    """Its name, or "" for every sheet."""
    columns: range
    rows: tuple[float, float]
    """The numbers of the first and the last."""


def parse_range(text: str) -> Range:
    found = _RANGE.fullmatch(text.strip())
    if not found:
        raise InputError(f"Cannot read the range {text!r}. Write it as B2:G7, or as Motor!B2:G7 for one sheet.")
    first, last = sorted(map(column_number, (found[2].upper(), found[4].upper())))
    top, bottom = sorted((float(found[3] or 0), float(found[5] or "inf")))
    sheet = (found["sheet"] or "").strip("'").replace("''", "'")
    return Range(text.rpartition("!")[2], sheet, range(first - 1, last), (top, bottom))


def within(sheets: Sequence[Sheet], ranges: Sequence[Range]) -> list[Sheet]:
    """Each range of each sheet that it applies to, as a sheet of its own."""
    parts, seen = list[Sheet](), set[object]()
    for cell_range in ranges:
        chosen = [sheet for sheet in sheets if cell_range.sheet.casefold() in ("", sheet.name.strip().casefold())]
        cut = [part for sheet in chosen if len(part := _cut(sheet, cell_range))]
        if not cut:
            cause = f"the range {cell_range.text} is empty" if chosen else f"there is no sheet {cell_range.sheet!r}"
            raise InputError(f"{(chosen or sheets)[0].place}: {cause}. Correct --range.")
        cells = {(part.name, cell_range.columns, *part.row_numbers[[0, -1]].tolist()) for part in cut}
        if cells & seen:
            raise InputError(
                f"{cut[0].place} is given twice, so its amounts would count twice. Give each --range once."
            )
        parts, seen = parts + cut, seen | cells
    return parts


def column_number(letters: str) -> int:
    return sum(26**power * (ord(letter) - 64) for power, letter in enumerate(reversed(letters)))


def _cut(sheet: Sheet, cell_range: Range) -> Sheet:
    if not len(sheet):
        return sheet
    rows = (cell_range.rows[0] <= sheet.row_numbers) & (sheet.row_numbers <= cell_range.rows[1])
    part = sheet.keeping(lambda column: rows & np.bool_(column in cell_range.columns))
    return replace(part, place=f"{sheet.place}, range {cell_range.text}")
