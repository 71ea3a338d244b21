"""The Tweedie paper's four figures from SLR's fits. It prints no numbers for them, so its tables' are marked."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import slr_jax as slr

TRACED = [(1, "η2"), (1, "ν0"), (1, "γ"), (2, "η2"), (2, "ν0"), (2, "γ"), (0, "δ")]


def paths(draws: Mapping[tuple[int, str], np.ndarray], published: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    for place, (line, name) in enumerate(TRACED, 1):
        axes, theirs = figure.add_subplot(3, 3, place), published.loc[line, name]
        axes.plot(draws[line, name][0], linewidth=0.3, label="SLR's first chain")
        axes.hlines(theirs[["low", "median", "high"]], 0, draws[line, name].shape[1], "C1", label="paper: 5, 50, 95 %")
        axes.axhline(theirs["true"], color="black", linestyle=":", label="paper's true value")
        axes.set(title=f"{name}, line {line}" if line else name, xlabel="draw")
    figure.legend(*axes.get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.52, 0.17))
    return figure


def loss_ratios(triangles: slr.Triangles, names: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    ratios = triangles.cumulative / triangles.premium[:, :, None]
    for axes, own, name in zip(figure.subplots(1, len(ratios), sharey=True), ratios, names, strict=False):
        axes.plot(own.T, marker=".", label=range(1, len(own) + 1))
        axes.set(title=name, xlabel="development year", ylabel="cumulative loss ratio")
    axes.legend(title="origin", ncols=2)
    return figure


def residual_quantiles(fit: slr.Fit, power: float, names: Sequence[str]) -> Figure:
    """Pearson's residuals at the posterior medians."""
    figure, triangles = Figure(figsize=(9, 4), layout="constrained"), fit.triangles
    medians = fit.posterior.median(("chain", "draw"))
    own = medians.eta * medians.nu
    scale = (medians.gamma * own ** (power - 1)).transpose(*own.dims)
    mean = (own + scale * medians.delta).values
    residuals = (triangles.incremental / triangles.premium[:, :, None] - mean) / np.sqrt(scale.values * mean)
    for axes, values, name in zip(figure.subplots(1, len(residuals), sharey=True), residuals, names, strict=False):
        stats.probplot(values[np.isfinite(values)], plot=axes)
        axes.set(title=name, xlabel="normal quantile", ylabel="Pearson residual")
    return figure


def densities(totals: np.ndarray, published: Mapping[str, Sequence[float]], names: Sequence[str]) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    for column, name in enumerate(names):
        density, grid = stats.gaussian_kde(totals[:, column]), np.linspace(*np.quantile(totals[:, column], [0, 1]), 200)
        axes.plot(grid, density(grid), label=f"SLR, {name}")
        marks = [published[row][column] for row in ("mean", "75 % VaR", "95 % VaR")]
        axes.vlines(marks, 0, density(marks), f"C{column}", ":", label="the paper's mean, 75 % and 95 %")
    axes.set(xlabel="reserve, in thousands of dollars", ylabel="density", yticks=[], ylim=0)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
