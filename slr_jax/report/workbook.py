"""Tables as an Excel workbook: numbers stay numbers, and text is never a formula."""

import math
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from slr_jax.report.charts.marks import MAIN, MUTED
from slr_jax.report.columns import as_text, excel_format, is_missing
from slr_jax.report.parts import Sheet

HEADING_ROW = 2
MOST_ROWS = 1_048_576 - HEADING_ROW - 1
LONGEST_NAME, WIDEST_COLUMN = 31, 60


def write_workbook(sheets: Iterable[Sheet], path: Path) -> None:
    book = xlsxwriter.Workbook(path, {"constant_memory": True})
    for sheet in sheets:
        # A table longer than a sheet goes on in the next.
        for start in range(0, len(sheet.table.records), MOST_ROWS):
            part = sheet.table._replace(records=sheet.table.records[start : start + MOST_ROWS])
            _write_sheet(book, sheet._replace(table=part))
    try:
        book.close()
    except FileCreateError as error:
        raise OSError(str(error)) from error


def _write_sheet(book: xlsxwriter.Workbook, sheet: Sheet) -> None:
    records, columns = sheet.table
    page = book.add_worksheet(_free_name(book, sheet.name))
    page.write_string(0, 0, sheet.name, book.add_format({"bold": True, "font_size": 14}))
    page.write_string(1, 0, sheet.caption, book.add_format({"font_color": MUTED}))
    formats = []
    for place, (name, column) in enumerate(columns.items()):
        align = {"align": "left" if column.kind == "text" else "right"}
        heading = book.add_format(align | {"bold": True, "font_color": "white", "bg_color": MAIN})
        page.write_string(HEADING_ROW, place, column.heading, heading)
        widest = max(len(as_text(record.get(name), column)) for record in records)
        page.set_column(place, place, min(max(widest, len(column.heading) + 2) + 2, WIDEST_COLUMN))
        formats.append(book.add_format(align | {"num_format": excel_format(column)}))
    for row, record in enumerate(records, HEADING_ROW + 1):
        for place, name in enumerate(columns):
            _write_cell(page, row, place, record.get(name), formats[place])
    page.freeze_panes(HEADING_ROW + 1, 1)
    page.autofilter(HEADING_ROW, 0, HEADING_ROW + len(records), len(columns) - 1)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    page.repeat_rows(HEADING_ROW)


def _write_cell(page: Any, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, bool):
        page.write_boolean(row, column, value, style)
    elif isinstance(value, Real) and math.isfinite(value):
        page.write_number(row, column, value, style)
    elif not is_missing(value):
        # XlsxWriter passes text of the form <r>...</r> through as markup.
        page.write_string(row, column, re.sub(r"^(?=<r>.*</r>$)", " ", str(value), flags=re.DOTALL), style)


def _free_name(book: xlsxwriter.Workbook, wanted: str) -> str:
    stem = re.sub(r"[\[\]:*?/\\'_]", " ", wanted)[: LONGEST_NAME - 4].strip()
    taken = {page.name.lower() for page in book.worksheets()}
    return next(name for name in (stem, *(f"{stem} {count}" for count in range(2, 1000))) if name.lower() not in taken)
