"""What the workbook library does not tell about an .xlsx sheet: its extent, failed formulas and number formats."""

import html
import re
import zipfile
from io import BytesIO
from typing import NamedTuple
from xml.etree import ElementTree

from slr_jax.data.reading.formats.ranges import column_number
from slr_jax.data.triangles.limits import check_table

Place = tuple[int, int]
"""Row and column, from 0."""

_CELL = rb'<c r="([A-Z]+)(\d+)"'
_FORMULA = rb"(?:<f[^>]*/>|<f[^>]*>([^<]*)</f>)"
_ERROR = re.compile(_CELL + rb'[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNSAVED = re.compile(_CELL + rb'(?![^>]* t="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
_ZERO = re.compile(_CELL + rb"[^>]*>" + _FORMULA + rb"<v>0(?:\.0)?</v>")
_NOT_ZERO = re.compile(_FORMULA + rb"<v>(?!0(?:\.0)?<)[^<]")
BUILT_IN_PERCENTAGES = {"9": "0%", "10": "0.00%"}


class Findings(NamedTuple):
    failed: dict[Place, str]
    """Errors such as #DIV/0!, and formulas that were never calculated. They would load as empty or as zero."""
    percentages: list[Place]
    currency: str
    """The one currency that the sheet's number formats show, or ""."""


def inspect_sheet(content: bytes, sheet: str, place: str) -> Findings:
    """Refuses a sheet with a cell so far out that its rectangle would exhaust the memory."""
    book, styles, xml = _parts(content, sheet)
    if prefix := re.search(rb"<([\w.-]+:)worksheet\b", xml[:4096]):  # Some programs write <x:c> for <c>.
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096]):
        last = (corner[1] + corner[2]).decode()
        check_table(f"{place}, up to {last},", int(corner[2]), column_number(corner[1].decode()))
    patterns = [(_UNSAVED, "="), (_ERROR, "")]
    # A program that cannot calculate saves a zero for each formula, and asks the spreadsheet to work them out.
    if re.search(rb'fullCalcOnLoad="(?:1|true)"', book) and not _NOT_ZERO.search(xml):
        patterns.append((_ZERO, "="))
    failed = {
        _place(letters, row): mark + html.unescape(text.decode())
        for pattern, mark in patterns
        for letters, row, text in pattern.findall(xml)
    }
    formats = _number_formats(styles)
    percent = "|".join(style for style, code in formats.items() if "%" in re.sub(r'"[^"]*"|\\.', "", code))
    shown = re.findall(_CELL + rb'[^>]* s="(?:%b)"[^>]*(?<!/)>(?=<[fv])' % percent.encode(), xml) if percent else []
    signs = {_currency(code) for style, code in formats.items() if _currency(code) and f' s="{style}"'.encode() in xml}
    percentages = [cell for letters, row in shown if (cell := _place(letters, row)) not in failed]
    return Findings(failed, percentages, signs.pop() if len(signs) == 1 else "")


def _place(letters: bytes, row: bytes) -> Place:
    return int(row) - 1, column_number(letters.decode()) - 1


def _number_formats(styles: bytes) -> dict[str, str]:
    """The format's code for each style that has one of its own, or a percentage."""
    try:
        tree = ElementTree.fromstring(styles)
    except ElementTree.ParseError:
        return {}
    codes = BUILT_IN_PERCENTAGES | {
        number_format.get("numFmtId", ""): number_format.get("formatCode", "")
        for number_format in tree.findall("{*}numFmts/{*}numFmt")
    }
    return {
        str(at): codes.get(style.get("numFmtId", ""), "") for at, style in enumerate(tree.findall("{*}cellXfs/{*}xf"))
    }


def _currency(code: str) -> str:
    """A format such as [$-409] names only a language."""
    found = re.search(r"\[\$([^\]-]+)|(?<!\[)([$€£₹])", code)
    return (found[1] or found[2]) if found else ""


def _parts(content: bytes, sheet: str) -> tuple[bytes, bytes, bytes]:
    """The XML of the book, its styles and the sheet. They are empty for a workbook of another format."""
    if not content.startswith(b"PK"):
        return b"", b"", b""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        try:
            book, links = (archive.read(f"xl/{part}") for part in ("workbook.xml", "_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(links)}
            entry = {entry.get("name"): entry for entry in ElementTree.fromstring(book).findall(".//{*}sheet")}[sheet]
            target = targets[next(value for name, value in entry.items() if name.endswith("}id"))]
            styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
            return book, styles, archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        except (KeyError, StopIteration, ElementTree.ParseError):
            return b"", b"", b""
