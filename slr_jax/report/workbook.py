"""Tables as an Excel workbook: numbers stay numbers, and text is never a formula."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from numbers import Real
from pathlib import Path

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from slr_jax.report.charts.marks import MAIN, MUTED, OUTCOME
from slr_jax.report.columns import Column, Marked, as_text, excel_format, is_missing, unmarked
from slr_jax.report.parts import Sheet

HEADING_ROW = 2
MOST_ROWS = 1_048_576 - HEADING_ROW - 1
LONGEST_NAME, WIDEST_COLUMN = 31, 60
LINE_HEIGHT, TALLEST_ROW = 15, 409
STYLES: dict[str, dict[str, object]] = {
    "strong": {"bold": True},
    "selected": {"bold": True, "bg_color": "#edf3f9"},
    "quiet": {"font_color": MUTED},
    "faint": {"font_color": "#8c97a1", "italic": True},
    "excluded": {"font_color": OUTCOME, "font_strikeout": True},
    "flagged": {"bold": True, "font_color": "#8a5a00"},
    "wrapped": {"text_wrap": True},
}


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
    layouts: list[dict[str, object]] = [
        {"align": "left" if own.is_text else "right", "valign": "top"} for own in columns.values()
    ]
    overlong = []
    for place, (name, column) in enumerate(columns.items()):
        heading = book.add_format(layouts[place] | {"bold": True, "font_color": "white", "bg_color": MAIN})
        _write_cell(page, HEADING_ROW, place, column.heading, heading)
        width = _width([unmarked(record.get(name)) for record in records], column)
        page.set_column(place, place, width)
        if width == WIDEST_COLUMN and column.kind == "text":
            overlong.append(name)
        layouts[place] |= {"num_format": excel_format(column), "text_wrap": column.kind == "prose"}

    @cache
    def format_of(place: int, styles: str) -> Format:
        return book.add_format(
            layouts[place] | {key: own for name in styles.split() for key, own in STYLES[name].items()}
        )

    prose = [name for name, column in columns.items() if column.kind == "prose"]
    for row, (above, record) in enumerate(pairwise([{}, *records]), HEADING_ROW + 1):
        # A note repeats on each of its triangle's rows, and is shown whole on the first.
        wrapped = [name for name in overlong if record.get(name) != above.get(name)]
        # LibreOffice does not grow a row to hold its wrapped text.
        if (lines := max((_lines(record.get(name)) for name in (*prose, *wrapped)), default=1)) > 1:
            page.set_row(row, min(lines * LINE_HEIGHT, TALLEST_ROW))
        for place, name in enumerate(columns):
            if (value := record.get(name)) is not None:
                value, styles = value if isinstance(value, Marked) else (value, "")
                _write_cell(page, row, place, value, format_of(place, styles + " wrapped" * (name in wrapped)))
    page.freeze_panes(HEADING_ROW + 1, 1)
    page.autofilter(HEADING_ROW, 0, HEADING_ROW + len(records), len(columns) - 1)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    if overlong:
        # Text that runs past the last column would shrink the printed figures until none could be read.
        page.print_area(0, 0, HEADING_ROW + len(records), len(columns) - 1)
    page.repeat_rows(HEADING_ROW)


def _width(values: Sequence[object], column: Column) -> int:
    """In characters, with room for the heading's filter button."""
    numbers = [] if column.is_text else [own for own in values if isinstance(own, int | float) and math.isfinite(own)]
    longest = [min(numbers), max(numbers)] if numbers else values
    widest = max(len(as_text(value, column)) for value in longest)
    return min(max(widest, len(column.heading) + 2) + 2, WIDEST_COLUMN)


def _lines(value: object) -> int:
    return sum(len(textwrap.wrap(line, WIDEST_COLUMN - 2)) or 1 for line in str(unmarked(value)).splitlines())


def _write_cell(page: Worksheet, row: int, column: int, value: object, style: Format) -> None:
    if isinstance(value, bool):
        page.write_boolean(row, column, value, style)
    elif isinstance(value, (float, Real)) and math.isfinite(value):
        page.write_number(row, column, value, style)
    elif not is_missing(value):
        text = str(value)
        # XlsxWriter passes text of the form <r>...</r> through as markup.
        page.write_string(row, column, " " * (text.startswith("<r>") and text.endswith("</r>")) + text, style)


def _free_name(book: xlsxwriter.Workbook, wanted: str) -> str:
    stem = re.sub(r"[\[\]:*?/\\'_]", " ", wanted)[: LONGEST_NAME - 4].strip()
    taken = {page.name.lower() for page in book.worksheets()}
    return next(name for name in (stem, *(f"{stem} {count}" for count in range(2, 1000))) if name.lower() not in taken)
