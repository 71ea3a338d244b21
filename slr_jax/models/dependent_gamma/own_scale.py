"""A fit on the scale that the model sees, X = (increment / unit) ** power."""

from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.dependent_gamma.outputs import summed_gamma
from slr_jax.results.forecast import Forecast, grid_coordinates
from slr_kernels.dependent_gamma.data import Lags, Parameters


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
