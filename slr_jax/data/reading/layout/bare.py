"""A triangle of numbers with no header."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from slr_jax.data.reading.formats.cells import TEXT, Column, Sheet
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.words.periods import calendar_period
from slr_jax.data.triangles.limits import MAX_PERIODS, PREAMBLE_ROWS

FEWEST_ORIGINS = 3


def bare_table(sheet: Sheet) -> Table | None:
    """The sheet as one table, if under any titles it is a staircase of numbers, with or without their origins."""
    if not FEWEST_ORIGINS <= len(sheet) <= MAX_PERIODS + PREAMBLE_ROWS:
        return None
    first = next((at for at in range(len(sheet)) if sum(map(bool, sheet.row(at))) > 1), 0)
    rows = np.arange(first, len(sheet))
    columns = [column for at in range(len(sheet.text)) if not (column := sheet.column(at, "", rows)).blank.all()]
    counts = columns[0].text.to_pylist() in ([str(at + start) for at in range(len(rows))] for start in (0, 1))
    if counts or _names_origins(columns[0]):
        origins, *columns = columns
    else:
        numbers = pa.array(map(str, range(1, len(rows) + 1)), TEXT)
        origins = Column("", numbers, np.ones(len(rows), bool), columns[0].locate)
    if len(rows) < FEWEST_ORIGINS or len(columns) < FEWEST_ORIGINS or not _is_staircase(columns):
        return None
    headed = [
        replace(origins, heading="origin"),
        *(replace(column, heading=str(at)) for at, column in enumerate(columns, 1)),
    ]
    title = tuple(" ".join(filter(None, sheet.row(at))) for at in range(first))
    return Table(sheet, title, int(sheet.row_numbers[first]), headed, list(range(1, len(headed))), 0, bare=True)


def _names_origins(column: Column) -> bool:
    """Amounts can look like years, but do not step evenly."""
    starts = [period.start for text in column.text.to_pylist() if (period := calendar_period(text))]
    return len(starts) == len(column) and set(np.diff(starts)) in ({12}, {6}, {3}, {1})


def _is_staircase(columns: list[Column]) -> bool:
    sizes = np.array([column.sizes for column in columns]).T
    for filled in (~np.isnan(sizes), sizes > 0):
        lengths = np.where(filled, np.arange(1, len(columns) + 1), 0).max(axis=1)
        steps = -np.diff(lengths)
        if filled[0].all() and (steps >= 0).all() and (steps > 0).sum() >= FEWEST_ORIGINS - 1:
            return True
    return False
