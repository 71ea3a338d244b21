"""Writing tables: numbers for reading, and CSV in which a user's labels stay text in a spreadsheet."""

import math

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
FIXED_DECIMALS = {"rhat": 3, "ess": 0}


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has a leading apostrophe. Numbers stay numbers."""
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n")


def number_texts(values: list[float], column: str = "") -> list[str]:
    """With the decimals that give the largest four figures, and nothing where a number is missing."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = FIXED_DECIMALS.get(column, min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest else 0)
    return ["" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value
