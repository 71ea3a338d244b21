"""`read`: any source to one batch of triangles."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from slr_jax.datasets.schedule_p import naic_source
from slr_jax.errors import InputError
from slr_jax.triangles.container import Triangles, from_cells
from slr_jax.triangles.periods import Periods
from slr_jax.triangles.reshaping import combined


def read(source: Any, *, cumulative: bool | None = None) -> Triangles:
    """Triangles from a path, a `naic:` source, a DataFrame, or a list of them."""
    sources = source if isinstance(source, list | tuple) else [source]
    return combined([_read_one(one, cumulative) for one in sources])


def _read_one(source: Any, cumulative: bool | None) -> Triangles:
    if isinstance(source, Triangles):
        return source
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "triangle", cumulative)
    if str(source).startswith("naic:"):
        return naic_source(source)
    if not Path(source).is_file():
        raise InputError(f"{source}: no such file.")
    return _from_frame(pd.read_csv(source), Path(source).stem, cumulative)


def _from_frame(frame: pd.DataFrame, label: str, cumulative: bool | None) -> Triangles:
    if "development" not in frame:
        fixed = [name for name in ("triangle", "origin", "premium") if name in frame]
        frame = frame.melt(fixed, var_name="development", value_name="paid").dropna(subset="paid")
    keys = frame["triangle"].astype(str) if "triangle" in frame else pd.Series([label] * len(frame))
    triangle, labels = pd.factorize(keys)
    years, origin = np.unique(frame["origin"], return_inverse=True)
    development = frame["development"].to_numpy().astype(int) - 1
    cells = {}
    for name in ("paid", "reported", "premium"):
        cells[name] = np.full((len(labels), len(years), development.max() + 1), np.nan)
        cells[name][triangle, origin, development] = frame.get(name, np.nan)
    if cumulative is None:
        steps = np.diff(cells["paid"], axis=2)
        cumulative = bool((steps >= 0).sum() > 3 * (steps < 0).sum())
    periods = Periods(tuple(12 * int(year) for year in years), int(development.max()) + 1)
    reported = cells["reported"] if cumulative else cells["reported"].cumsum(axis=2)
    premium = np.fmax.reduce(cells["premium"], axis=2)
    return from_cells(list(labels), periods, cells["paid"], cumulative=cumulative, reported=reported, premium=premium)
