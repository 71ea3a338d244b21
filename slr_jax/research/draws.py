"""A `Fit` of draws that were made elsewhere."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import future_cells, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.fitting import judged, run_settings
from slr_jax.models.model_error.adding import with_model_error
from slr_jax.models.names import DRAWS_MODEL
from slr_jax.models.numpyro_model.plausibility import scale_remarks
from slr_jax.models.screening import has_paid
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import GRID, Convergence, Floats, Forecast, grid_coordinates, labelled_posterior
from slr_jax.results.remarks import Remark, none_for, together
from slr_kernels.mcmc.diagnostics import diagnose

NOT_FINITE = "some of its draws are not finite"
UNCHECKED = Remark("unchecked", "the draws came with no chains, so they are taken as independent", "description")
_SHAPES = (
    "Give simulated increments by (chain, draw, triangle, origin, development), or by (chain, draw, triangle, cell) as "
    "in `fit.future`. Leave out the chain for independent draws, and the triangle if there is one."
)


def from_draws(
    triangles: Triangles, future: ArrayLike, posterior: Mapping[str, ArrayLike] | xr.Dataset | None = None
) -> Fit:
    """Make a fit of draws from BlackJAX, Stan or anything else, to summarise, backtest, report or save.

    Args:
        triangles: The data that the draws were made from.
        future: Simulated increments in the data's currency, by (chain, draw, triangle, origin, development) as
            `Target.predict` gives them, or by (chain, draw, triangle, cell) as in `Fit.future`. Only the future cells
            are read. A lone triangle needs no axis, and draws with no chains are taken as independent. The axes of an
            `xarray.DataArray` are found by those names.
        posterior: Draws of any parameters, by name. Their first axes are those of `future`: chain, draw, and then
            triangle for one that each triangle has. A `Dataset` keeps its own axes.

    Returns:
        A fit whose model is "draws". With chains, a triangle is `not_converged` unless its reserve has an R-hat of at
        most 1.01 and an ESS of at least 400.
    """
    if not isinstance(triangles, Triangles):
        raise InputError(f"Draws need Triangles, not a {type(triangles).__name__}. Make them with slr.read.")
    known = without_outcomes(triangles)
    draws, has_chains = _arranged(known, future)
    paying, (chains, length) = has_paid(known), draws.shape[1:3]
    draws[~paying] = 0
    with np.errstate(invalid="ignore"):
        suspicions = scale_remarks(draws, known, "The sampler of these draws")
    forecast = Forecast(
        draws,
        remarks=together(suspicions, UNCHECKED.where([not has_chains] * len(known))),
        unsupported=["" if np.isfinite(of_triangle).all() else NOT_FINITE for of_triangle in draws],
        groups=("",) * len(known),
        convergence=_convergence(draws) if has_chains else None,
        posterior=_posterior(known, {} if posterior is None else posterior, (chains, length), has_chains),
    )
    forecast, status = judged(known, forecast, paying, [""] * len(known), none_for(len(known)))
    settings = run_settings(DRAWS_MODEL, {}, replace(Run(0, chains, length), until_converged=False))
    settings |= {"device": "elsewhere", "hardware": "unknown"}
    return with_model_error(Fit(triangles, status, settings, forecast), None)


def _arranged(triangles: Triangles, future: ArrayLike) -> tuple[Floats, bool]:
    """By (triangle, chain, draw, cell), and whether they came in chains."""
    count, grid, cells = len(triangles), triangles.future.shape[1:], future_cells(triangles)
    if isinstance(future, xr.DataArray):
        values, has_chains = _by_name(triangles, future), "chain" in future.dims
    else:
        try:
            values = np.asarray(future, np.float32)
        except (TypeError, ValueError):
            raise InputError(f"`future` must be an array of numbers. {_SHAPES}") from None
        tails = [(count, *grid), (count, len(cells[0])), *([grid, (len(cells[0]),)] if count == 1 else [])]
        fitting = [tail for tail in tails if values.shape[-len(tail) :] == tail and values.ndim - len(tail) in (1, 2)]
        if not fitting or not values.size:
            raise InputError(
                f"`future` has shape {values.shape}, but there are {count} triangles of {grid[0]} origins and "
                f"{grid[1]} developments, with {len(cells[0])} future cells. {_SHAPES}"
            )
        if count > 1 and len(fitting) > 1:
            raise InputError(f"The axes of shape {values.shape} can be read in two ways. Name them in a DataArray.")
        has_chains, axes = (
            values.ndim - len(fitting[0]) == 2,
            grid if fitting[0][-2:] == grid and fitting[0] is not tails[1] else (len(cells[0]),),
        )
        values = values.reshape(values.shape[0] if has_chains else 1, -1, count, *axes)
    values = values[..., cells[0], cells[1]] if values.ndim == 5 else values
    own_cells = triangles.future[:, None, None, *cells]
    return np.ascontiguousarray(np.where(own_cells, np.moveaxis(values, 2, 0), np.float32(0))), has_chains


def _by_name(triangles: Triangles, future: xr.DataArray) -> Floats:
    last = ("cell",) if "cell" in future.dims else GRID[1:]
    optional = [dim for dim in ("chain", "triangle") if dim not in future.dims]
    sizes = dict(zip(GRID, triangles.future.shape, strict=True)) | {"cell": len(future_cells(triangles)[0])}
    labels = {dim: values for dim, values in grid_coordinates(triangles).items() if dim in future.indexes}
    try:
        named = future.sel(labels).expand_dims(optional).transpose("chain", "draw", "triangle", *last)
    except (KeyError, ValueError):
        raise InputError(f"`future` has the axes {future.dims}, or labels that the triangles lack. {_SHAPES}") from None
    for dim in (dim for dim in ("triangle", *last) if named.sizes[dim] != sizes[dim]):
        raise InputError(f"`future` has {named.sizes[dim]} entries along {dim}, and the triangles have {sizes[dim]}.")
    return named.values.astype(np.float32)


def _convergence(draws: Floats) -> Convergence:
    (rhat, ess), plan = diagnose(draws.sum(axis=-1)), Plan()
    converged = (rhat <= plan.rhat) & (ess >= plan.ess)
    return Convergence(rhat, ess, converged, np.full(len(draws), draws.shape[2]), np.zeros(len(draws), bool))


def _posterior(
    triangles: Triangles, posterior: Mapping[str, ArrayLike] | xr.Dataset, sample: tuple[int, int], has_chains: bool
) -> xr.Dataset:
    if not isinstance(posterior, Mapping):
        raise InputError(f"`posterior` must be a dict of draws by name, not a {type(posterior).__name__}.")
    first, parameters, labels = sample[not has_chains :], {}, dict[str, ArrayLike]()
    for name, given in posterior.items():
        axes: list[str] = []
        if isinstance(given, xr.DataArray) and "draw" in given.dims:
            given = given.transpose("chain", "draw", "triangle", ..., missing_dims="ignore")
            axes = [str(dim) for dim in given.dims[len(first) :]]
            labels |= {dim: given[dim].values for dim in axes if dim in given.indexes}
        values = np.asarray(given, np.float32)
        if values.shape[: len(first)] != first:
            raise InputError(f"{name} has shape {values.shape}, but it must begin with {first}, as `future` does.")
        values = values.reshape(*sample, *values.shape[len(first) :])
        if len(axes) != values.ndim - 2:
            is_by_triangle = values.shape[2:3] == (len(triangles),)
            axes = ["triangle"] * is_by_triangle + [
                f"{name}_axis_{axis}" for axis in range(values.ndim - 2 - is_by_triangle)
            ]
        if len(triangles) == 1 and not {"triangle", "pool"} & set(axes):
            values, axes = values[:, :, None], ["triangle", *axes]
        parameters[str(name)] = (values, "chain", "draw", *axes)
    try:
        return labelled_posterior(triangles, parameters, labels) if parameters else xr.Dataset()
    except ValueError as error:
        raise InputError(f"The axes of `posterior` do not fit the triangles, or each other: {error}") from None
