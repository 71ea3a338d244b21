"""DataFrames, arrays and Parquet files to a `Sheet`."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from slr_jax.data.reading.formats.cells import TEXT, Sheet
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.limits import check_size, check_table
from slr_jax.errors import InputError


def read_frame(frame: pd.DataFrame, place: str) -> Sheet:
    """The index comes first, as if the frame had been saved. Rows are counted from 1, below the headings."""
    check_table(place, *frame.shape)
    index = frame.index
    if index.name is None and isinstance(index, pd.RangeIndex) and index.start == 0:
        index = index + 1
    levels = [(name, pd.Series(index.get_level_values(level))) for level, name in enumerate(index.names)]
    text, typed = [], []
    for name, values in [*levels, *frame.items()]:
        heading = " ".join(map(spelled, name)) if isinstance(name, tuple) else spelled(name)
        cells, numbers = _series_text(values)
        text.append(pa.concat_arrays([pa.array([heading], TEXT), cells]))
        typed.append(np.concatenate([[False], numbers]))
    return Sheet.of(place, text, typed, first_row=0)


def read_array(array: np.ndarray, place: str) -> Sheet:
    """An (origin, development) or (triangle, origin, development) array, each axis numbered from 1."""
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "fiuO":
        raise InputError(
            f"{place} of shape {array.shape} and type {array.dtype} is not a triangle. "
            "Give numbers by (origin, development) or (triangle, origin, development), with NaN for the future."
        )
    check_size(place, *(1, *array.shape)[-3:])
    cells = np.ma.filled(array.astype(float), np.nan) if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    *rows, developments = [range(1, size + 1) for size in array.shape]
    index = pd.MultiIndex.from_product(rows, names=["triangle", "origin"][-len(rows) :])
    return read_frame(pd.DataFrame(cells.reshape(len(index), -1), index, developments), place)


def read_parquet(content: bytes, place: str) -> Sheet:
    import pyarrow.parquet as parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_table(place, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{place} is a damaged Parquet file ({str(error).strip()}). Export it again.") from None
    return read_frame(frame, place)


def object_text(values: Iterable[object]) -> tuple[pa.Array, Mask]:
    """Cells of mixed types as text, and which of them were numbers."""
    cells = list(values)
    typed = [not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal) for cell in cells]
    return pa.array([spelled(cell) for cell in cells], TEXT), np.array(typed, dtype=bool)


def spelled(value: object) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, pd.Period) and value.freqstr[0] in "YQ" and not value.freqstr.endswith("DEC"):
        return f"{value.start_time:%Y-%m}/{value.end_time:%Y-%m}"
    return str(value).removesuffix(".0")


def _series_text(values: pd.Series) -> tuple[pa.Array, Mask]:
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(float, na_value=np.nan) if values.dtype.kind == "f" else values
        return _arrow_text(numbers), values.notna().to_numpy()
    if isinstance(values.dtype, pd.StringDtype):
        return _arrow_text(values), np.zeros(len(values), bool)
    if pd.api.types.is_datetime64_any_dtype(values):
        values = values.dt.tz_localize(None).dt.normalize()
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        return object_text(values)
    text, typed = object_text([*distinct, None])
    codes = codes % len(text)
    return text.take(codes), typed[codes]


def _arrow_text(values: pd.Series | np.ndarray) -> pa.Array:
    text = pa.array(values, from_pandas=True).cast(TEXT)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
