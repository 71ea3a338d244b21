"""Finding the tables in a sheet, among titles, workings and footnotes."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slr_jax.data.reading.formats.cells import Column, Sheet, constant, quoted, stacked
from slr_jax.data.reading.layout.bare import bare_table
from slr_jax.data.reading.layout.body import UNCALCULATED, Body
from slr_jax.data.reading.layout.headers import (
    first_header,
    is_second_header,
    wide_columns,
    with_bases,
    with_row_above,
    with_row_below,
    without_column_numbers,
)
from slr_jax.data.reading.layout.panels import Panel, panel_of
from slr_jax.data.reading.layout.premiums import premium_table, with_origins_down
from slr_jax.data.reading.layout.table import NUMBER, Table
from slr_jax.data.reading.layout.workings import is_staircase
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.bases import basis_of
from slr_jax.data.reading.words.captions import describes_amounts
from slr_jax.data.reading.words.headings import KEY_ROLES, MEASURES, TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import calendar_period, development_number, names_a_period
from slr_jax.data.triangles.limits import PREAMBLE_ROWS
from slr_jax.errors import InputError

ROWS_BESIDE = 2_000
"""How far down a header is sought, once a table has been found."""


def find_tables(sheet: Sheet, remarks: Remarks, options: Options) -> Iterator[Table]:
    """Each table of a sheet, from the top down and from left to right."""
    sheet = without_column_numbers(sheet, ROWS_BESIDE, options)
    header, first = first_header(sheet, PREAMBLE_ROWS, options), True
    if header is None and (bare := bare_table(sheet)):
        yield bare
    while header is not None:
        panel = panel_of(sheet, header, options)
        whole = _table(sheet, header, panel, options)
        body = Body(whole, header, options)
        unread = not body.has_origins and _may_be_triangle(whole, body)
        if body.has_origins or (first and unread):
            yield from (_checked(table, options) for table in _sections(whole, body, header + 1, panel))
        elif premium := _premium_across(whole, header, body, options):
            yield premium
        else:
            where = f"row {whole.header_row}{f' of {sheet.name}' if sheet.name else ''}"
            (remarks.doubt if unread else remarks.infer)(f"left out the table at {where}, which has no origins")
        sheet = _without(sheet, header + 1 + body.end, panel)
        header, first = first_header(sheet, ROWS_BESIDE, options), False


def no_table_error(sheet: Sheet, options: Options) -> InputError:
    rows = [sheet.row(at) for at in range(min(len(sheet), PREAMBLE_ROWS))]
    if not rows:
        return InputError(f"{sheet.place} is empty. Give a file with a header and at least one row of amounts.")
    if (header := first_header(sheet, PREAMBLE_ROWS, options)) is not None:
        # The rows of a table with no origins say what is wrong with them.
        whole = _table(sheet, header, panel_of(sheet, header, options), options)
        try:
            sections = Body(whole, header, options).sections()
        except InputError as error:
            return error
        if sections:
            return InputError(f"{sheet.place}, row {whole.header_row}: the table has no origins. Give each row one.")
        return InputError(f"{sheet.place} has a header but no rows of data. Add a row for each origin.")
    if formula := next((cell for row in rows for cell in row if sheet.name and cell.startswith("=")), None):
        return InputError(f"{sheet.place}: {quoted(formula)} {UNCALCULATED}")
    widest = max(range(len(rows)), key=lambda at: sum(map(bool, rows[at])))
    roles = {role_of(cell, options) for cell in rows[widest]}
    missing = "development" if roles & {"origin", "year"} else "origin"
    return InputError(
        f"{sheet.place}, row {sheet.row_numbers[widest]}: found no {missing} column among "
        f"{', '.join(quoted(cell) for cell in rows[widest][:12] if cell)}. A header needs an origin column, and "
        "either one column a development (1, 2, 3 or 12, 24, 36) or a column of developments or dates. "
        f"Add a header, or name the column with --column {missing}=NAME."
    )


def _premium_across(table: Table, header: int, body: Body, options: Options) -> Table | None:
    """Among other tables, a row of premium under its own row of origins."""
    premium_rows = np.zeros(len(table.sheet), bool)
    premium_rows[header + 1 :][: body.end] = body.labels.where(lambda text: role_of(text, options) == "premium")[
        : body.end
    ]
    premium_rows[header] = premium_rows.any()
    return (
        premium_table(with_origins_down(table.sheet.keeping(lambda _: premium_rows)), options)
        if premium_rows.any()
        else None
    )


def _may_be_triangle(table: Table, body: Body) -> bool:
    """Whether a table with no origin that can be read is more likely misspelt than a summary by line."""
    rows = np.arange(body.end)
    if is_staircase(replace(table, columns=[column.at(rows) for column in table.columns])):
        return True
    labels = body.labels.at(rows)
    spelt = labels.where(lambda text: re.search(r"\d\d|^=", text)) | (labels.blank & (not table.developments))
    return bool(2 * spelt.sum() > len(rows))


def _table(sheet: Sheet, header: int, panel: Panel, options: Options) -> Table:
    """With every row under the header."""

    def row(at: int) -> list[str]:
        return [cell if place in panel.columns else "" for place, cell in enumerate(sheet.row(at))]

    names, rows = row(header), np.arange(header + 1, len(sheet))
    above = [row(at) for at in range(header)]
    if above:
        names, above[-1] = with_row_above(names, above[-1], options)
    if len(rows) and is_second_header(names, row(header + 1), options):
        names = with_row_below(names, row(header + 1), options)
    if not wide_columns(names, options):
        for at in (header - 1, header + 1):
            names = with_bases(names, row(at), options, merged=at < header) if 0 <= at < len(sheet) else names
    columns = [
        sheet.column(at, name, rows) if at in panel.columns else constant("", "", len(rows), sheet.place)
        for at, name in enumerate(names)
    ]
    developments = wide_columns(names, options)
    title = tuple(filter(None, (" ".join(_title_cells(cells[: panel.title_end], names)) for cells in above)))
    row_labels = _row_labels(columns, [role_of(name, options) for name in names], developments)
    if developments:
        columns[row_labels] = _origins_filled(columns, row_labels, developments, options)
    table = Table(sheet, title, int(sheet.row_numbers[header]), columns, developments, row_labels)
    return replace(table, on_its_side=_has_ages_down_its_side(table))


def _title_cells(cells: list[str], names: list[str]) -> list[str]:
    """Without the bases and units that have joined their columns' headings."""
    return [cell for cell, name in zip(cells, names, strict=False) if cell and f"({cell.strip('()')})" not in name]


