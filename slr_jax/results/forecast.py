"""What every model returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from slr_jax.data.triangles.arrays import held_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.remarks import Remarks, none_for, together

Floats = NDArray[np.floating]
Index = int | slice | Sequence[int] | np.ndarray


class Convergence(NamedTuple):
    """The worst diagnostics of each triangle's reserve and monitored parameters."""

    rhat: Floats
    ess: Floats
    converged: NDArray[np.bool_]
    sweeps: NDArray[np.int64]
    """Run by each chain after warm-up."""
    capped: NDArray[np.bool_]
    """Whether the run was stopped by the cap on its length."""

    def at(self, index: Index | tuple[Index, ...]) -> "Convergence":
        """The same index applied to each field, such as (unit, place in unit) to list the triangles of pools."""
        return Convergence._make(values[index] for values in self)


class Moments(NamedTuple):
    """Exact moments, which summaries show in place of those of the draws. The sds include any tail."""

    cell_mean: Floats
    """By (triangle, origin, development); only future cells are read."""
    tail_mean: Floats
    """By (triangle, origin); zero without a tail."""
    origin_sd: Floats
    total_sd: Floats


class Trajectories(NamedTuple):
    """By (triangle, chain, draw): the last trajectory before each draw."""

    energy: Floats
    acceptance_rate: Floats
    step_size: Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """Joint draws of the future increments in the user's currency, and optional slots. Triangles come first."""

    future: Floats
    """(triangle, chain, draw, cell) on `future_cells(triangles)`. A cell that is not a triangle's own is ignored."""
    remarks: Sequence[Remarks] = ()
    """For each triangle, what was altered or assumed."""
    unsupported: Sequence[str] = ()
    """For each triangle, why fitting it failed, or ""."""
    groups: Sequence[str] = ()
    """For each triangle, the name of the pool or insurer that it was drawn jointly with, or "" if drawn alone."""
    convergence: Convergence | None = None
    """None where the draws are independent."""
    moments: Moments | None = None
    tail: Floats | None = None
    """(triangle, chain, draw, origin): payments after the last development period."""
    fitted_mean: Floats | None = None
    """(triangle, origin, development): the predictive mean of each known increment."""
    fitted_variance: Floats | None = None
    log_likelihood: Floats | None = None
    """(triangle, chain, draw, cell) on `known_cells(triangles)`, with NaN where a cell has no term.

    It is a density in the user's currency, and is filled only when the run asks for it.
    """
    deviance_at_mean: Floats | None = None
    """(triangle,): −2 × the log-likelihood at the posterior mean of the parameters, for DIC."""
    posterior: xr.Dataset = field(default_factory=xr.Dataset)
    """Made by `labelled_posterior`."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Any that take long to work out go in a `results.tables.Tables`, which waits until they are read."""
    divergences: Floats | None = None
    """(triangle, chain, draw): the HMC trajectories that diverged since the draw before."""
    hmc: Trajectories | None = None
    """Of the HMC blocks that move each triangle's own parameters."""
    pool_hmc: Trajectories | None = None
    """Of those that move its pool's."""
    next_case: Floats | None = None
    """(triangle, chain, draw, origin): case reserves a year after the valuation, or NaN if they are not modelled."""
    residuals: Floats | None = None
    """(triangle, origin, development): standard normal if the model holds, where the fitted moments give no such."""
    model_error: Floats | None = None
    """(triangle,): the sd that it adds to the reserve, as a share of it. Part of it is common to all triangles."""
    on_whole: Remarks = ()
    """Remarks on the fit, which belong to no one triangle."""

    @property
    def shares_error(self) -> bool:
        return self.model_error is not None and bool(np.count_nonzero(self.model_error) > 1)


