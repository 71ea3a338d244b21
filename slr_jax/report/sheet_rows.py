"""A worksheet's rows as SpreadsheetML, and putting them into a workbook that XlsxWriter has laid out.

A large fit has over half a million cells. XlsxWriter takes longer over them than all the rest of a report takes.
"""

import math
import re
from collections.abc import Callable, Sequence
from html import escape
from numbers import Real
from pathlib import Path
from typing import IO, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

from xlsxwriter.utility import xl_col_to_name

from slr_jax.report.columns import Marked, is_missing

LONGEST_TEXT = 32_767
COMPRESSION = 2
# What XML cannot hold is written as _xHHHH_, and so is the underscore of text that already looks like that.
UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


class Body(NamedTuple):
    """The rows under a sheet's headings."""

    xml: bytes
    last_cell: str


def cells(values: Sequence[object], place: int, rows: Sequence[str], style_of: Callable[[str], int]) -> list[str]:
    """One column, with "" for an empty cell. `style_of` gives the number of the format that has a mark's styles."""
    start, found = f'<c r="{xl_col_to_name(place)}', []
    plain, texts = style_of(""), dict[str, str]()
    for row, value in zip(rows, values, strict=True):
        style = plain
        if isinstance(value, Marked):
            style, value = style_of(value.styles), value.value
        if isinstance(value, float) and math.isfinite(value):
            found.append(f'{start}{row}" s="{style}"><v>{value:.16G}</v></c>')
        elif is_missing(value):
            found.append("")
        elif isinstance(value, str):
            if value not in texts:
                texts[value] = _text(value)
            found.append(f'{start}{row}" s="{style}"{texts[value]}</c>')
        else:
            found.append(f'{start}{row}" s="{style}"{_other(value)}</c>')
    return found


def body(columns: Sequence[Sequence[str]], rows: Sequence[str], heights: Sequence[int | None]) -> Body:
    """From the `cells` of each column. A row without a height has the usual one."""
    starts = [
        f'<row r="{row}" ht="{height}" customHeight="1">' if height else f'<row r="{row}">'
        for row, height in zip(rows, heights, strict=True)
    ]
    xml = "</row>".join(map("".join, zip(starts, *columns, strict=True))) + "</row>"
    return Body(xml.encode(), f"{xl_col_to_name(len(columns) - 1)}{rows[-1]}")


def write_filled(laid_out: IO[bytes], bodies: Sequence[Body], path: Path) -> None:
    """Copy a workbook, with a body at the end of each sheet."""
    by_name = {f"xl/worksheets/sheet{number}.xml": sheet_body for number, sheet_body in enumerate(bodies, 1)}
    with ZipFile(laid_out) as empty, ZipFile(path, "w") as filled:
        for part in empty.infolist():
            xml = empty.read(part)
            if sheet_body := by_name.get(part.filename):
                head, end, foot = xml.partition(b"</sheetData>")
                head = re.sub(rb'(?<=<dimension ref=")[^"]*', f"A1:{sheet_body.last_cell}".encode(), head, count=1)
                xml = b"".join([head, sheet_body.xml, end, foot])
            filled.writestr(part, xml, ZIP_DEFLATED, COMPRESSION)


def _text(text: str) -> str:
    """An inline string, which is never read as a formula."""
    text = UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text[:LONGEST_TEXT])
    spacing = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr"><is><t{spacing}>{escape(text, quote=False)}</t></is>'


def _other(value: object) -> str:
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, (int, Real)) and math.isfinite(value):
        return f"><v>{float(value):.16G}</v>"
    return _text(str(value))
