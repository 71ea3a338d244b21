"""Laying the forecasts for parts of a batch onto the batch's own grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.host import on_every_core
from slr_jax.results.forecast import ARRAY_SLOTS, TEXT_SLOTS, Forecast, arrays_of, from_arrays, known_cells
from slr_jax.results.remarks import none_for
from slr_jax.results.tables import stacked


class Part(NamedTuple):
    """A forecast for some of a batch's triangles, on a grid that may be cropped."""

    triangles: Triangles
    forecast: Forecast


def merged(triangles: Triangles, parts: Sequence[Part], chains: int, draws: int) -> Forecast:
    """One forecast for the batch. Payments that no part gives are zero, and every other number is NaN."""
    sizes = {dim: len(places) for dim, places in _places(triangles, triangles).items()}
    sizes |= {"chain": chains, "draw": draws}
    arrays = {"future": _blank("future", np.dtype(float), sizes)}
    texts = {name: np.full(len(triangles), "", dtype=object) for name in TEXT_SLOTS}
    remarks = none_for(len(triangles))
    for part in parts:
        places = _places(part.triangles, triangles)
        for name, values in arrays_of(part.forecast).items():
            if name not in arrays:
                arrays[name] = _blank(name, values.dtype, sizes)
            _place(name, arrays[name], values, places)
        for name in TEXT_SLOTS:
            texts[name][places["triangle"]] = list(getattr(part.forecast, name)) or ""
        for row, of_triangle in zip(places["triangle"].tolist(), part.forecast.remarks, strict=False):
            remarks[row] = of_triangle
    _clear_foreign_cells(triangles, arrays)
    forecasts = [part.forecast for part in parts]
    return from_arrays(
        arrays,
        **{name: tuple(map(str, values)) for name, values in texts.items()},
        remarks=remarks,
        posterior=_posterior(triangles, [forecast.posterior for forecast in forecasts if forecast.posterior]),
        tables=stacked([forecast.tables for forecast in forecasts]),
    )


def _places(part: Triangles, whole: Triangles) -> dict[str, NDArray[np.intp]]:
    """Where each position along each of the part's axes lies in the whole."""
    origins = np.searchsorted(whole.periods.origin_starts, part.periods.origin_starts)
    width = whole.periods.developments
    places = {
        "triangle": pd.Index(whole.labels).get_indexer(pd.Index(part.labels)),
        "origin": origins,
        "development": np.arange(part.periods.developments),
    }
    for dim, cells in (("future_cell", future_cells), ("known_cell", known_cells)):
        (rows, columns), (all_rows, all_columns) = cells(part), cells(whole)
        places[dim] = np.searchsorted(all_rows * width + all_columns, origins[rows] * width + columns)
    return places


def _blank(name: str, dtype: np.dtype[np.generic], sizes: dict[str, int]) -> NDArray[np.generic]:
    shape = [sizes[dim] for dim in ARRAY_SLOTS[name]]
    dtype = np.dtype(np.float32 if "draw" in ARRAY_SLOTS[name] else float if dtype.kind == "f" else dtype)
    payments = name in ("future", "tail", "cell_mean", "tail_mean")
    return np.zeros(shape, dtype) if payments or dtype.kind != "f" else np.full(shape, np.nan, dtype)


def _place(
    name: str, whole: NDArray[np.generic], part: NDArray[np.generic], places: dict[str, NDArray[np.intp]]
) -> None:
    axes = [places.get(dim, np.arange(size)) for dim, size in zip(ARRAY_SLOTS[name], whole.shape, strict=True)]
    if part.shape != tuple(map(len, axes)):
        raise ValueError(f"{name} has shape {part.shape}, but {ARRAY_SLOTS[name]} are {tuple(map(len, axes))}.")
    cells = slice(None) if part.shape[1:] == whole.shape[1:] else axes[-1]

    @np.errstate(over="ignore")
    def place_draws(row: int) -> None:
        whole[axes[0][row]][..., cells] = part[row]

    if "draw" in ARRAY_SLOTS[name]:
        on_every_core(place_draws, range(len(part)))
    else:
        whole[np.ix_(*axes)] = part


def _clear_foreign_cells(triangles: Triangles, arrays: dict[str, NDArray[np.generic]]) -> None:
    origins, developments = future_cells(triangles)
    own_cells = triangles.future[:, origins, developments]
    for row in np.flatnonzero(~own_cells.all(axis=1)):
        arrays["future"][row][..., ~own_cells[row]] = 0


def _posterior(triangles: Triangles, posteriors: list[xr.Dataset]) -> xr.Dataset:
    if len(posteriors) < 2:
        return posteriors[0] if posteriors else xr.Dataset()
    together = xr.concat(
        posteriors, "triangle", data_vars="minimal", coords="minimal", compat="no_conflicts", join="outer"
    )
    return together.sel(triangle=[label for label in triangles.labels if label in together.indexes["triangle"]])
