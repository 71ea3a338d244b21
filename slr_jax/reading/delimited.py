"""CSV, TSV and their kin to a `Sheet`."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from io import StringIO
from itertools import islice

import numpy as np
import pyarrow as pa

from slr_jax.errors import InputError
from slr_jax.reading.cells import TEXT, Sheet
from slr_jax.reading.decoding import decode
from slr_jax.reading.headings import is_header
from slr_jax.reading.options import Options, say
from slr_jax.triangles.limits import PREAMBLE_ROWS, check_table

SEPARATORS = "\t;|,"
BATCH = 500
"""Rows held as Python objects at a time: so few that the garbage collector stays idle."""


def read_delimited(content: bytes, place: str, options: Options) -> Sheet:
    text = decode(content, place, options.encoding)
    check_table(place, max(text.count("\n"), text.count("\r")) - PREAMBLE_ROWS, 1)
    separator = _separator(text, place, options)
    rows, batches, count = _rows(text, separator), [pa.array([], pa.large_list(TEXT))], 0
    try:
        while batch := list(islice(rows, BATCH)):
            batches.append(pa.array(batch, pa.large_list(TEXT)))
            count += len(batch)
    except csv.Error:
        raise InputError(
            f"{place}, row {_readable_rows(text, separator) + 1}: a quotation mark is not closed, or has text "
            "straight after it. Correct it, or save the file again as CSV."
        ) from None
    del text, rows
    table = pa.concat_arrays(batches)
    batches.clear()
    starts, lengths = table.offsets.to_numpy()[:-1], table.value_lengths().to_numpy()
    width = int(lengths.max(initial=0))
    check_table(place, count - PREAMBLE_ROWS, width)
    columns = [table.values.take(pa.array(starts + index, mask=lengths <= index)) for index in range(width)]
    del table
    return Sheet.of(place, columns, separator=separator)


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
    return max(reversed(SEPARATORS), key=text[:10_000].count)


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
