"""What a blend says of its methods: their remarks, their tables, and their figures side by side."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.results import reserves
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import Remark, Remarks

SELECTED = "selected"
SLIGHT = 0.001
"""A tail below this share of its reserve, such as a last case reserve or two, is not worth matching."""
MIXED_TAILS = Remark(
    "mixed_tails", "the blend has only part of a tail, as there is none in {short}: give each method one"
)


def method_remarks(fits: Mapping[str, Fit], weights: Amounts) -> list[Remarks]:
    """Those of the methods that have weight in each triangle, once each, with the names of all that made it."""
    each = []
    for row, used in enumerate(np.asarray(weights.any(axis=1))):
        said: dict[tuple[str, str], Remark] = {}
        forecasts = {name: fit._forecast for (name, fit), counts in zip(fits.items(), used, strict=True) if counts}
        for name, forecast in forecasts.items():
            for remark in forecast.remarks[row]:
                key = remark.text, remark.severity
                inner = [f"{name}/{method}" for method in remark.methods] or [name]
                said[key] = replace(remark, methods=(*(said[key].methods if key in said else ()), *inner))
        each.append((*said.values(), *_mixed_tails(forecasts, row)))
    return each


def tables(fits: Mapping[str, Fit], weights: Amounts, blend: Forecast) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {}
    for method, fit in fits.items():
        for name, table in fit.tables.items():
            labelled = table.rename(columns={"method": "inner_method"})
            labelled.insert(int("triangle" in table), "method", method)
            found.setdefault(f"{name}_by_method", []).append(labelled)
    joined_tables = {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}
    return {"methods": _side_by_side(fits, weights, blend), **joined_tables}


def _side_by_side(fits: Mapping[str, Fit], weights: Amounts, blend: Forecast) -> pd.DataFrame:
    triangles = next(iter(fits.values())).triangles
    means = np.stack([reserves.mean_by_origin(triangles, fit._forecast) for fit in fits.values()], axis=-1)
    means = np.where(np.array([fit.status for fit in fits.values()]).T[:, None] == "unsupported", np.nan, means)
    selected = np.where(weights.sum(axis=(1, 2))[:, None] > 0, reserves.mean_by_origin(triangles, blend), np.nan)
    reserve = np.dstack([means, selected])
    index = pd.MultiIndex.from_product(
        [triangles.labels, triangles.periods.origin_labels, [*fits, SELECTED]], names=["triangle", "origin", "method"]
    )
    latest = np.broadcast_to(triangles.latest[..., None], reserve.shape)
    columns = {
        "weight": np.dstack([weights, weights.sum(axis=2)]),
        "latest": latest,
        "reserve": reserve,
        "ultimate": latest + reserve,
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table[own_origins(triangles).ravel().repeat(reserve.shape[2])].reset_index()


def _mixed_tails(forecasts: Mapping[str, Forecast], row: int) -> Remarks:
    tails = {
        name: forecast.tail[row]
        for name, forecast in forecasts.items()
        if forecast.tail is not None and forecast.tail[row].any()
    }
    short = [name for name in forecasts if name not in tails]
    wholes = {name: reserves.total(forecasts[name], row).mean() for name in tails}
    if not short or all(abs(tails[name].sum(axis=-1).mean()) < SLIGHT * abs(wholes[name]) for name in tails):
        return ()
    return (MIXED_TAILS.with_figures(short=", ".join(short)),)
