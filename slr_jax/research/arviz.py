"""A fit in ArviZ's layout."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.saved import model_of
from slr_jax.research.replicates import from_fit
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats, known_cells
from slr_jax.results.netcdf import storable_names
from slr_jax.results.remarks import FITTED
from slr_jax.triangles.container import Mask, Triangles

SAMPLE = ("chain", "draw")


class NoPredictiveWarning(UserWarning):
    """The known cells could not be simulated."""


def to_arviz(fit: Fit) -> xr.DataTree:
    triangles, forecast, fitted = fit.triangles, fit._forecast, np.isin(fit.status, FITTED)
    if not fitted.any():
        raise InputError("No triangle was fitted, so there are no draws. The summary's notes say why.")
    rows, known = np.flatnonzero(fitted), triangles.known_incremental & fitted[:, None, None]
    reserve = fit.reserve.isel(triangle=rows)
    # The tree's `cell` is a known one, and beside the reserve `origin` is an axis.
    future = fit.future.isel(triangle=rows).rename({own: f"future_{own}" for own in ("cell", "origin", "development")})
    parameters = fit.posterior.rename(storable_names(fit.posterior)).data_vars
    groups = {
        "posterior": xr.Dataset({"reserve": reserve.sum("origin", skipna=False)}).assign(parameters),
        "sample_stats": _sample_stats(fit, rows),
        "observed_data": _by_cell(triangles.incremental[known], known, triangles),
        "predictions": xr.Dataset({"reserve": reserve, "future": future}),
    }
    replicated = _replicated(fit, known)
    if replicated is not None:
        groups["posterior_predictive"] = _by_cell(replicated, known, triangles)
    if forecast.log_likelihood is not None:
        has_term, scored = np.isfinite(forecast.log_likelihood[:, 0, 0]), np.zeros(known.shape, bool)
        origins, developments = known_cells(triangles)
        scored[:, origins, developments] = has_term
        terms = np.moveaxis(forecast.log_likelihood, 0, 2)[:, :, has_term]
        groups["log_likelihood"] = _by_cell(terms.astype(float), scored, triangles)
    counted = {dim: reserve[dim].values for dim in SAMPLE}
    return xr.DataTree.from_dict(
        {name: own.assign_coords(counted) if "draw" in own.dims else own for name, own in groups.items()}
    )


def _sample_stats(fit: Fit, rows: NDArray[np.intp]) -> xr.Dataset:
    """ArviZ takes one flag a draw, so `diverging` is that of any triangle. Only HMC can diverge."""
    forecast, (chains, draws) = fit._forecast, fit._forecast.future.shape[1:3]
    shape, dims = (len(rows), chains, draws), ("triangle", *SAMPLE)
    counts = np.zeros(shape) if forecast.divergences is None else np.nan_to_num(forecast.divergences[rows])
    sweeps = np.ones(len(rows)) if forecast.convergence is None else forecast.convergence.sweeps[rows] / draws
    stats = {
        "diverging": (SAMPLE, counts.any(axis=0)),
        "divergences": (dims, counts.astype(np.int32)),
        "sweeps": (dims, np.broadcast_to(sweeps.astype(np.int32)[:, None, None], shape)),
    }
    return xr.Dataset(stats, {"triangle": [fit.triangles.labels[row] for row in rows]}).transpose(*SAMPLE, ...)


def _replicated(fit: Fit, known: Mask) -> Floats | None:
    try:
        if type(model_of(fit)).law is Model.law:
            return None
        drawn = from_fit(fit, None, fit.settings["seed"])
    except InputError as error:
        warnings.warn(f"There is no posterior_predictive group. {error}", NoPredictiveWarning, stacklevel=4)
        return None
    return drawn.payments()[:, known].reshape(*fit._forecast.future.shape[1:3], -1)


def _by_cell(values: Floats, cells: Mask, triangles: Triangles) -> xr.Dataset:
    """One axis for all the triangles' cells, as ArviZ takes no missing value."""
    rows, origins, developments = np.nonzero(cells)
    places = {
        "triangle": np.array(triangles.labels)[rows],
        "origin": np.array(triangles.periods.origin_labels)[origins],
        "development": developments + 1,
    }
    labels = [" ".join(map(str, place)) for place in zip(*places.values(), strict=True)]
    coordinates = {"cell": labels, **{name: ("cell", own) for name, own in places.items()}}
    return xr.Dataset({"paid": ((*SAMPLE, "cell")[-values.ndim :], values)}, coordinates)
