"""Keeping the rows whose cells have the values that the user asked for."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from slr_jax.data.reading.formats.cells import Column, filled_down, quoted
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.headings import same_name
from slr_jax.data.triangles.arrays import Mask
from slr_jax.errors import InputError

VALUES_SHOWN = 12


def wanted_rows(table: Table, options: Options) -> Mask:
    """A filter on a column that the table lacks keeps every row."""
    kept = np.ones(len(table.columns[0]), bool)
    for name, values in options.where.items():
        for column in _named(table, name):
            kept &= np.any([_matching(filled_down(column), value) for value in _split(values, [column])], axis=0)
    return kept


def is_filtered(column: Column, options: Options) -> bool:
    return any(same_name(column.heading, name) for name in options.where)


def check_filters(tables: Sequence[Table], options: Options) -> None:
    """A value that matches no row is a slip, which would lose amounts in silence."""
    for name, values in options.where.items():
        columns = [column for table in tables for column in _named(table, name)]
        for value in _split(values, columns):
            if not any(_matching(column, value).any() for column in columns):
                raise InputError(
                    f"{tables[0].place}: no row's {name} is {value!r}. It holds {listed(columns[0].distinct[0])}."
                )
    if not any(wanted_rows(table, options).any() for table in tables):
        raise InputError(f"{tables[0].place}: no row meets every --where. Leave one out.")


def listed(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - VALUES_SHOWN:,} more" if len(texts) > VALUES_SHOWN else ""
    return ", ".join(map(quoted, texts[:VALUES_SHOWN])) + more


def _named(table: Table, name: str) -> list[Column]:
    return [column for column in table.columns if same_name(column.heading, name)][:1]


def _split(values: Sequence[str], columns: Sequence[Column]) -> list[str]:
    """Commas part values, unless a cell holds them."""
    whole = [any(_matching(column, value).any() for column in columns) for value in values]
    return [
        part.strip()
        for value, is_whole in zip(values, whole, strict=True)
        for part in ([value] if is_whole else value.split(","))
    ]


def _matching(column: Column, value: str) -> Mask:
    pattern = value.strip().casefold()
    return column.where(lambda text: text.casefold() == pattern or fnmatchcase(text.casefold(), pattern))
