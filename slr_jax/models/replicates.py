"""Whole squares drawn from a model's joint distribution, on the grid of the triangles that they replicate."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.devices import double_precision
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.joint import JointDistribution, Named
from slr_jax.models.screening import screened
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import grid_coordinates
from slr_jax.results.remarks import FITTED

CELLS_AT_ONCE = 2_000_000
Draws = Mapping[str, NDArray[np.floating]]
"""Parameters, with the replicates on the first axis."""


class UnusedParameterWarning(UserWarning):
    """A value was given that the simulation does not read."""


class Replicates(NamedTuple):
    like: Triangles
    made: Mask
    """For each triangle, whether it has replicates."""
    incremental: Amounts
    """By (replicate, triangle, origin, development); NaN where the model has no cell."""
    reported: Amounts | None
    parameters: list[tuple[JointDistribution, Draws]]
    """Those that each batch was drawn from."""

    def payments(self) -> Amounts:
        """A cell that the model always leaves out, as in a dormant origin, pays nothing. Any other NaN stays."""
        # With few replicates a cell may fail in all of them, but no model leaves out one that really paid.
        left_out = np.isnan(self.incremental).all(axis=0) & ~(np.abs(self.like.incremental) > 0)
        return np.where(left_out, 0, self.incremental)


def from_prior(model: Model, like: Triangles, count: int, seed: int) -> Replicates:
    def drawn(joint: JointDistribution, key: jax.Array) -> Draws:
        return jax.device_get(jax.jit(jax.vmap(joint.prior))(jax.random.split(key, count)))

    return _replicated(model, like, count, seed, drawn)


def from_parameters(
    model: Model, like: Triangles, parameters: Mapping[str, ArrayLike] | xr.Dataset, count: int, seed: int
) -> Replicates:
    if not isinstance(parameters, Mapping):
        raise InputError(f"`parameters` must be a dict of values by name, not a {type(parameters).__name__}.")
    if isinstance(parameters, xr.Dataset) and {"chain", "draw"} & set(parameters.dims):
        raise InputError(
            "`parameters` holds many draws. Pick one, as with fit.posterior.isel(chain=0, draw=0), or use them all "
            "with slr.simulate(fit)."
        )

    def given(joint: JointDistribution, _: jax.Array) -> Draws:
        missing = [name for name in joint.dimensions if name not in parameters]
        if missing:
            needed = "; ".join(f"{name} by ({', '.join(dims)})" for name, dims in joint.dimensions.items())
            raise InputError(f"`parameters` lacks {', '.join(map(repr, missing))}. {model.name} needs {needed}.")
        whole = xr.Dataset({name: _labelled(name, parameters[name], joint, like) for name in joint.dimensions})
        return of_batch(whole.expand_dims(replicate=count), joint)

    drawn = _replicated(model, like, count, seed, given)
    taken = np.isin(like.labels, [label for joint, _ in drawn.parameters for label in joint.triangles.labels])
    if (np.isnan(drawn.incremental[:, taken]) & (np.abs(like.incremental[taken]) > 0)).any():
        raise InputError(
            f"These parameters lie outside the range that {model.name} allows. Check that they are finite, and have "
            "the signs and any order that its page in the manual gives."
        )
    # A whole draw of a posterior also holds what is derived from the parameters.
    used = {name for joint, _ in drawn.parameters for name in joint.dimensions}
    if not isinstance(parameters, xr.Dataset) and (unused := [name for name in parameters if name not in used]):
        message = f"{model.name} simulates from {', '.join(sorted(used))}, so it ignores {', '.join(unused)}."
        warnings.warn(message, UnusedParameterWarning, stacklevel=3)
    return drawn


def from_fit(fit: Fit, model: Model, count: int | None, seed: int) -> Replicates:
    """From `count` of the fit's draws, picked at random, or with none from every draw in turn, in float32."""
    chains, draws = fit._forecast.future.shape[1:3]
    every = np.arange(chains * draws)
    picks = every if count is None else np.resize(np.random.default_rng(seed).permutation(every), count)
    chain, draw = (xr.DataArray(index, dims="replicate") for index in np.divmod(picks, draws))

    def picked(joint: JointDistribution, _: jax.Array) -> Draws:
        posterior = joint.posterior(fit.posterior, Run.of(fit.settings))
        for name in joint.dimensions.keys() - posterior.keys():
            raise InputError(f"This fit holds no draws of {name!r}, which simulation needs. Fit it again.")
        return of_batch(posterior[list(joint.dimensions)].isel(chain=chain, draw=draw), joint)

    drawn = _replicated(model, fit.triangles, len(picks), seed, picked, float if count else np.float32)
    return drawn._replace(made=drawn.made & np.isin(fit.status, FITTED))


