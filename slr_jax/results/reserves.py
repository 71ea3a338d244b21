"""Sums of one triangle's future cells, in float64. Working a triangle at a time keeps memory small."""

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.forecast import Floats, Forecast
from slr_jax.results.sense import Reserves


def sums(values: Floats, group_of_cell: NDArray[np.integer], groups: int) -> Floats:
    """Add up the last axis by group."""
    members = (group_of_cell[:, None] == np.arange(groups)).astype(float)
    return np.tensordot(values.astype(float), members, 1)


def by_origin(triangles: Triangles, forecast: Forecast, index: int) -> Floats:
    """(chain, draw, origin), with any tail."""
    reserve = sums(forecast.future[index], future_cells(triangles)[0], len(triangles.periods.origin_starts))
    return reserve if forecast.tail is None else reserve + forecast.tail[index]


def mean_by_origin(triangles: Triangles, forecast: Forecast) -> Amounts:
    """(triangle, origin), with any tail. It is exact where the model has formulas."""
    means, moments = np.zeros(triangles.premium.shape), forecast.moments
    origins = future_cells(triangles)[0]
    for index, future in enumerate(triangles.future):
        if moments is not None and not np.isnan(moments.total_sd[index]):
            means[index] = np.where(future, moments.cell_mean[index], 0).sum(axis=1) + moments.tail_mean[index]
            continue
        means[index] = sums(forecast.future[index].mean(axis=(0, 1), dtype=float), origins, len(future))
        if forecast.tail is not None:
            means[index] += forecast.tail[index].mean(axis=(0, 1), dtype=float)
    return means


def mean_reserves(triangles: Triangles, forecast: Forecast) -> Reserves:
    tail = np.zeros(triangles.premium.shape)
    if forecast.tail is not None:
        tail = forecast.tail.mean(axis=(1, 2), dtype=float)
        if (moments := forecast.moments) is not None:
            tail = np.where(np.isnan(moments.total_sd)[:, None], tail, moments.tail_mean)
    return Reserves(mean_by_origin(triangles, forecast), tail)


def total(forecast: Forecast, index: int) -> Floats:
    """(chain, draw), with any tail."""
    reserve = over_cells(forecast.future[index])
    return reserve if forecast.tail is None else reserve + over_cells(forecast.tail[index])


def over_cells(values: Floats) -> Amounts:
    """The sum over the last axis. NumPy's own `sum` is slow over so short a one."""
    return np.einsum("...c->...", values, dtype=float)


def calendar_periods(triangles: Triangles) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """The instants at which the future calendar periods end, and the period of each of `future_cells`."""
    return np.unique(triangles.periods.cell_ends[future_cells(triangles)], return_inverse=True)
