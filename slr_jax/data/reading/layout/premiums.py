"""A sheet that is known to hold premium, however it is laid out. Its origins are found by their values."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from slr_jax.data.reading.formats.cells import TEXT, Sheet, constant, stacked
from slr_jax.data.reading.layout.table import NUMBER, Table
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.captions import caption_measure, caption_subject
from slr_jax.data.reading.words.headings import role_of
from slr_jax.data.reading.words.periods import calendar_period, names_a_period
from slr_jax.data.reading.words.rows import is_progression
from slr_jax.data.triangles.limits import PREAMBLE_ROWS


def with_origins_down(sheet: Sheet) -> Sheet:
    """If the origins run across, over a row for each book, the sheet is turned on its side."""
    rows = [["", *sheet.row(at)] for at in range(len(sheet))] if len(sheet) <= PREAMBLE_ROWS else []
    header = next((at for at, row in enumerate(rows) if _lists_origins(row)), None)
    if header is None:
        return sheet
    first = next(at for at, cell in enumerate(rows[header]) if calendar_period(cell))
    if any(any(map(names_a_period, row[:first])) for row in rows):
        return sheet
    rows[header][first - 1] = "origin"
    text = [pa.array(row[first - 1 :], TEXT) for row in rows[header:]]
    typed = list(np.array([np.zeros(len(sheet), bool), *sheet.typed])[first - 1 :, header:].T)
    return Sheet.of(f"{sheet.place} on its side", text, typed, name=sheet.name, separator=sheet.separator)


def premium_table(sheet: Sheet, options: Options) -> Table | None:
    """Each column of numbers beside the origins is the premium of what its heading names."""
    cells = [sheet.column(at, "", np.arange(len(sheet))) for at in range(len(sheet.text))]
    headed = (at for at, column in enumerate(cells) if role_of(column[0], options) in ("origin", "year"))
    origin = next((at for at, column in enumerate(cells) if _lists_origins(column.distinct[0])), next(headed, None))
    if origin is None or not len(rows := np.flatnonzero(cells[origin].where(names_a_period))):
        return None
    header = max(rows[0] - 1, 0)
    names = sheet.row(header) if rows[0] else [""] * len(cells)
    columns = [sheet.column(at, name, rows) for at, name in enumerate(names) if at != origin]
    numbers = [column for column in columns if column.where(NUMBER.fullmatch).any()]
    numbers = [column for column in numbers if caption_measure(column.heading, options) != "other"]
    numbers = [column for column in numbers if role_of(column.heading, options) in (None, "amount", "premium")]
    rest = [column for column in columns if column.heading and column not in numbers]
    rest.insert(0, replace(sheet.column(origin, names[origin], rows), heading="origin"))
    if named := [column for column in numbers if role_of(column.heading, options) == "premium"]:
        columns = [*rest, *named]
    elif len(books := [column for column in numbers if column.heading and not role_of(column.heading, options)]) > 1:
        segments = [constant("segment", caption_subject(column.heading), len(rows), sheet.place) for column in books]
        columns = [stacked([column] * len(books)) for column in rest]
        columns += [stacked(segments), replace(stacked(books), heading="premium")]
    else:
        columns = [*rest, *(replace(column, heading=f"premium ({column.heading})") for column in numbers)]
    title = tuple(" ".join(filter(None, sheet.row(at))) for at in range(header))
    return Table(sheet, title, int(sheet.row_numbers[header]), columns, [], 0) if numbers else None


def _lists_origins(cells: list[str]) -> bool:
    return len(periods := list(filter(calendar_period, cells))) > 2 and is_progression(periods)
