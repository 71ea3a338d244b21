"""From the sampler's draws, by (insurer, chain, draw, line, ...), to what a `Forecast` holds for each triangle."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from slr_jax.data.triangles.arrays import Amounts, Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.shared.merging import Part, merged
from slr_jax.models.tweedie.inputs import Shock, shock_groups
from slr_jax.models.tweedie.lines import Lines
from slr_jax.results.forecast import Floats, Forecast, known_cells, labelled_posterior
from slr_kernels.tweedie.data import DISPERSION, EXCESS, Insurer, Layout, Parameters, indices

_DRAWS_FOR_FITTED_VALUES = 200


def assembled(triangles: Triangles, parts: Iterable[Part], run: Run) -> Forecast:
    """As `merged`, but the parts' future cells are let go before their posteriors are joined, which spares memory."""
    held = list(parts)
    posteriors = [part.forecast.posterior for part in held]
    held = [part._replace(forecast=replace(part.forecast, posterior=xr.Dataset())) for part in held]
    forecast = merged(triangles, held, run.chains, run.draws)
    held.clear()
    together = xr.concat(
        posteriors, "triangle", data_vars="minimal", coords="minimal", compat="no_conflicts", join="outer"
    )
    posteriors.clear()
    return replace(forecast, posterior=together.sel(triangle=list(triangles.labels)))


def by_triangle(draws: Floats) -> Floats:
    """(insurer, chain, draw, line, ...) as (triangle, chain, draw, ...)."""
    return np.moveaxis(draws, 3, 1).reshape(len(draws) * draws.shape[3], *draws.shape[1:3], *draws.shape[4:])


def named_parameters(layout: Layout, draws: Parameters, data: Insurer) -> dict[str, Floats]:
    """Draws by (triangle, chain, draw, ...), in each line's own unit and with η₁ = 1. A lone line has no δ."""
    lines = draws.line_logs.shape[3]
    logs, shared = np.exp(by_triangle(np.asarray(draws.line_logs))), np.exp(draws.shock_logs).repeat(lines, axis=0)
    eta = logs[layout.origin]
    return {
        "eta": eta / eta[..., :1],
        "nu": logs[layout.development] * eta[..., :1],
        "gamma": logs[DISPERSION][..., 0],
        "shift": np.reshape(data.least_shift, (-1, 1, 1)) * (1 + logs[EXCESS][..., 0]),
        "delta": shared[..., 0] * (np.nan if lines == 1 else 1),
        "factor": shared[..., 1:],
    }


def posterior_of(
    triangles: Triangles,
    named: dict[str, Floats],
    lines: Lines,
    powers: Amounts,
    shock: Shock,
    alpha: float | None,
) -> xr.Dataset:
    """The paper's parameters, for loss ratios."""
    unit, power = lines.unit[:, None, None], powers[:, None, None]
    parameters: dict[str, tuple[Any, ...]] = {
        "eta": (named["eta"], "origin"),
        "nu": (named["nu"] * unit[..., None].astype(np.float32), "development"),
        "gamma": (named["gamma"] * unit ** (2 - power),),
        "shift": (named["shift"] * unit,),
        "delta": (named["delta"],),
    }
    labels = shock_groups(triangles.periods, shock)[1]
    if labels:
        parameters[f"delta_by_{shock}"] = (named["delta"][..., None] * named["factor"], shock)
    if alpha is not None:
        parameters["beta"] = (alpha ** (2 - power) / named["delta"],)
    return labelled_posterior(triangles, parameters, {shock: labels})


def fitted_moments(named: dict[str, Floats], lines: Lines, powers: Amounts, groups: Rows) -> tuple[Amounts, Amounts]:
    """The predictive mean and variance of each known increment, from evenly spaced draws."""
    means, variances = np.full((2, *lines.known.shape), np.nan)
    count = named["gamma"][0].size
    stride = max(count // _DRAWS_FOR_FITTED_VALUES, 1)
    for row, power in enumerate(powers):
        origins, developments = cells = np.nonzero(lines.known[row])
        some = {
            name: values[row].reshape(count, -1)[::stride].astype(float)
            for name, values in named.items()
            if values.size
        }
        mu = some["eta"][:, origins] * some["nu"][:, developments]
        delta = np.nan_to_num(some["delta"] * (some["factor"][:, groups[cells]] if "factor" in some else 1))
        unit = some["gamma"] * mu ** (power - 1)
        mean, exposure = mu + delta * unit, lines.exposure[row, origins]
        means[row][cells] = exposure * (mean - some["shift"]).mean(axis=0)
        variances[row][cells] = exposure**2 * ((unit * mean).mean(axis=0) + (mean - some["shift"]).var(axis=0))
    return means, variances


def in_currency(terms: Floats, triangles: Triangles, lines: Lines, powers: Amounts, layout: Layout) -> Floats:
    """Log densities of ratios, by (triangle, chain, draw, past cell), as those of amounts on `known_cells`."""
    position = np.zeros(lines.known.shape[1:], int)
    places, first = np.unique(indices(layout.past)[:2], axis=1, return_index=True)
    position[*places] = first
    cells = known_cells(triangles)
    has_density = lines.known & ((lines.lifted > 0) | (powers == 0)[:, None, None])
    jacobian = np.where(lines.known, -np.log(np.where(has_density, lines.exposure[:, :, None], 1.0)), np.nan)
    return terms[..., position[cells]] + jacobian[:, None, None, *cells].astype(np.float32)
