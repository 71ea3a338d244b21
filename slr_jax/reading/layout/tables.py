"""Finding the tables in a sheet, among titles, totals and footnotes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import Column, Positions, Sheet, quoted
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.times import names_a_period, without_clock
from slr_jax.reading.words import headings as vocabulary
from slr_jax.reading.words.headings import TIME_ROLES, calendar_period, development_positions, is_header, role_of
from slr_jax.triangles.container import Mask
from slr_jax.triangles.limits import PREAMBLE_ROWS

NUMBER = re.compile(r"\W*(?:[^\W\d]{1,3}\W*)?\d[\d\W]*(?:[^\W\d]{1,3}[\d\W]*)?")
"""Roughly an amount, with room for a currency or an exponent."""


@dataclass(frozen=True)
class Table:
    """The rows of data under one header."""

    sheet: Sheet
    title: tuple[str, ...]
    header_row: int
    columns: list[Column]
    developments: list[int]
    """Positions of the columns of a wide table that are headed by a period."""
    row_labels: int
    """Position of the column that gives each row's origin, or its development if the table lies on its side."""

    @property
    def place(self) -> str:
        return self.sheet.place


def find_tables(sheet: Sheet, options: Options) -> Iterator[Table]:
    """Each table of a sheet, from the top down."""
    header = next((at for at in range(min(len(sheet), PREAMBLE_ROWS)) if is_header(sheet.row(at), options)), None)
    above = list(range(header or 0))
    while header is not None:
        table = _table(sheet, header, above, np.arange(header + 1, len(sheet)), options)
        rows, above, following = _body(table, header, options)
        if len(rows):
            columns = [sheet.column(at, column.heading, rows) for at, column in enumerate(table.columns)]
            yield _checked(replace(table, columns=columns))
        header = following


def no_table_error(sheet: Sheet, options: Options) -> InputError:
    rows = [sheet.row(at) for at in range(min(len(sheet), PREAMBLE_ROWS))]
    if not rows:
        return InputError(f"{sheet.place} is empty. Give a file with a header and at least one row of amounts.")
    if any(is_header(row, options) for row in rows):
        return InputError(f"{sheet.place} has a header but no rows of data. Add a row for each origin.")
    widest = max(range(len(rows)), key=lambda at: sum(map(bool, rows[at])))
    roles = {role_of(cell, options) for cell in rows[widest]}
    missing = "development" if roles & {"origin", "year"} else "origin"
    return InputError(
        f"{sheet.place}, row {sheet.row_numbers[widest]}: found no {missing} column among "
        f"{', '.join(quoted(cell) for cell in rows[widest][:12] if cell)}. A header needs an origin column, and "
        "either one column a development (1, 2, 3 or 12, 24, 36) or a column of developments or dates. "
        f"Add a header, or name the column with --column {missing}=NAME."
    )


def _table(sheet: Sheet, header: int, above: list[int], rows: Positions, options: Options) -> Table:
    names = sheet.row(header)
    if above:
        # Under merged cells, the headings of the outer columns stand one row up.
        uppers = sheet.row(above[-1])
        names = [name or (upper if role_of(upper, options) else "") for name, upper in zip(names, uppers, strict=True)]
    columns = [sheet.column(at, name, rows) for at, name in enumerate(names)]
    roles = [role_of(name, options) for name in names]
    long = {"origin", "year"} & {*roles} and {*TIME_ROLES} & {*roles} and {"paid", "amount"} & {*roles}
    developments = [] if long else [at for at in development_positions(names) if roles[at] is None]
    title = tuple(" ".join(filter(None, sheet.row(at))) for at in above)
    row_labels = _row_labels(columns, roles, developments)
    return Table(sheet, title, int(sheet.row_numbers[header]), columns, developments, row_labels)


def _row_labels(columns: list[Column], roles: list[str | None], developments: list[int]) -> int:
    """The column headed as an origin, or else the one beside the developments whose cells most look like origins."""
    for role in ("origin", "year"):
        if role in roles:
            return roles.index(role)

    def likeness(at: int) -> tuple[bool, bool, bool, int]:
        sample = [text for text in columns[at].text[:20].to_pylist() if text]
        periods, dated = (sum(bool(test(text)) for text in sample) for test in (names_a_period, calendar_period))
        return roles[at] in (None, *TIME_ROLES), periods > len(sample) / 2, dated > len(sample) / 2, at

    return max(range(developments[0] if developments else 1), key=likeness, default=0)


