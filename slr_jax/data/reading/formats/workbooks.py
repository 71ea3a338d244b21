"""Excel and OpenDocument workbooks to `Sheet`s."""

import zipfile
import zlib
from io import BytesIO
from itertools import zip_longest

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.data.reading.formats.frames import object_text
from slr_jax.data.reading.formats.ranges import parse_range
from slr_jax.data.reading.formats.xlsx import inspect_sheet
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.errors import InputError


class Percentage(float):
    """A number that its cell shows as a percentage, and that is written as one."""

    def __str__(self) -> str:
        return f"{100 * self:.15g}%"


def read_workbook(content: bytes, place: str, options: Options) -> list[Sheet]:
    """The sheets that `options` names, or else the visible ones. A formula gives its saved value."""
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(content))
        return [_sheet(book, content, name, f"{place}, sheet {name}") for name in _chosen(book, place, options)]
    except PasswordError:
        raise InputError(f"{place} is protected by a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{place} is a binary file, but not a workbook that can be opened. Save it again as .xlsx or CSV; "
            "unpack it if it is an archive."
        ) from None


def _chosen(book: CalamineWorkbook, place: str, options: Options) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = {sheet.name.strip().casefold(): sheet.name for sheet in sheets}
    named = [cell_range.sheet for cell_range in map(parse_range, options.ranges)]
    asked = [*options.sheets, *filter(None, named)]
    for wanted in asked:
        if wanted.strip().casefold() not in names:
            raise InputError(f"{place} has no sheet {wanted!r}. Choose from {', '.join(names.values())}.")
    if options.sheets or (named and all(named)):
        return list(dict.fromkeys(names[wanted.strip().casefold()] for wanted in asked))
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    if hidden:
        say(place, f"left out the hidden sheets {', '.join(hidden)}. To read one, pass --sheet.")
    return [sheet.name for sheet in sheets if sheet.name not in hidden]


def _sheet(book: CalamineWorkbook, content: bytes, name: str, place: str) -> Sheet:
    failed, percentages, currency = inspect_sheet(content, name, place)
    rows = book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)
    for (row, column), text in failed.items():
        rows.extend([] for _ in range(len(rows), row + 1))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text
    for row, column in percentages:
        if isinstance(value := rows[row][column], float | int):
            rows[row][column] = Percentage(value)
    columns = [object_text(column) for column in zip_longest(*rows, fillvalue="")]
    return Sheet.of(place, [text for text, _ in columns], [typed for _, typed in columns], name=name, currency=currency)
