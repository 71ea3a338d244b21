"""Excel and OpenDocument workbooks to `Sheet`s."""

import re
import zipfile
import zlib
from io import BytesIO

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from slr_jax.errors import InputError
from slr_jax.reading.cells import Sheet
from slr_jax.reading.frames import object_text
from slr_jax.reading.options import Options, say
from slr_jax.triangles.limits import check_table


def read_workbook(content: bytes, place: str, options: Options) -> list[Sheet]:
    """The sheets that `options` names, or else the visible ones. A formula gives its saved value."""
    try:
        _check_extents(content, place)
        book = CalamineWorkbook.from_filelike(BytesIO(content))
        return [_sheet(book, name, place) for name in _chosen(book, place, options)]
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
    for wanted in options.sheets:
        if wanted.strip().casefold() not in names:
            raise InputError(f"{place} has no sheet {wanted!r}. Choose from {', '.join(names.values())}.")
    if options.sheets:
        return list(dict.fromkeys(names[wanted.strip().casefold()] for wanted in options.sheets))
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    if hidden:
        say(place, f"left out the hidden sheets {', '.join(hidden)}. To read one, pass --sheet.")
    return [sheet.name for sheet in sheets if sheet.name not in hidden]


def _sheet(book: CalamineWorkbook, name: str, place: str) -> Sheet:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    columns = [object_text(column) for column in zip(*rows, strict=True)]
    return Sheet.of(f"{place}, sheet {name}", [text for text, _ in columns], [typed for _, typed in columns], name=name)


def _check_extents(content: bytes, place: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in the far corner would exhaust the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/sheet"):
                with archive.open(name) as sheet:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
                if corner:
                    width = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(corner[1])))
                    check_table(f"{place}, as far as cell {(corner[1] + corner[2]).decode()},", int(corner[2]), width)
