"""What the workbook library does not tell about an .xlsx sheet: its extent before loading, and its failed formulas."""

import html
import re
import zipfile
from io import BytesIO
from xml.etree import ElementTree

from slr_jax.triangles.limits import check_table

_CELL = rb'<c r="([A-Z]+)(\d+)"'
_ERROR = re.compile(_CELL + rb'[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNSAVED = re.compile(_CELL + rb'(?![^>]* t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def failed_cells(content: bytes, sheet: str, place: str) -> dict[tuple[int, int], str]:
    """By (row, column) from 0: errors such as #DIV/0!, and formulas with no saved value. Both would load as empty.

    Refuses a sheet with a cell so far out that its rectangle would exhaust the memory.
    """
    xml = _sheet_xml(content, sheet)
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096]):
        check_table(f"{place}, up to {(corner[1] + corner[2]).decode()},", int(corner[2]), _number(corner[1]))
    return {
        (int(row) - 1, _number(letters) - 1): prefix + html.unescape(text.decode())
        for pattern, prefix in ((_UNSAVED, "="), (_ERROR, ""))
        for letters, row, text in pattern.findall(xml)
    }


def _sheet_xml(content: bytes, sheet: str) -> bytes:
    """Empty for a workbook of another format."""
    if not content.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        try:
            book, links = (archive.read(f"xl/{part}") for part in ("workbook.xml", "_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(links)}
            entry = {entry.get("name"): entry for entry in ElementTree.fromstring(book).findall(".//{*}sheet")}[sheet]
            target = targets[next(value for name, value in entry.items() if name.endswith("}id"))]
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        except (KeyError, StopIteration, ElementTree.ParseError):
            return b""


def _number(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters)))