DRAWS = ("triangle", "chain", "draw")
GRID = ("triangle", "origin", "development")
OF_POOL = "pool_"
"""Before the statistics of the HMC blocks that move a pool's sites."""
_NESTED: dict[str, tuple[type[Convergence | Moments | Trajectories], str]] = {
    "convergence": (Convergence, ""),
    "moments": (Moments, ""),
    "hmc": (Trajectories, ""),
    "pool_hmc": (Trajectories, OF_POOL),
}
"""The slots that hold several arrays, and what stands before those arrays' names."""
SAMPLE_STATISTICS = ("divergences", *(prefix + name for prefix in ("", OF_POOL) for name in Trajectories._fields))
ARRAY_SLOTS: dict[str, tuple[str, ...]] = {
    "future": (*DRAWS, "future_cell"),
    "tail": (*DRAWS, "origin"),
    "next_case": (*DRAWS, "origin"),
    "log_likelihood": (*DRAWS, "known_cell"),
    **dict.fromkeys(SAMPLE_STATISTICS, DRAWS),
    "fitted_mean": GRID,
    "fitted_variance": GRID,
    "residuals": GRID,
    "deviance_at_mean": GRID[:1],
    "model_error": GRID[:1],
    **dict.fromkeys(Convergence._fields, GRID[:1]),
    **dict(zip(Moments._fields, (GRID, GRID[:2], GRID[:2], GRID[:1]), strict=True)),
}
TEXT_SLOTS = ("unsupported", "groups")


def remarked(forecast: Forecast, *batches: Sequence[Remarks]) -> Forecast:
    """With more remarks on each triangle."""
    return replace(forecast, remarks=together(forecast.remarks or none_for(len(forecast.future)), *batches))


def arrays_of(forecast: Forecast) -> dict[str, np.ndarray]:
    """The filled array slots, by their names in `ARRAY_SLOTS`."""
    arrays = {name: getattr(forecast, name, None) for name in ARRAY_SLOTS}
    for slot, (kind, prefix) in _NESTED.items():
        arrays.update(zip((prefix + name for name in kind._fields), getattr(forecast, slot) or (), strict=False))
    return {name: np.asarray(values) for name, values in arrays.items() if values is not None}


def from_arrays(arrays: Mapping[str, np.ndarray], **others: Any) -> Forecast:
    slots: dict[str, Any] = dict(arrays)
    for slot, (kind, prefix) in _NESTED.items():
        if prefix + kind._fields[0] in slots:
            slots[slot] = kind._make(slots.pop(prefix + name) for name in kind._fields)
    return Forecast(**slots, **others)


def known_cells(triangles: Triangles) -> tuple[NDArray[np.intp], ...]:
    """Origin and development positions of the cells that are known in any of the triangles, row by row."""
    return np.nonzero(held_cells(triangles).any(axis=0))


def grid_coordinates(triangles: Triangles) -> dict[str, Any]:
    periods = triangles.periods
    return dict(zip(GRID, (list(triangles.labels), periods.origin_labels, periods.development_labels), strict=True))


def by_triangle(dimensions: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """The axes of parameters that each triangle has for itself."""
    return {name: ("triangle", *axes) for name, axes in dimensions.items()}


def labelled_posterior(
    triangles: Triangles, parameters: Mapping[str, tuple[Any, ...]], coordinates: Mapping[str, ArrayLike] | None = None
) -> xr.Dataset:
    """Name parameter draws: `{"alpha": (values, "origin")}` for values of shape (triangle, chain, draw, origin).

    A parameter of a pool names its first axis too, as in `(values, "pool", "chain", "draw", "origin")`. Axes other
    than triangle, origin and development are labelled by `coordinates`.
    """
    variables = {
        name: (tuple(dims) if "draw" in dims else (*DRAWS, *dims), np.asarray(values, np.float32))
        for name, (values, *dims) in parameters.items()
    }
    posterior = xr.Dataset(variables)
    counted = {dim: np.arange(posterior.sizes.get(dim, 0)) for dim in DRAWS[1:]}
    labels = {**grid_coordinates(triangles), **counted, **(coordinates or {})}
    return indexed(posterior, labels).transpose("chain", "draw", ..., missing_dims="ignore")


def indexed(posterior: xr.Dataset, labels: Mapping[str, ArrayLike]) -> xr.Dataset:
    """With an index on each of its axes that has labels."""
    for dim, values in labels.items():
        if dim in posterior.dims:
            # Given a plain array, xarray would import `sparse` and Numba where they are installed: half a second.
            index = xr.indexes.PandasIndex(pd.Index(values), dim, np.asarray(values).dtype)
            posterior = posterior.assign_coords(xr.Coordinates(index.create_variables(), {dim: index}))
    return posterior