def _body(table: Table, header: int, options: Options) -> tuple[Positions, list[int], int | None]:
    """A table's rows of data; then the title rows and the header of the next table, if there is one."""
    sheet, labels = table.sheet, without_clock(table.columns[table.row_labels])
    own_header, first = sheet.row(header), header + 1
    counts = bool(table.developments) and role_of(labels.heading, options) == "development"
    odd = ~labels.where(lambda text: names_a_period(text) or (counts and vocabulary.development_number(text)))
    dated = _dated(table, options) if odd.any() and not table.developments else np.zeros(len(labels), bool)
    odd &= ~(labels.blank & dated)
    kept, title = np.ones(len(labels), bool), list[int]()
    for at in np.flatnonzero(odd).tolist():
        cells = sheet.row(first + at)
        title = title if title and title[-1] == first + at - 1 else []
        if _starts_table(cells, own_header, table, options):
            if cells != own_header or title or not kept[:at].any():
                return first + np.flatnonzero(kept[:at]), title, first + at
        elif not _holds_data(cells, table, options):
            title.append(first + at)
        elif vocabulary.is_summary([labels[at]] if dated[at] else cells) or vocabulary.is_prior(labels[at]):
            name = next(filter(None, [labels[at], *cells]))
            say(sheet.place, f"left out row {sheet.row_numbers[first + at]}, {quoted(name)}, which is not one origin.")
        elif labels[at]:
            raise labels.error(
                at,
                f"{quoted(labels[at])} is not an origin. Write it as 2019, 2019Q1 or a date, or remove the row.",
            )
        else:
            continue
        kept[at] = False
    return first + np.flatnonzero(kept), [], None


def _dated(table: Table, options: Options) -> Mask:
    """The rows of a long table that have a development."""
    times = [without_clock(column) for column in table.columns if role_of(column.heading, options) in TIME_ROLES]
    dated = np.zeros(len(table.columns[0]), bool)
    for column in times:
        dated |= column.where(lambda text: re.search(r"\d", text))
    return dated


def _starts_table(cells: list[str], own_header: list[str], table: Table, options: Options) -> bool:
    """A row of amounts with a mistyped origin must not pass for a header, however evenly they rise."""
    alike = all(cells[at] == own_header[at] for at in table.developments[:2])
    return (alike or role_of(cells[table.row_labels], options) == "origin") and is_header(cells, options)


def _holds_data(cells: list[str], table: Table, options: Options) -> bool:
    others = [at for at in range(len(cells)) if at != table.row_labels]
    read = table.developments or [at for at in others if role_of(table.columns[at].heading, options)] or others
    return any(NUMBER.fullmatch(cells[at]) and not re.fullmatch(r"\W*000\W*", cells[at]) for at in read)


def _checked(table: Table) -> Table:
    """Refuse numbers that would be lost for want of a heading that can be read."""
    last = max(at for at, column in enumerate(table.columns) if column.heading)
    for at, column in enumerate(table.columns):
        if (at == last + 1 or _passes_for_development(table, at)) and (numbers := column.where(NUMBER.fullmatch)).any():
            row = numbers.argmax()
            if column.heading:
                raise column.error(
                    row,
                    f"the heading {quoted(column.heading)} is not a development. Correct it, or remove the column; "
                    "if two tables stand side by side, put one below the other or on a sheet of its own.",
                )
            raise column.error(
                row,
                f"{quoted(column[row])} has no heading. Give the column one, or remove it; "
                "if a comma has split an amount in two, put quotation marks round it.",
            )
    return table


def _passes_for_development(table: Table, at: int) -> bool:
    """Whether another column lies among the developments, or continues their staircase at either end."""
    if not table.developments or at in table.developments or at == table.row_labels:
        return False
    first, last, column = table.developments[0], table.developments[-1], table.columns[at]
    if at == last + 1:
        filled, filled_before = ((~table.columns[own].blank).sum() for own in (at, last))
        return bool(filled < filled_before and not table.columns[last].blank[column.blank.argmin()])
    return first < at < last or (table.row_labels < at == first - 1 and not re.search(r"[^\W\d_]{2}", column.heading))
