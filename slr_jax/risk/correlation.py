"""A table of rank correlations as users write it."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.risk.rates import cells_in, number

Table: TypeAlias = pd.DataFrame | Mapping[str, Mapping[str, float]] | str | Path
ROUNDING = 1e-9
LAYOUT = "A table of correlations names the lines in its first row and its first column."


def read_correlation(source: Table) -> pd.DataFrame:
    """The whole matrix, once it is known to be one of correlations. Its diagonal and one half may be left out."""
    place = Path(source).name if isinstance(source, str | Path) else "The correlation"
    names, entries = _entries(source, place)
    if len(names) < 2:
        raise InputError(f"{place} names fewer than two lines. {LAYOUT}")
    for (row, column), value in entries.items():
        if row == column and abs(value - 1) > ROUNDING:
            raise InputError(f"{place} has {value:g} for {row} with itself. A correlation matrix has 1 there.")
    matrix = np.eye(len(names))
    for (i, row), (j, column) in combinations(enumerate(names), 2):
        given = [entries[pair] for pair in ((row, column), (column, row)) if pair in entries]
        if not given:
            raise InputError(f"{place} has nothing for {row} and {column}. Give 0 if they are independent.")
        if abs(given[0] - given[-1]) > ROUNDING:
            raise InputError(
                f"{place} has both {given[0]:g} and {given[1]:g} for {row} and {column}. Make it symmetric."
            )
        matrix[i, j] = matrix[j, i] = given[0]
    _check_possible(matrix, names, place)
    return pd.DataFrame(matrix, names, names)


def _entries(source: Table, place: str) -> tuple[list[str], dict[tuple[str, str], float]]:
    frame = _frame(source, place)
    rows, columns = ([str(name).strip() for name in axis] for axis in (frame.index, frame.columns))
    for names in (rows, columns):
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{place} names {repeated[0]} twice. Give each line one row and one column.")
    entries = {}
    for (i, j), written in np.ndenumerate(frame.to_numpy(dtype=object)):
        if pd.isna(written) is True or not str(written).strip():
            continue
        if not abs(value := number(written)) <= 1 + ROUNDING:
            raise InputError(
                f"{place} has {written} for {rows[i]} and {columns[j]}. A correlation is a number from -1 to 1."
            )
        entries[rows[i], columns[j]] = min(max(value, -1), 1)
    return list(dict.fromkeys(rows + columns)), entries


def _frame(source: Table, place: str) -> pd.DataFrame:
    if isinstance(source, str | Path):
        if not Path(source).is_file():
            raise InputError(f"There is no file {source}. Give the path of a table of correlations.")
        first, *rows = cells_in(Path(source), LAYOUT)
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], first[1:])
    if isinstance(source, Mapping) and all(isinstance(row, Mapping) for row in source.values()):
        return pd.DataFrame([dict(row) for row in source.values()], list(source), dtype=object)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f'{place} does not name its lines. Give a DataFrame, a file, or a mapping such as {{"a": {{"b": 0.5}}}}.'
        )
    if isinstance(source.index, pd.RangeIndex) and not isinstance(source.columns, pd.RangeIndex):
        raise InputError(f"{place} does not name its rows. Make the lines its index, as with index_col=0.")
    return source


def _check_possible(matrix: np.ndarray, names: list[str], place: str) -> None:
    for size in range(3, len(names) + 1):
        if (least := np.linalg.eigvalsh(matrix[:size, :size])[0]) < -ROUNDING:
            raise InputError(
                f"{place} is not a correlation matrix: the figures for {', '.join(names[:size])} cannot all hold at "
                f"once (an eigenvalue is {least:.2g}). Move those of {names[size - 1]}, or the others, towards 0."
            )
