"""The marks of a regulator's form, which number its rows and columns and say nothing about the amounts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from slr_jax.data.reading.formats.cells import TEXT, Sheet
from slr_jax.data.reading.remarks import Remarks

LONGEST_FORM = 2_000
_CODE = re.compile(r"[RC]\d{4}")
_NUMBERED = re.compile(r"\(?(\d\d?)(?:[.)] *| +)((?:19|20)\d\d)[. …]*")
_ROW_NUMBER = re.compile(r"^\d\d?\.$")
_YEARS_BACK = re.compile(r"N(?: ?[-–−] ?(\d\d?))?")


def without_form_marks(sheet: Sheet, remarks: Remarks) -> Sheet:
    """Without Solvency II's codes and Schedule P's row numbers, and with origins such as N-9 as years."""
    if len(sheet) > LONGEST_FORM:
        return sheet
    columns = [column.to_pylist() for column in sheet.text]
    plain = [_in_years(_unnumbered(cells), columns, remarks) for cells in _without_codes(columns)]
    if len(plain) > 1 and sum(bool(_ROW_NUMBER.fullmatch(cell)) for cell in plain[0]) > 2:
        # The rows' numbers have a column of their own, under the heading of the origins.
        labels = [label or _ROW_NUMBER.sub("", left) for left, label in zip(plain[0], plain[1], strict=True)]
        plain[:2] = [[""] * len(sheet), labels]
    if plain == columns:
        return sheet
    # A column that held only codes is no gutter between two tables.
    kept = [at for at, cells in enumerate(plain) if any(cells) or not any(columns[at])]
    sheet = replace(sheet, text=[pa.array(plain[at], TEXT) for at in kept], typed=[sheet.typed[at] for at in kept])
    return sheet.keeping(lambda _: np.ones(len(sheet), bool))


def _without_codes(columns: list[list[str]]) -> list[list[str]]:
    coded = [at for at, cells in enumerate(columns) if _are_codes(cells, "R")]
    if not coded and not any(_are_codes(row, "C") for row in zip(*columns, strict=True)):
        return columns
    # The rows' codes stand again before a column or two of sums, which are of no use.
    end = coded[-1] if len(coded) > 1 and len(columns) - coded[-1] <= 3 else len(columns)
    return [["" if at >= end or _CODE.fullmatch(cell) else cell for cell in cells] for at, cells in enumerate(columns)]


def _are_codes(cells: Sequence[str], letter: str) -> bool:
    """A list's claims may be numbered like R0010 too, but not in tens."""
    codes = {cell for cell in cells if cell.startswith(letter) and _CODE.fullmatch(cell)}
    return len(codes) > 2 and (letter == "C" or all(code.endswith("0") for code in codes))


def _unnumbered(cells: list[str]) -> list[str]:
    """2. 2020 and 3. 2021 are numbered years, as months would not move on a year from row to row."""
    found = [(int(match[1]), int(match[2])) for cell in cells if (match := _NUMBERED.fullmatch(cell))]
    steps = [(one[0] + 1, one[1] + 1) == other for one, other in pairwise(found)]
    if 2 * sum(steps) <= len(steps):
        return cells
    return [match[2] if (match := _NUMBERED.fullmatch(cell)) else cell for cell in cells]


def _in_years(cells: list[str], columns: list[list[str]], remarks: Remarks) -> list[str]:
    """N is the one year that the words above name. If they name none, the origins are numbered."""
    back = {at: int(match[1] or 0) for at, cell in enumerate(cells) if (match := _YEARS_BACK.fullmatch(cell))}
    if len({*back.values()}) < 3:
        return cells
    above = " ".join(cell for column in columns for cell in column[: min(back)] if not cell.isdecimal())
    years = set(re.findall(r"(?<![\d.,])(?:19|20)\d\d\b|(?<=\d\d\.\d\d\.)\d{4}", above))
    newest = int(years.pop()) if len(years) == 1 else max(back.values()) + 1
    remarks.infer(f"origin N is read as {newest}")
    return [str(newest - back[at]) if at in back else cell for at, cell in enumerate(cells)]
