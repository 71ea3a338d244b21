"""Tables as an Excel workbook: numbers stay numbers, and text is never a formula."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path

import xlsxwriter

from slr_jax.report import sheet_rows
from slr_jax.report.charts.marks import MAIN, MUTED, OUTCOME
from slr_jax.report.columns import Column, Marked, excel_format, formatter, marked, unmarked
from slr_jax.report.parts import Sheet

HEADING_ROW = 2
MOST_ROWS = 1_048_576 - HEADING_ROW - 1
LONGEST_NAME, WIDEST_COLUMN = 31, 60
LINE_HEIGHT, TALLEST_ROW = 15, 409
REMEMBERED_NOTES = 4096
"""Most sheets carry the same notes."""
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
    laid_out, bodies = io.BytesIO(), []
    with xlsxwriter.Workbook(laid_out, {"in_memory": True}) as book:
        for sheet in sheets:
            # A table longer than a sheet goes on in the next.
            for start in range(0, len(sheet.table.records), MOST_ROWS):
                part = sheet.table._replace(records=sheet.table.records[start : start + MOST_ROWS])
                bodies.append(_add_sheet(book, sheet._replace(table=part)))
    sheet_rows.write_filled(laid_out, bodies, path)


def _add_sheet(book: xlsxwriter.Workbook, sheet: Sheet) -> sheet_rows.Body:
    """Lay out a sheet down to its headings, and return the rows that go under them."""
    records, columns = sheet.table
    page = book.add_worksheet(_free_name(book, sheet.name))
    page.write_string(0, 0, sheet.name, book.add_format({"bold": True, "font_size": 14}))
    page.write_string(1, 0, sheet.caption, book.add_format({"font_color": MUTED}))
    rows = [str(HEADING_ROW + 2 + place) for place in range(len(records))]
    cells, lines, any_overlong = [], [1] * len(records), False
    for place, (name, column) in enumerate(columns.items()):
        heading = book.add_format(_layout(column) | {"bold": True, "font_color": "white", "bg_color": MAIN})
        # XlsxWriter passes text of the form <r>...</r> through as markup.
        is_markup = column.heading.startswith("<r>") and column.heading.endswith("</r>")
        page.write_string(HEADING_ROW, place, " " * is_markup + column.heading, heading)
        values = [record.get(name) for record in records]
        width = _width(values, column)
        page.set_column(place, place, width)
        if overlong := width == WIDEST_COLUMN and column.kind == "text":
            values, any_overlong = _wrapped_where_new(values), True
        if overlong or column.kind == "prose":
            lines = [max(most, _lines(value, column)) for most, value in zip(lines, values, strict=True)]
        cells.append(sheet_rows.cells(values, place, rows, cache(partial(_format_number, book, column))))
    page.freeze_panes(HEADING_ROW + 1, 1)
    page.autofilter(HEADING_ROW, 0, HEADING_ROW + len(records), len(columns) - 1)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    if any_overlong:
        # Text that runs past the last column would shrink the printed figures until none could be read.
        page.print_area(0, 0, HEADING_ROW + len(records), len(columns) - 1)
    page.repeat_rows(HEADING_ROW)
    # LibreOffice does not grow a row to hold its wrapped text.
    return sheet_rows.body(
        cells, rows, [min(count * LINE_HEIGHT, TALLEST_ROW) if count > 1 else None for count in lines]
    )


def _layout(column: Column) -> dict[str, object]:
    return {"align": "left" if column.is_text else "right", "valign": "top"}


def _format_number(book: xlsxwriter.Workbook, column: Column, styles: str) -> int:
    """The number by which a cell of this column, with these styles, names its format."""
    plain = _layout(column) | {"num_format": excel_format(column), "text_wrap": column.kind == "prose"}
    marks = {key: setting for name in styles.split() for key, setting in STYLES[name].items()}
    return book.add_format(plain | marks)._get_xf_index()


def _width(values: Sequence[object], column: Column) -> int:
    """In characters, with room for the heading's filter button."""
    plain = [value.value if isinstance(value, Marked) else value for value in values]
    numbers = (
        [] if column.is_text else [value for value in plain if isinstance(value, (float, int)) and math.isfinite(value)]
    )
    longest = [min(numbers), max(numbers)] if numbers else plain
    widest = max(map(len, map(formatter(column), longest)))
    return min(max(widest, len(column.heading) + 2) + 2, WIDEST_COLUMN)


def _wrapped_where_new(values: Sequence[object]) -> list[object]:
    """A note repeats on each of its triangle's rows, and is shown whole on the first."""
    return [value if value == above else marked(value, "wrapped") for above, value in pairwise([None, *values])]


def _lines(value: object, column: Column) -> int:
    wraps = column.kind == "prose" or (isinstance(value, Marked) and "wrapped" in value.styles)
    return _wrapped_lines(str(unmarked(value))) if wraps else 1


@lru_cache(REMEMBERED_NOTES)
def _wrapped_lines(text: str) -> int:
    return sum(len(textwrap.wrap(line, WIDEST_COLUMN - 2)) or 1 for line in text.splitlines())


def _free_name(book: xlsxwriter.Workbook, wanted: str) -> str:
    stem = re.sub(r"[\[\]:*?/\\'_]", " ", wanted)[: LONGEST_NAME - 4].strip()
    taken = {page.name.lower() for page in book.worksheets()}
    return next(name for name in (stem, *(f"{stem} {count}" for count in range(2, 1000))) if name.lower() not in taken)
