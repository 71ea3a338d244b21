"""Triangles drawn from a prior, from given parameters or from a fit."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import held_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.replicates import Replicates, from_fit, from_parameters, from_prior
from slr_jax.models.saved import model_of
from slr_jax.models.screening import checked_model
from slr_jax.models.shared.numbering import numbered
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import grid_coordinates


class LeftOutWarning(UserWarning):
    """Some triangles have no replicates, as the model cannot take them."""


def simulate(
    source: Fit | Model | str,
    *,
    like: Triangles | None = None,
    parameters: Mapping[str, ArrayLike] | xr.Dataset | None = None,
    replicates: int = 1,
    seed: int = 0,
    return_parameters: bool = False,
) -> Triangles | tuple[Triangles, xr.Dataset]:
    """Draw new triangles, with their outcomes, from a fit's posterior, a model's prior or given parameters.

    Args:
        source: A fit of a model that samples a posterior, or such a model or its name.
        like: With a model, the triangles whose shapes, gaps, premiums and pools are copied. A model that scales
            itself to its data takes its scales from them.
        parameters: With a model, a value for every parameter in place of the prior's, named and scaled as in
            `fit.posterior`. Each is broadcast over its axes, so one row serves every triangle.
        replicates: How many to draw for each triangle. Each replicate has its own draw of the parameters.
        seed: The same seed gives the same triangles.
        return_parameters: Return the true parameters too, as a second result. They are labelled as in the posterior
            of a fit to the replicates, with no chain or draw.

    Returns:
        The first replicate of every triangle, then the second, and so on. Labels, lines and companies end in
        " #1", " #2"..., so that a refit with `pool="line"` pools each replicate apart. Those that name no line
        get the line "#1", "#2"... unless the model fits them apart. A triangle that the model cannot take is left
        out, with a warning.
    """
    check_size(replicates, seed)
    if isinstance(source, Fit):
        if like is not None or parameters is not None:
            raise InputError("A fit has its own triangles and parameters. Leave out `like` and `parameters`.")
        drawn = from_fit(source, model_of(source), replicates, seed)
    elif not isinstance(like, Triangles):
        raise InputError("Give a fit, or a model with like=triangles, whose shapes and premiums are copied.")
    elif parameters is None:
        drawn = from_prior(checked_model(like, source), like, replicates, seed)
    else:
        drawn = from_parameters(checked_model(like, source), like, parameters, replicates, seed)
    triangles = as_triangles(drawn)
    if not return_parameters:
        return triangles
    truth = true_parameters(drawn)
    return triangles, truth.sel(triangle=list(triangles.labels)) if "triangle" in truth.dims else truth


def true_parameters(drawn: Replicates) -> xr.Dataset:
    """Those that each replicate was drawn from, labelled as a fit of the replicates would label them."""
    batches = []
    for joint, draws in drawn.parameters:
        labels, variables = {**grid_coordinates(joint.triangles), **joint.labels}, {}
        for name, (level, *axes) in joint.dimensions.items():
            # Triangles that name no line make the pool "all", and their replicates' lines are bare numbers.
            is_bare = level == "pool" and not any(joint.triangles.lines)
            stems = ["" if is_bare and label == "all" else str(label) for label in labels[level]]
            units = [numbered(stem, number) for number in range(len(draws[name])) for stem in stems]
            coordinates = {level: units, **{axis: list(labels[axis]) for axis in axes}}
            variables[name] = xr.DataArray(draws[name].reshape(-1, *draws[name].shape[2:]), coordinates, (level, *axes))
        batches.append(xr.Dataset(variables))
    return xr.merge(batches, join="outer", compat="no_conflicts")


def check_size(replicates: int, seed: int) -> None:
    Run(seed)
    if isinstance(replicates, bool) or not isinstance(replicates, int | np.integer) or replicates < 1:
        raise InputError(f"replicates must be a whole number of at least 1, not {replicates!r}.")


def as_triangles(drawn: Replicates) -> Triangles:
    """With the known cells, gaps and future of the triangles that they replicate."""
    rows = np.flatnonzero(drawn.made)
    if len(rows) < len(drawn.like):
        missing = [label for label, made in zip(drawn.like.labels, drawn.made, strict=True) if not made]
        message = f"The model cannot take {len(missing)} of the triangles, such as {missing[0]}, so they are left out."
        warnings.warn(message, LeftOutWarning, stacklevel=3)
    like, count = take(drawn.like, rows), len(drawn.incremental)
    incremental = drawn.payments()[:, rows]
    if not np.isfinite(incremental).all():
        raise InputError(
            "Some simulated amounts are too large to hold, or are not numbers. Choose narrower priors, or other "
            "parameters."
        )

    def masked(values: ArrayLike, cells: ArrayLike) -> np.ndarray:
        return np.where(cells, np.broadcast_to(values, incremental.shape), np.nan).reshape(-1, *incremental.shape[2:])

    def each_numbered(texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(numbered(text, number) for number in range(count) for text in texts)

    reported = np.nan if drawn.reported is None else drawn.reported[:, rows]
    blank = ("",) * (count * len(like))
    lines = each_numbered(like.lines)
    if any(joint.unnamed_stand_alone for joint, _ in drawn.parameters):
        lines = tuple(line if named else "" for line, named in zip(lines, like.lines * count, strict=True))
    return replace(
        like,
        labels=each_numbered(like.labels),
        lines=lines,
        companies=each_numbered(like.companies),
        names=like.names * count,
        bases=like.bases * count,
        notes=blank,
        inferences=blank,
        summands=blank,
        sources=blank,
        premium_terms=like.premium_terms * count,
        valuation=np.tile(like.valuation, count),
        premium=np.tile(like.premium, (count, 1)),
        incremental=masked(incremental, like.known_incremental),
        cumulative=masked(incremental.cumsum(axis=-1), like.known_cumulative),
        reported=masked(reported, ~np.isnan(like.reported) & held_cells(like)),
        outcomes=masked(incremental, like.future),
    )
