"""From the sampler's draws to a forecast with its posterior and tables."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from slr_jax.data.triangles.arrays import Amounts, Mask, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.host import on_every_core
from slr_jax.engine.sampling import Samples
from slr_jax.models.dependent_gamma.likelihood import Pointwise, likelihood_slots, summed_gamma
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_jax.models.shared.heavy_tails import heavy_tail_remarks
from slr_jax.models.shared.pools import pool_names
from slr_jax.results.forecast import Floats, Forecast, grid_coordinates, labelled_posterior
from slr_jax.results.intervals import highest_density
from slr_jax.results.parameters import is_converged
from slr_jax.results.remarks import together
from slr_jax.results.tables import Tables
from slr_kernels.dependent_gamma.data import Lags, Parameters
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.mcmc.diagnostics import diagnose

DRAWS_FOR_FITTED_MOMENTS = 200
HYPERPARAMETERS = tuple(f"{name}_{part}" for name in Parameters._fields for part in ("shape", "rate"))
AXES = {
    **dict.fromkeys(["alpha", "alpha_star"], ("origin",)),
    **dict.fromkeys(["beta", "gamma", "pi_star"], ("development",)),
    "rho": ("development", "lag"),
}


def forecast_from(
    samples: Samples, triangles: Triangles, prepared: Prepared, lags: Lags, level: float, pointwise: Pointwise
) -> Forecast:
    draws, future = samples.draws, samples.draws["future"]
    slots: dict[str, Any] = _fitted_moments(draws, prepared, lags)
    slots |= likelihood_slots(draws, triangles, prepared, lags, pointwise) if "shape" in draws else {}
    posterior = _posterior(draws, triangles, prepared, lags)
    tables = {name: partial(_intervals, posterior[name], level) for name in ("pi_star", "rho") if name in posterior}
    return replace(
        samples.forecast(),
        remarks=together(heavy_tail_remarks(future), prepared.remarks),
        groups=pool_names(prepared.pools),
        posterior=posterior,
        tables=Tables({"alpha_star": partial(_ultimates, posterior["alpha_star"], prepared.unit, level)}, tables),
        **slots,
    )


def own_entries(prepared: Prepared, lags: Lags) -> dict[str, Mask]:
    """For each of a triangle's parameters, the origins, developments or lags that the triangle has."""
    origins, developments = prepared.extent.any(axis=2), prepared.extent.any(axis=1)
    later = np.arange(developments.shape[1])[:, None] + np.array(lags.distances, int)
    by_axis = {"origin": origins, "development": developments, "lag": later < developments.sum(axis=1)[:, None, None]}
    return {name: by_axis[axes[-1]] for name, axes in AXES.items() if by_axis[axes[-1]].size}


def _posterior(draws: Draws, triangles: Triangles, prepared: Prepared, lags: Lags) -> xr.Dataset:
    """Parameters of origins and developments that a triangle does not have are NaN."""
    parameters, (_, origins, developments) = {}, prepared.past.shape
    for name, present in own_entries(prepared, lags).items():
        np.copyto(draws[name], np.nan, where=~present[:, None, None])
        parameters[name] = (draws[name], *AXES[name])
    families = np.split(draws["hyper"], [origins, origins + developments], axis=-1)
    for name, hyper in zip(Parameters._fields[: 2 + lags.counted], families, strict=False):
        dims = ["pool", "chain", "draw", *AXES[name]]
        parameters |= {f"{name}_shape": (hyper[..., 0, :], *dims), f"{name}_rate": (hyper[..., 1, :], *dims)}
    return labelled_posterior(triangles, parameters, {"pool": list(prepared.pools), "lag": np.array(lags.distances)})


def _ultimates(alpha_star: xr.DataArray, unit: Floats, level: float) -> pd.DataFrame:
    units = alpha_star[0, 0].copy(data=unit).to_series().rename("unit")
    return _intervals(alpha_star, level).join(units, on=["triangle", "origin"])


