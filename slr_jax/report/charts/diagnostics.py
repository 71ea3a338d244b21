"""Charts of how well a model fitted, and of how well it was sampled."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from slr_jax.data.triangles.periods import period_labels
from slr_jax.report.charts.marks import INNER, MAIN, MUTED, SERIES, Axis, Chart, Mark, named
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.parameters import has_converged
from slr_kernels.mcmc.diagnostics import rhat_alone


def residuals(fit: Fit, index: int) -> list[Chart]:
    """Standardised residuals of the known increments, or nothing where the model gives no fitted values."""
    standardised, periods = _standardised(fit, index), fit.triangles.periods
    origins, developments = np.nonzero(np.isfinite(standardised))
    if not len(origins):
        return []
    values = standardised[origins, developments]
    reach = max(np.abs(values).max(), 2.0)

    def against(title: str, keys: np.ndarray, labels: list) -> Chart:
        position = np.unique(keys, return_inverse=True)[1]
        means = np.bincount(position, values) / np.bincount(position)
        marks = [
            Mark("y_rule", MUTED, y=0),
            Mark("dots", INNER, position, values, label="Residual"),
            Mark("line", MAIN, np.arange(len(means)), means, label="Average"),
        ]
        return Chart(marks, named("", labels), Axis(limits=(-reach, reach)), title)

    starts = periods.cell_ends[origins, developments] - periods.development_months
    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    qq = [Mark("line", MUTED, normal[[0, -1]], normal[[0, -1]]), Mark("dots", INNER, normal, np.sort(values))]
    return [
        against("By origin", origins, [periods.origin_labels[origin] for origin in np.unique(origins)]),
        against("By development", developments, (np.unique(developments) + 1).tolist()),
        against("By calendar period", starts, period_labels(np.unique(starts).tolist(), periods.development_months)),
        Chart(qq, y=Axis(limits=(-max(reach, normal[-1]), max(reach, normal[-1]))), title="Against normal quantiles"),
    ]


def _standardised(fit: Fit, index: int) -> np.ndarray:
    """By (origin, development): the model's own residuals, or else Pearson's, or NaN."""
    forecast, paid = fit._forecast, fit.triangles.incremental[index]
    if forecast.residuals is not None:
        return forecast.residuals[index]
    if forecast.fitted_mean is None or forecast.fitted_variance is None:
        return np.full_like(paid, np.nan)
    variance = forecast.fitted_variance[index]
    return (paid - forecast.fitted_mean[index]) / np.sqrt(
        np.where(np.isfinite(variance) & (variance > 0), variance, np.nan)
    )


def traces(quantities: Mapping[str, Floats]) -> list[Chart]:
    """For each named (chain, draw) array, a chart of its chains and one of their densities."""
    charts = []
    for name, chains in quantities.items():
        paths, densities = [], []
        for number, draws in enumerate(chains):
            colour = SERIES[number % len(SERIES)]
            paths.append(Mark("line", colour, np.arange(len(draws)), draws, label=f"Chain {number + 1}"))
            densities.append(density(draws, colour))
        title = name if has_converged(chains) else f"{name}: not converged, R-hat {rhat_alone(chains):.2f}"
        charts += [
            Chart(paths, Axis("Draw", "whole"), title=title),
            Chart(densities, y=Axis(kind="hidden"), title=name),
        ]
    return charts


def elements(parameter: xr.DataArray) -> list[tuple[str, Floats]]:
    """The name and (chain, draw) values of each element of a parameter that varies from draw to draw."""
    values = parameter.transpose(..., "chain", "draw")
    found = []
    for place in np.ndindex(values.shape[:-2]):
        labels = ", ".join(str(values[dim].values[at]) for dim, at in zip(values.dims, place, strict=False))
        if np.ptp(values.values[place]) > 0:
            found.append((f"{parameter.name}[{labels}]" if labels else str(parameter.name), values.values[place]))
    return found


def density(draws: Floats, colour: str, label: str = "") -> Mark:
    """A histogram smoothed with a Gaussian kernel of Silverman's width, mirrored at the ends of the draws."""
    from scipy.ndimage import gaussian_filter1d

    heights, edges = np.histogram(np.asarray(draws, float), 200, density=True)
    width = 1.06 * np.std(draws) * len(draws) ** -0.2 / (edges[1] - edges[0])
    return Mark("line", colour, (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(heights, max(width, 1)), label=label)