def _origins_filled(columns: list[Column], row_labels: int, developments: list[int], options: Options) -> Column:
    """An origin that is written once stands for the rows under it, if a column gives each its measure, key or basis."""
    labels = columns[row_labels]
    written = np.flatnonzero(~labels.blank)
    if len(written) < 2 or written[1] == written[0] + 1:
        return labels
    for column in columns[: developments[0]]:
        tags = {column[at] for at in range(written[0], written[1])} - {""}
        measures = {role_of(tag, options) for tag in tags} & {*MEASURES}
        keyed = role_of(column.heading, options) in KEY_ROLES or all(map(basis_of, tags))
        if len(measures) > 1 or (len(tags) > 1 and keyed):
            continued = labels.blank & column.where(tags.__contains__)
            return labels.take(np.maximum.accumulate(np.where(continued, 0, np.arange(len(labels)))))
    return labels


def _row_labels(columns: list[Column], roles: list[str | None], developments: list[int]) -> int:
    """The column headed as an origin, or else the one beside the developments whose cells most look like origins."""
    for role in ("origin", "year"):
        if role in roles:
            return roles.index(role)

    def likeness(at: int) -> tuple[bool, bool, bool, bool, int]:
        sample = [text for text in columns[at].text[:20].to_pylist() if text]
        periods, dated = (sum(bool(test(text)) for text in sample) for test in (names_a_period, calendar_period))
        # The corner may say what the table holds, over origins that are plainly years.
        free, half = roles[at] in (None, *TIME_ROLES), len(sample) / 2
        return free or (roles[at] in MEASURES and dated > half), periods > half, dated > half, free, at

    return max(range(developments[0] if developments else 1), key=likeness, default=0)


def _has_ages_down_its_side(table: Table) -> bool:
    """Whatever the corner says: in an annual report it names the origins that run across."""
    labels = list(filter(None, table.columns[table.row_labels].text[:PREAMBLE_ROWS].to_pylist()))
    dated = [text for text in labels if calendar_period(text)]
    counted = [text for text in labels if text not in dated and not re.match(r"0\d", text)]
    ages = [age for age in map(development_number, counted) if age is not None]
    across = [table.columns[at].heading for at in table.developments]
    return bool(across) and all(map(calendar_period, across)) and len(ages) > len(dated) and min(ages) <= 12


def _sections(whole: Table, body: Body, first: int, panel: Panel) -> Iterator[Table]:
    sections, sheet, names = body.sections(), whole.sheet, [column.heading for column in whole.columns]
    premium, footnotes = None, tuple(filter(describes_amounts, body.lines_below(panel.title_end)))
    if body.premium_row is not None:
        premium = stacked([whole.columns[at].take(np.array([body.premium_row])) for at in whole.developments])
    for number, (rows, lines) in enumerate(sections):
        cells = ([column[at] for column in whole.columns[: panel.title_end]] for at in lines)
        section_title = tuple(filter(None, (" ".join(dict.fromkeys(_title_cells(line, names))) for line in cells)))
        # The last line of a title names its table.
        title = (
            (section_title or whole.title)
            if number
            else (*whole.title, *section_title)
            if len(sections) > 1
            else (*section_title, *whole.title)
        )
        columns = [column.at(rows) for column in whole.columns]
        header_row = int(sheet.row_numbers[first + rows[0]]) if number else whole.header_row
        yield replace(
            whole, title=title, header_row=header_row, columns=columns, premium_row=premium, footnotes=footnotes
        )


def _without(sheet: Sheet, end: int, panel: Panel) -> Sheet:
    """The sheet without a table, which has the panel's columns in the rows before `end`."""
    if end == len(sheet) and len(panel.columns) >= len(sheet.text):
        return replace(sheet, row_numbers=sheet.row_numbers[:0])
    below = np.arange(len(sheet)) >= end
    return sheet.keeping(lambda column: below | (column not in panel.columns or column in panel.shared))


def _checked(table: Table, options: Options) -> Table:
    """Refuse numbers that would be lost for want of a heading that can be read."""
    last = max(at for at, column in enumerate(table.columns) if column.heading)
    for at, column in enumerate(table.columns):
        unread = at == last + 1 or (not role_of(column.heading, options) and _passes_for_development(table, at))
        if unread and (numbers := column.where(NUMBER.fullmatch)).any():
            row = numbers.argmax()
            if column.heading.startswith("="):
                raise column.error(row, f"the heading {UNCALCULATED}")
            if column.heading:
                raise column.error(
                    row,
                    f"the heading {quoted(column.heading)} is not a development. Correct it, or choose the table's "
                    "cells with --range.",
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
        filled, filled_before = ((~table.columns[position].blank).sum() for position in (at, last))
        return bool(filled < filled_before and not table.columns[last].blank[column.blank.argmin()])
    return first < at < last or (table.row_labels < at == first - 1 and not re.search(r"[^\W\d_]{2}", column.heading))