def _intervals(parameter: xr.DataArray, level: float) -> pd.DataFrame:
    """A row for each value: its mean, median, HPD interval and diagnostics."""

    def statistics(draws: Floats) -> Floats:
        draws = np.ascontiguousarray(draws)
        flat = draws.reshape(*draws.shape[:-2], -1)
        return np.stack([flat.mean(-1), np.median(flat, -1), *highest_density(flat, level), *diagnose(draws)], -1)

    draws = parameter.transpose("triangle", ..., "chain", "draw")
    values = np.stack(on_every_core(statistics, list(draws.values))).astype(float)
    index = pd.MultiIndex.from_product([draws.indexes[dim] for dim in draws.dims[:-2]])
    table = pd.DataFrame(
        values.reshape(len(index), -1), index, ["mean", "median", "hpd_low", "hpd_high", "rhat", "ess"]
    )
    return table.assign(converged=is_converged(table["rhat"])).dropna(subset="mean").reset_index()


def _fitted_moments(draws: Draws, prepared: Prepared, lags: Lags) -> dict[str, Floats]:
    """The predictive moments of each known cell. Given α, β and γ it is taken as a gamma with its mean and variance."""
    mean, square = np.full((2, *prepared.amounts.shape), np.nan)
    every = max(draws["alpha"].shape[1] * draws["alpha"].shape[2] // DRAWS_FOR_FITTED_MOMENTS, 1)
    for row, known in enumerate(prepared.known):
        origins, developments = np.nonzero(known)
        alpha, beta, gamma = (draws[name][row][:, ::every].astype(float) for name in ("alpha", "beta", "gamma"))
        total = summed_gamma(gamma, lags)
        shape = alpha[..., origins] * ((1 + total) ** 2 / (1 + 2 * total))[..., developments]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            scale = ((1 + 2 * total) / (1 + total) / (beta + total))[..., developments]
            if EFFECT in draws:
                scale *= np.exp(prepared.power * draws[EFFECT][row][:, ::every, origins, developments])
            for moments, order in ((mean, 1), (square, 2)):
                raw = special.poch(shape, order / prepared.power) * scale ** (order / prepared.power)
                moments[row][known] = raw.mean(axis=(0, 1)) * prepared.unit[row, origins] ** order
    return {"fitted_mean": mean, "fitted_variance": square - mean**2}


def on_own_scale(
    triangles: Triangles, forecast: Forecast, lags: Lags, power: float, floor: float | None
) -> tuple[Triangles, Forecast]:
    """The increments and outcomes, with the future's draws and the fitted moments. A censored cell counts as zero."""
    if not forecast.posterior:
        return triangles, forecast
    labels = grid_coordinates(triangles)
    units = forecast.tables["alpha_star"].pivot(index="triangle", columns="origin", values="unit")
    unit = units.reindex(index=labels["triangle"], columns=labels["origin"]).to_numpy()
    posterior = forecast.posterior[list(Parameters._fields)].reindex(labels).transpose("triangle", "chain", "draw", ...)
    mean, variance = np.empty((2, *triangles.incremental.shape))
    for row in range(len(unit)):
        alpha, beta, gamma = (np.concatenate(posterior[name].values[row], dtype=float) for name in Parameters._fields)
        total = summed_gamma(gamma, lags)
        share, spread = (1 + total) / (beta + total), (1 + 2 * total) / (beta + total) ** 2
        mean[row] = alpha.T @ share / len(alpha)
        variance[row] = (alpha.T @ spread + (alpha**2).T @ share**2) / len(alpha) - mean[row] ** 2

    def scaled(amounts: Amounts) -> Amounts:
        return (np.maximum(amounts, floor or 0) / unit[:, :, None]) ** power

    future = (forecast.future / unit[:, None, None, future_cells(triangles)[0]].astype(np.float32)) ** power
    cells = replace(triangles, incremental=scaled(triangles.incremental), outcomes=scaled(triangles.outcomes))
    return cells, Forecast(future, fitted_mean=mean, fitted_variance=variance)
