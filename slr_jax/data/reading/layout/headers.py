"""Finding a table's header, which may take two rows and have its columns numbered."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import TEXT, Sheet
from slr_jax.data.reading.layout.table import NUMBER
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.bases import basis_of
from slr_jax.data.reading.words.headings import MEASURES, TIME_ROLES, role_of, same_name
from slr_jax.data.reading.words.periods import calendar_period, development_number, development_positions
from slr_jax.data.reading.words.rows import is_header, is_progression

_COLUMN_NUMBER = re.compile(r"[(\[-]?(\d\d?)(?:[)\]](?: ?=.*)?)?")
"""A spreadsheet stores "(2)" as -2."""


def wide_columns(names: Sequence[str], options: Options) -> list[int]:
    """The positions of the headings that are periods. A long table has none."""
    roles = [role_of(name, options) for name in names]
    long = {"origin", "year"} & {*roles} and {*TIME_ROLES} & {*roles} and {"paid", "amount"} & {*roles}
    return [] if long else [at for at in development_positions(names) if roles[at] is None]


def first_header(sheet: Sheet, rows: int, options: Options) -> int | None:
    """Among the first so many rows. A row of data may hold dates or a heading's word, but then so does the next."""
    for at in range(min(len(sheet), rows)):
        cells = sheet.row(at)
        if is_header(cells, options):
            below = sheet.row(at + 1) if at + 1 < len(sheet) else cells
            origins = [place for place, cell in enumerate(cells) if role_of(cell, options) == "origin"]
            repeated = origins and all(below[place] == cells[place] for place in origins)
            dated = [place for place in development_positions(cells) if _is_date(below[place])]
            if below == cells or not (repeated if origins else len(dated) > 1):
                return at + (below != cells and _gives_way(cells, below, options))
    return None


def is_second_header(upper: Sequence[str], lower: Sequence[str], options: Options) -> bool:
    """Whether the row under a header counts developments, and has no origin as a row of data would."""
    positions = development_positions(lower)
    origins = [at for at, cell in enumerate(upper) if role_of(cell, options) in ("origin", "year")]
    if len(positions) < 2 or {*origins} & {*positions} or not is_header(lower, options):
        return False
    if any(re.search(r"[1-9]\d", cell) for cell in lower[: positions[0]]):  # An origin such as AY21.
        return False
    texts = [lower[at] for at in positions]
    numbers = [period.start if (period := calendar_period(text)) else development_number(text) for text in texts]
    steps = np.diff(np.array(numbers, float))
    return is_progression(texts) and bool(steps[0] and (steps == steps[0]).mean() > 0.6)


def _gives_way(upper: Sequence[str], lower: Sequence[str], options: Options) -> bool:
    """Of two rows of a header, the lower holds unless the upper says more: 6, 18, 30 say more than 1, 2, 3."""
    if not is_second_header(upper, lower, options):
        return False
    upper_ages, ages = ([row[at] for at in development_positions(row)] for row in (upper, lower))
    return len(upper_ages) < 2 or (_count_up(upper_ages) and not _count_up(ages) and not calendar_period(ages[0]))


def _count_up(texts: Sequence[str]) -> bool:
    return [development_number(text) for text in texts[:2]] in ([0, 1], [1, 2])


def with_row_above(names: list[str], uppers: list[str], options: Options) -> tuple[list[str], list[str]]:
    """The headings with what stands one row up, as under merged cells; and what is left of that row for a title."""
    developments, headings, rest = wide_columns(names, options), list(names), list(uppers)
    for at, (name, upper) in enumerate(zip(names, uppers, strict=True)):
        both = f"{upper} {name}".strip()
        role = role_of(both, options)
        # Over the corner of a wide table, "Paid" is the table's title and not the heading of its origins.
        is_title = at + 1 in developments and role in ("paid", "amount", "reported", "case")
        split = bool(developments) and at not in developments and role in ("origin", "premium", "ibnr")
        if role and not is_title and (not name or (split and sum(map(bool, uppers)) > 1)):
            headings[at], rest[at] = both, upper * (not split)
    if len(counted := development_positions(uppers)) > 2 and {*counted} <= {*developments}:
        rest = ["" if at in counted or role_of(cell, options) in TIME_ROLES else cell for at, cell in enumerate(rest)]
    return headings, rest


def with_row_below(names: list[str], lowers: list[str], options: Options) -> list[str]:
    return [name or (lower if role_of(lower, options) else "") for name, lower in zip(names, lowers, strict=True)]


def with_bases(names: list[str], cells: list[str], options: Options, *, merged: bool) -> list[str]:
    """A long table's headings with the "Net" or "$000" that another row gives each. `merged` cells reach rightwards."""
    measured = [role_of(name, Options()) in (*MEASURES, "amount") for name in names]
    stated = [cell for cell, is_measure in zip(cells, measured, strict=True) if cell and is_measure]
    if len({*stated}) < 2 or not all(
        basis_of(cell) and not NUMBER.fullmatch(cell.replace("000", "")) for cell in stated
    ):
        return names
    headings, last = [], ""
    for name, cell, is_measure in zip(names, cells, measured, strict=True):
        last = cell or last * merged
        chosen = any(same_name(name, given) for given in options.columns.values())
        headings.append(f"{name} ({last.strip('()')})" if is_measure and last and not chosen else name)
    return headings


def without_column_numbers(sheet: Sheet, rows: int, options: Options) -> Sheet:
    """The sheet without any "(1) (2) (3)" that stands over or under a header, among the first so many rows."""
    marks = pa.array(["(2)", "[2]", "-2", "2"], TEXT)
    twos = [pc.is_in(column[:rows], marks).to_numpy(False) for column in sheet.text]
    marks = pa.array(["(1)", "[1]", "-1", "1"], TEXT)
    ones = [pc.is_in(column[:rows], marks).to_numpy(False) for column in sheet.text]
    candidates = np.flatnonzero(np.any(ones, axis=0) & np.any(twos, axis=0)).tolist()
    numbering = [at for at in candidates if _numbers_columns(sheet, at, options)]
    return sheet.keeping(lambda _: ~np.isin(np.arange(len(sheet)), numbering)) if numbering else sheet


def _numbers_columns(sheet: Sheet, at: int, options: Options) -> bool:
    cells = sheet.row(at)
    filled = [place for place, cell in enumerate(cells) if cell]
    numbers = [int(found[1]) if (found := _COLUMN_NUMBER.fullmatch(cells[place])) else 0 for place in filled]
    if len(filled) < 3 or numbers != list(range(1, len(filled) + 1)):
        return False
    around = [sheet.row(neighbour) for neighbour in (at - 1, at + 1) if 0 <= neighbour < len(sheet)]
    if not any(is_header(row, options) for row in around):
        return False
    # Bare numbers could be developments or amounts, but not in the column of the origin years.
    under = (sheet.row(below)[filled[0]] for below in range(at + 1, min(at + 3, len(sheet))))
    corner = any(role_of(row[filled[0]], options) in ("origin", "year") for row in around)
    return not cells[filled[0]].isdecimal() or (corner and any(map(calendar_period, under)))


def _is_date(text: str) -> bool:
    return bool(not text.isdecimal() and (period := calendar_period(text)) and period.day)
