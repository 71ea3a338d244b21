"""The weighted sum of several fits' whole paths.

Methods that see the same data err together. So the path with the k-th largest reserve of each is added to the k-th of
the others. Independent draws would cancel much of the spread that every method has.
"""

from collections.abc import Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, future_cells
from slr_jax.results import reserves
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Convergence, Floats, Forecast, Moments


def blended(fits: Sequence[Fit], weights: Amounts) -> Forecast:
    """`weights` are by (triangle, origin, method), and zero for a method that did not fit the triangle."""
    triangles, forecasts = fits[0].triangles, [fit._forecast for fit in fits]
    origins, used = future_cells(triangles)[0], weights.sum(axis=1) > 0
    future, groups = np.zeros_like(forecasts[0].future), [""] * len(triangles)
    tailed = any(forecast.tail is not None and used[:, method].any() for method, forecast in enumerate(forecasts))
    tail = np.zeros((*future.shape[:3], weights.shape[1]), future.dtype) if tailed else None
    for row in np.flatnonzero(used.any(axis=1)).tolist():
        methods = np.flatnonzero(used[row]).tolist()
        # A method that drew triangles jointly sets the order, which keeps that dependence.
        lead = next((method for method in methods if forecasts[method].groups[row]), methods[0])
        groups[row] = forecasts[lead].groups[row] and f"{lead} {forecasts[lead].groups[row]}"
        ranks = _order(forecasts[lead], row).argsort()
        for method in methods:
            of_method, shares = forecasts[method], weights[row, :, method]
            aligned = _order(of_method, row)[ranks]
            future[row] += _reordered(of_method.future[row], aligned) * shares[origins]
            if tail is not None and of_method.tail is not None:
                tail[row] += _reordered(of_method.tail[row], aligned) * shares
    drawn = Forecast(future, tail=tail)
    moments = _moments(fits, weights, drawn) if any(forecast.moments is not None for forecast in forecasts) else None
    return Forecast(future, tail=tail, groups=groups, moments=moments, convergence=_convergence(fits, used))


def _order(forecast: Forecast, row: int) -> np.ndarray:
    return reserves.total(forecast, row).ravel().argsort(kind="stable")


def _reordered(draws: Floats, order: np.ndarray) -> Floats:
    return draws.reshape(len(order), -1)[order].reshape(draws.shape)


def _moments(fits: Sequence[Fit], weights: Amounts, drawn: Forecast) -> Moments:
    """The mean is the weighted sum of the methods' own, and so exact where theirs are. The sds are the draws'."""
    triangles = fits[0].triangles
    cell_mean, tail_mean = np.zeros(triangles.future.shape), np.zeros(triangles.premium.shape)
    for method, fit in enumerate(fits):
        cells, tails = _means(fit)
        cell_mean += np.nan_to_num(cells) * weights[:, :, method, None]
        tail_mean += np.nan_to_num(tails) * weights[:, :, method]
    origin_sd, total_sd = np.zeros(tail_mean.shape), np.zeros(len(triangles))
    for row in range(len(triangles)):
        draws = reserves.by_origin(triangles, drawn, row).reshape(-1, weights.shape[1])
        freedom = min(1, len(draws) - 1)
        origin_sd[row], total_sd[row] = draws.std(axis=0, ddof=freedom), draws.sum(axis=1).std(ddof=freedom)
    return Moments(cell_mean, tail_mean, origin_sd, total_sd)


def _means(fit: Fit) -> tuple[Amounts, Amounts]:
    """Of each future cell, and of each origin's tail."""
    forecast, cells = fit._forecast, np.zeros(fit.triangles.future.shape)
    origins, developments = future_cells(fit.triangles)
    cells[:, origins, developments] = forecast.future.mean(axis=(1, 2), dtype=float)
    tails = np.zeros(cells.shape[:2]) if forecast.tail is None else forecast.tail.mean(axis=(1, 2), dtype=float)
    if forecast.moments is not None:
        exact = ~np.isnan(forecast.moments.total_sd)
        cells[exact], tails[exact] = forecast.moments.cell_mean[exact], forecast.moments.tail_mean[exact]
    return np.where(fit.triangles.future, cells, 0), tails


def _convergence(fits: Sequence[Fit], used: np.ndarray) -> Convergence | None:
    """The worst of the sampled methods that have weight."""
    sampled = [
        (convergence, fit, used[:, method])
        for method, fit in enumerate(fits)
        if (convergence := fit._forecast.convergence)
    ]
    if not any(counts.any() for *_, counts in sampled):
        return None
    count, (chains, draws) = len(used), fits[0]._forecast.future.shape[1:3]
    rhat, ess = np.full(count, np.nan), np.full(count, float(chains * draws))
    converged, sweeps, capped = np.ones(count, bool), np.zeros(count, np.int64), np.zeros(count, bool)
    for convergence, fit, counts in sampled:
        rhat, ess = (
            np.where(counts, np.fmax(rhat, convergence.rhat), rhat),
            np.where(counts, np.fmin(ess, convergence.ess), ess),
        )
        converged &= ~counts | (np.array(fit.status) == "ok")
        sweeps, capped = np.maximum(sweeps, counts * convergence.sweeps), capped | (counts & convergence.capped)
    return Convergence(rhat, ess, converged, sweeps, capped)