def _replicated(
    model: Model,
    like: Triangles,
    count: int,
    seed: int,
    parameters_of: Callable[[JointDistribution, jax.Array], Draws],
    dtype: type = float,
) -> Replicates:
    batches, _, refusals = screened(without_outcomes(like), model)
    if not batches:
        cause = next(filter(None, refusals), "nothing was ever paid")
        raise InputError(f"{model.name} can take none of these triangles: {cause}.")
    incremental: np.ndarray = np.full((count, *like.incremental.shape), np.nan, dtype)
    reported = None
    made, parameters = np.zeros(len(like), bool), []
    row_of = {label: row for row, label in enumerate(like.labels)}
    with double_precision():
        for number, batch in enumerate(batches):
            joint = model.joint(batch)
            parameter_key, cell_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
            draws = parameters_of(joint, parameter_key)
            squares = _squares(
                joint, jax.random.split(cell_key, count), {name: draws[name] for name in joint.dimensions}
            )
            rows = np.array([row_of[label] for label in batch.labels])
            origins = np.searchsorted(like.periods.origin_starts, batch.periods.origin_starts)
            place = np.s_[:, rows[:, None], origins, : batch.periods.developments]
            made[rows], incremental[place] = ~np.isnan(squares[0]).all(axis=(0, 2, 3)), squares[0]
            if squares[1] is not None:
                reported = np.full_like(incremental, np.nan) if reported is None else reported
                reported[place] = squares[1]
            parameters.append((joint, draws))
    return Replicates(like, made, incremental, reported, parameters)


def _squares(joint: JointDistribution, keys: jax.Array, draws: Draws) -> tuple[Amounts, Amounts | None]:
    def one(given: tuple[jax.Array, Named]) -> tuple[jax.Array, jax.Array | None]:
        return joint.replicate(*given)

    at_once = min(max(CELLS_AT_ONCE // joint.triangles.incremental.size, 1), len(keys))
    return jax.device_get(jax.jit(lambda *every: jax.lax.map(one, every, batch_size=at_once))(keys, draws))


def of_batch(draws: xr.Dataset, joint: JointDistribution) -> Draws:
    """A batch's own part of labelled draws. A triangle that has none gets NaN."""
    labels = {**grid_coordinates(joint.triangles), **joint.labels}
    part = draws.reindex({dim: list(values) for dim, values in labels.items() if dim in draws.indexes})
    return {
        name: part[name].transpose("replicate", *dims).values.astype(float) for name, dims in joint.dimensions.items()
    }


def _labelled(name: str, values: ArrayLike, joint: JointDistribution, like: Triangles) -> xr.DataArray:
    dims, labels = joint.dimensions[name], {**grid_coordinates(like), **joint.labels}
    shape = tuple(len(labels[dim]) for dim in dims)
    try:
        if isinstance(values, xr.DataArray):
            values = values.sel({dim: list(labels[dim]) for dim in dims if dim in values.indexes})
            values = values.expand_dims([dim for dim in dims if dim not in values.dims]).transpose(*dims)
        whole = np.broadcast_to(np.asarray(values, float), shape)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The parameter {name!r} must be numbers by ({', '.join(dims)}), of a shape that broadcasts to {shape}, "
            "with any labels those of `like`."
        ) from None
    return xr.DataArray(whole, {dim: list(labels[dim]) for dim in dims}, dims)
