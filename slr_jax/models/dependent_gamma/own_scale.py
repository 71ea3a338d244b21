"""A fit on the scale that the model sees, X = (increment / unit) ** power."""

from dataclasses import replace

import numpy as np

from slr_jax.models.dependent_gamma.model import DependentGamma
from slr_jax.models.dependent_gamma.outputs import summed_gamma
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Forecast, grid_coordinates
from slr_jax.triangles.container import Amounts, Triangles, future_cells
from slr_kernels.dependent_gamma.model import Lags, Parameters


def scale_of(model: DependentGamma) -> dict[str, object]:
    """The options that fix X. A unit that follows size rests on the pool's pattern."""
    pool = None if model.unit else model.pool
    return {"power": model.power, "unit": model.unit, "floor": model.floor, "pool": pool}


def on_own_scale(fit: Fit) -> tuple[Triangles, Forecast]:
    """The increments and outcomes, with the future's draws and the fitted moments. A censored cell counts as zero."""
    if not fit.posterior:
        return fit.triangles, fit._forecast
    model, labels = DependentGamma(**fit.settings["options"]), grid_coordinates(fit.triangles)
    units = fit.tables["alpha_star"].pivot(index="triangle", columns="origin", values="unit")
    unit = units.reindex(index=labels["triangle"], columns=labels["origin"]).to_numpy()
    posterior = fit.posterior[list(Parameters._fields)].reindex(labels).transpose("triangle", "chain", "draw", ...)
    mean, variance = np.empty((2, *fit.triangles.incremental.shape))
    for row in range(len(unit)):
        alpha, beta, gamma = (np.concatenate(posterior[name].values[row], dtype=float) for name in Parameters._fields)
        total = summed_gamma(gamma, Lags(model.order, model.season))
        share, spread = (1 + total) / (beta + total), (1 + 2 * total) / (beta + total) ** 2
        mean[row] = alpha.T @ share / len(alpha)
        variance[row] = (alpha.T @ spread + (alpha**2).T @ share**2) / len(alpha) - mean[row] ** 2

    def scaled(amounts: Amounts) -> Amounts:
        return (np.maximum(amounts, model.floor or 0) / unit[:, :, None]) ** model.power

    future = (
        fit._forecast.future / unit[:, None, None, future_cells(fit.triangles)[0]].astype(np.float32)
    ) ** model.power
    cells = replace(
        fit.triangles, incremental=scaled(fit.triangles.incremental), outcomes=scaled(fit.triangles.outcomes)
    )
    return cells, Forecast(future, fitted_mean=mean, fitted_variance=variance)
