"""Link ratios, calendar periods and factors as a user names them. Readers raise `ValueError` with the cause."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.spellings import Period, parse_period

Factors = tuple[tuple[int, float], ...]
"""Each with the development that it starts from, counted from 1."""

HORIZON = 12 * 40
"""Months. A backtest takes a name this far beyond its cells for one that they have yet to reach."""
_LINK = re.compile(r"(?:.+:)?[^:]+:[1-9][0-9]*")


def read_links(given: object) -> tuple[str, ...]:
    links = [":".join(map(str, link)) if isinstance(link, list | tuple) else str(link).strip() for link in _list(given)]
    if not all(map(_LINK.fullmatch, links)):
        raise ValueError("write each link ratio as ORIGIN:DEVELOPMENT, counting developments from 1, as in 2019:1")
    return tuple(links)


def read_calendar(given: object) -> tuple[str, ...]:
    names = tuple(str(name).strip() for name in _list(given))
    for name in names:
        if _period(name) is None:
            raise ValueError(f"{name} is not a calendar period; write it as 2020, 2020Q2 or 2020-06")
    return names


def read_factors(given: object) -> Factors:
    entries = list(given.items()) if isinstance(given, Mapping | pd.Series) else _list(given)
    pairs = [entry.split(":") if isinstance(entry, str) else entry for entry in entries]
    factors: dict[int, float] = {}
    for pair in pairs:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not re.fullmatch(r" *[1-9]\d* *", str(pair[0])):
            raise ValueError("name the development that each factor starts from, counting from 1, as in 1:1.85")
        development, factor = int(pair[0]), float(pd.to_numeric(str(pair[1]), errors="coerce"))
        if not 0 < factor < math.inf:
            raise ValueError(f"the factor from development {development} must be a number above 0, not {pair[1]}")
        if development in factors:
            raise ValueError(f"development {development} is named twice")
        factors[development] = float(pair[1])
    return tuple(sorted(factors.items()))


def read_tail(given: object) -> object:
    if given is True:
        message = (
            "tail=True is read as a factor of 1, which is no tail. Give the factor, as in tail=1.05, "
            'or ask slr.risk.Basis(tail="fitted") for one.'
        )
        warnings.warn(message, UserWarning, stacklevel=4)
    return given


def link_parts(link: str) -> tuple[str | None, str, int]:
    """Its triangle if it names one, its origin, and the position of the development that it leads into."""
    *label, origin, development = link.rsplit(":", 2)
    return label[0] if label else None, origin, int(development)


def link_cells(links: Iterable[str], labels: tuple[str, ...], periods: Periods) -> Mask:
    """The cells that link ratios lead into, by (triangle, origin, development)."""
    cells = np.zeros((len(labels), len(periods.origin_starts), periods.developments), bool)
    origins = [str(origin) for origin in periods.origin_labels]
    for label, origin, development in map(link_parts, links):
        if origin in origins and development < periods.developments and label in (None, *labels):
            cells[slice(None) if label is None else labels.index(label), origins.index(origin), development] = True
    return cells


def calendar_cells(names: Iterable[str], periods: Periods) -> Mask:
    """By (origin, development): the cells that lie wholly within any of the periods."""
    ends = periods.cell_ends
    cells = np.zeros(ends.shape, bool)
    for period in filter(None, map(_period, names)):
        cells |= (ends - periods.development_months >= period.start) & (ends <= period.end)
    return cells


def extended(periods: Periods) -> Periods:
    """The grid with the origins and developments that are still to come."""
    step, last = periods.origin_months, periods.origin_starts[-1]
    return replace(
        periods,
        origin_starts=(*periods.origin_starts, *range(last + step, last + HORIZON, step)),
        developments=periods.developments + HORIZON // periods.development_months,
    )


def _period(name: str) -> Period | None:
    # Origins that are merely numbered are the years 1, 2, 3.
    period = Period(12 * int(name), 12) if re.fullmatch(r"\d{1,4}", name) else parse_period(name)
    return None if period is None or period.day else period


def _list(given: object) -> list[object]:
    if isinstance(given, set):
        return sorted(given, key=str)
    return (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [] if given is None else [given]
    )
