"""A fit in ArviZ's layout."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.results.forecast import OF_POOL, Floats, Forecast, known_cells
from slr_jax.results.netcdf import storable_names
from slr_jax.results.remarks import FITTED

SAMPLE = ("chain", "draw")


def to_arviz(
    triangles: Triangles,
    status: tuple[str, ...],
    forecast: Forecast,
    reserve: xr.DataArray,
    future: xr.DataArray,
    replicated: Floats | None,
) -> xr.DataTree:
    fitted = np.isin(status, FITTED)
    if not fitted.any():
        raise InputError("No triangle was fitted, so there are no draws. The summary's notes say why.")
    rows, known = np.flatnonzero(fitted), triangles.known_incremental & fitted[:, None, None]
    reserve = reserve.isel(triangle=rows)
    # The tree's `cell` is a known one, and beside the reserve `origin` is an axis.
    future = future.isel(triangle=rows).rename({dim: f"future_{dim}" for dim in ("cell", "origin", "development")})
    parameters = forecast.posterior.rename(storable_names(forecast.posterior)).data_vars
    groups = {
        "posterior": xr.Dataset({"reserve": reserve.sum("origin", skipna=False)}).assign(parameters),
        "sample_stats": _sample_stats(forecast, triangles, rows),
        "observed_data": _by_cell(triangles.incremental[known], known, triangles),
        "predictions": xr.Dataset({"reserve": reserve, "future": future}),
    }
    if replicated is not None:
        groups["posterior_predictive"] = _by_cell(
            replicated[:, known].reshape(*forecast.future.shape[1:3], -1), known, triangles
        )
    if forecast.log_likelihood is not None:
        has_term, scored = np.isfinite(forecast.log_likelihood[:, 0, 0]), np.zeros(known.shape, bool)
        origins, developments = known_cells(triangles)
        scored[:, origins, developments] = has_term
        terms = np.moveaxis(forecast.log_likelihood, 0, 2)[:, :, has_term]
        groups["log_likelihood"] = _by_cell(terms.astype(float), scored, triangles)
    counted = {dim: reserve[dim].values for dim in SAMPLE}
    return xr.DataTree.from_dict(
        {name: group.assign_coords(counted) if "draw" in group.dims else group for name, group in groups.items()}
    )


def _sample_stats(forecast: Forecast, triangles: Triangles, rows: NDArray[np.intp]) -> xr.Dataset:
    """ArviZ takes one flag and one energy a draw: whether any triangle diverged, and the sum of their energies."""
    chains, draws = forecast.future.shape[1:3]
    shape, dims = (len(rows), chains, draws), ("triangle", *SAMPLE)
    counts = np.zeros(shape) if forecast.divergences is None else np.nan_to_num(forecast.divergences[rows])
    sweeps = np.ones(len(rows)) if forecast.convergence is None else forecast.convergence.sweeps[rows] / draws
    stats = {
        "diverging": (SAMPLE, counts.any(axis=0)),
        "divergences": (dims, counts.astype(np.int32)),
        "sweeps": (dims, np.broadcast_to(sweeps[:, None, None], shape)),
    }
    for prefix, trajectories in (("", forecast.hmc), (OF_POOL, forecast.pool_hmc)):
        for name, values in trajectories._asdict().items() if trajectories else ():
            stats[prefix + name] = dims, values[rows]
    if "energy" in stats:
        stats |= {
            "triangle_energy": stats["energy"],
            "energy": (SAMPLE, np.nansum(stats["energy"][1], axis=0, dtype=float)),
        }
    return xr.Dataset(stats, {"triangle": [triangles.labels[row] for row in rows]}).transpose(*SAMPLE, ...)


def _by_cell(values: Floats, cells: Mask, triangles: Triangles) -> xr.Dataset:
    """One axis for all the triangles' cells, as ArviZ takes no missing value."""
    rows, origins, developments = np.nonzero(cells)
    places = {
        "triangle": np.array(triangles.labels)[rows],
        "origin": np.array(triangles.periods.origin_labels)[origins],
        "development": developments + 1,
    }
    labels = [" ".join(map(str, place)) for place in zip(*places.values(), strict=True)]
    coordinates = {"cell": labels, **{name: ("cell", labels) for name, labels in places.items()}}
    return xr.Dataset({"paid": ((*SAMPLE, "cell")[-values.ndim :], values)}, coordinates)
