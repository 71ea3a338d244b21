"""CSV, TSV and their kin to a `Sheet`."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from io import StringIO
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from slr_jax.data.reading.formats.cells import TEXT, Sheet
from slr_jax.data.reading.formats.decoding import decode
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.rows import is_header
from slr_jax.data.triangles.limits import PREAMBLE_ROWS, check_table
from slr_jax.errors import InputError

SEPARATORS = "\t;|,"
BATCH = 500
"""Rows held as Python objects at a time: so few that the garbage collector stays idle."""


def read_delimited(content: bytes, place: str, options: Options) -> Sheet:
    text = decode(content, place, options.encoding)
    lines = max(text.count("\n"), text.count("\r")) + (not text.endswith(("\n", "\r")))
    check_table(place, lines - PREAMBLE_ROWS, 1)
    separator = _separator(text, place, options)
    columns = _rectangle(text, separator, lines, place) or _ragged(text, separator, place)
    return Sheet.of(place, columns, separator=separator)


def _rectangle(text: str, separator: str, lines: int, place: str) -> list[pa.Array] | None:
    """The columns by Arrow's fast parser, if each line is one row and all have the same number of fields."""
    if separator not in SEPARATORS or f'{separator} "' in text:
        return None
    try:
        names = [str(at) for at, _ in enumerate(next(_rows(text, separator), []))]
        check_table(place, lines - PREAMBLE_ROWS, len(names))
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names or ["0"], use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
        )
    except (csv.Error, pa.ArrowInvalid):
        return None
    return [column.combine_chunks() for column in table.columns] if table.num_rows == lines and names else None


def _ragged(text: str, separator: str, place: str) -> list[pa.Array]:
    """The columns of a file with titles, short rows or blank lines, which Arrow's parser cannot take."""
    rows, batches = _rows(text, separator), [pa.array([], pa.large_list(TEXT))]
    try:
        while batch := list(islice(rows, BATCH)):
            batches.append(pa.array(batch, pa.large_list(TEXT)))
    except csv.Error:
        raise InputError(
            f"{place}, row {_readable_rows(text, separator) + 1}: a quotation mark is not closed, or has text "
            "straight after it. Correct it, or save the file again as CSV."
        ) from None
    table = pa.concat_arrays(batches)
    batches.clear()
    starts, lengths = table.offsets.to_numpy()[:-1], table.value_lengths().to_numpy()
    width = int(lengths.max(initial=0))
    check_table(place, len(table) - PREAMBLE_ROWS, width)
    return [table.values.take(pa.array(starts + index, mask=lengths <= index)) for index in range(width)]


def _separator(text: str, place: str, options: Options) -> str:
    """The one that Excel's `sep=` line names, or under which a header appears, or else the commonest."""
    if declared := re.match(r'"?sep=([^"\r\n])', text, re.IGNORECASE):
        return declared[1]
    for separator in SEPARATORS + " ":
        sample: list[list[str]] = []
        with suppress(csv.Error):
            sample.extend(islice(_rows(text, separator), PREAMBLE_ROWS))
        header = next((at for at, row in enumerate(sample) if is_header([cell.strip() for cell in row], options)), None)
        if header is None:
            continue
        if separator != " ":
            return separator
        # A heading of two words would shift every column, and shows as a header wider than any row.
        if np.max([len(row) for row in sample[header + 1 :]], initial=0) == len(sample[header]):
            say(place, "split at spaces, so each row's cells are counted from the left.")
            return separator
    commonest = max(reversed(SEPARATORS), key=text[:10_000].count)
    return " " if commonest not in text and re.match(r"\s*[\d.]+ +[\d.]", text) else commonest


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = map(str.strip, _lines(text)) if separator == " " else _lines(text)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _lines(text: str) -> Iterator[str]:
    """Lines under any mix of endings. One `StringIO` of the whole text would take four times its size."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 65_536) + 1 or len(text)
        yield from StringIO(text[start:end], newline="")
        start = end


def _readable_rows(text: str, separator: str) -> int:
    count = 0
    with suppress(csv.Error):
        for _ in _rows(text, separator):
            count += 1
    return count
