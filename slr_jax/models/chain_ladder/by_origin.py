"""Loss ratios that a user names by origin: in text, a mapping or a pandas Series."""

import math
import re
from collections.abc import Mapping
from datetime import date
from typing import SupportsFloat

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.periods import Periods, period_labels
from slr_jax.errors import InputError

ByOrigin = tuple[tuple[str, float], ...]
"""Each origin is its label, or an ISO date within it."""

LARGEST_LOSS_RATIO = 10
"""Anything above this was meant as a percentage."""
_DATE = re.compile(r"(\d{4})-(0[1-9]|1[0-2])-\d\d")


def one_or_by_origin(given: object) -> float | ByOrigin:
    """For a validator: raises `ValueError` with the cause."""
    if isinstance(given, pd.DataFrame):
        if given.shape[1] != 1:
            raise ValueError(f"this table has {given.shape[1]} columns; pass the one that holds the loss ratios")
        given = given.iloc[:, 0]
    if isinstance(given, pd.Series) and given.index.nlevels > 1:
        raise ValueError("its index has several levels; index the loss ratios by origin alone")
    if isinstance(given, Mapping | pd.Series):
        given = list(given.items())
    elif isinstance(given, np.ndarray | pd.Index):
        given = given.tolist()
    elif isinstance(given, str) and ":" in given:
        given = [given]
    if not isinstance(given, list | tuple):
        return _loss_ratio(given)
    pairs = [pair.split(":") if isinstance(pair, str) else pair for pair in given]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError("give one ratio, or name each one's origin, as in 2022:0.7,2023:0.72")
    ratios = {_name(origin): _loss_ratio(ratio, f" for origin {_name(origin)}") for origin, ratio in pairs}
    if len(ratios) < len(pairs):
        raise ValueError("an origin is named twice")
    return tuple(ratios.items())


def on_origins(ratios: ByOrigin, periods: Periods) -> Amounts:
    """The ratio of each origin, or NaN where none is given."""
    values = np.full(len(periods.origin_starts), np.nan)
    for name, ratio in ratios:
        place = place_of(name, periods)
        if place is not None and not np.isnan(values[place]):
            raise InputError(f"loss_ratio has two values for origin {periods.origin_labels[place]}. Give it one.")
        if place is not None:
            values[place] = ratio
    return values


def check_origins(ratios: ByOrigin, periods: Periods) -> None:
    origins = periods.origin_labels
    for name, _ in ratios:
        if place_of(name, periods) is None:
            numbered = " A Series needs the origins as its index." if name == "0" else ""
            raise InputError(
                f"loss_ratio names origin {name}, which no triangle has. "
                f"Name origins from {origins[0]} to {origins[-1]}.{numbered}"
            )


def place_of(name: str, periods: Periods) -> int | None:
    if day := _DATE.fullmatch(name):
        month = 12 * int(day[1]) + int(day[2]) - 1
        named = [start <= month < start + periods.origin_months for start in periods.origin_starts]
    else:
        named = [str(label) == name for label in periods.origin_labels]
    return named.index(True) if any(named) else None


def _name(origin: object) -> str:
    if isinstance(origin, pd.Period):
        # By its months, since pandas calls a fiscal year by the calendar year in which it ends.
        first, last = (12 * time.year + time.month - 1 for time in (origin.start_time, origin.end_time))
        return str(period_labels([first], last + 1 - first)[0])
    if isinstance(origin, date | np.datetime64):
        return str(origin)[:10]
    return str(int(origin) if isinstance(origin, float) and origin.is_integer() else origin).strip()


def _loss_ratio(given: object, where: str = "") -> float:
    try:
        ratio = float(given) if isinstance(given, str | SupportsFloat) else math.nan
    except (TypeError, ValueError):
        ratio = math.nan
    if math.isnan(ratio):
        raise ValueError(f"{given}{where} is not a number; a loss ratio is a fraction above 0, such as 0.7")
    if not 0 < ratio <= LARGEST_LOSS_RATIO:
        remedy = "; write 70 % as 0.7" if ratio > 0 else ""
        raise ValueError(
            f"a loss ratio is a fraction above 0 and at most {LARGEST_LOSS_RATIO}, not {ratio:g}{where}{remedy}"
        )
    return ratio
