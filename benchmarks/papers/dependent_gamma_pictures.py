"""The figures of Nieto-Barajas and Targino that `slr.plots` does not draw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import slr_jax as slr
from benchmarks.papers.table import DRAWS

COLOURS = ("firebrick", "steelblue")
QUANTILES = (0.025, 0.5, 0.975)
ORDERS = 6


def recovery(study: pd.DataFrame) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    for axes, (name, own) in zip(figure.subplots(1, 3), study.groupby(level=0, sort=False), strict=True):
        places = np.arange(1, len(own) + 1)
        _ranges(axes, places, own[["hpd_low", "median", "hpd_high"]].T, COLOURS[0], "median and 90 % HPD interval")
        axes.plot(places, own["truth"], "k_", markersize=14, label="truth")
        axes.set(title=name, xlabel="the first triangle's, then the second's")
    return _with_legend(figure)


def criteria(settings: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """The 24 settings in their four blocks, of orders 0 to 5."""
    figure = Figure((7 * len(titles), 4), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles.items(), strict=True):
        for _, block in settings.groupby((settings.index - 1) // ORDERS):
            axes.plot(block[column], color=COLOURS[0], linewidth=0.8)
            axes.axvline(block.index[0] - 0.5, color="grey", linestyle=":")
        unsure = settings["not_converged"] > 0
        axes.plot(settings[column][~unsure], "o", color=COLOURS[0], label="converged")
        axes.plot(settings[column][unsure], "o", color=COLOURS[0], mfc="white", label="not converged")
        axes.plot(settings[column][settings["order"] == 1], "ks", mfc="none", ms=12, label="the paper's best order")
        axes.set(title=title, xlabel="setting", xticks=settings.index)
    return _with_legend(figure)


def increments(fit: slr.Fit, replicates: np.ndarray, row: int) -> Figure:
    """Known cells take their ranges from replicates, by (replicate, triangle, origin, development)."""
    triangles, figure = fit.triangles, Figure((12, 5), layout="constrained")
    ranges = np.quantile(replicates[:, row], QUANTILES, axis=0)
    ranges[:, triangles.future[row]] = fit.future.isel(triangle=row).quantile(QUANTILES, DRAWS)
    developments = np.arange(1, ranges.shape[2] + 1)
    for origin, axes in enumerate(figure.subplots(2, 5, sharex=True, sharey=True).flat):
        low, median, high = ranges[:, origin] / 1000
        axes.fill_between(developments, low, high, color=COLOURS[0], alpha=0.25, linewidth=0, label="95 % range")
        axes.plot(developments, median, color=COLOURS[0], label="median")
        axes.plot(developments, triangles.incremental[row, origin] / 1000, "o", color="grey", ms=4, label="known")
        axes.plot(developments, triangles.outcomes[row, origin] / 1000, "ko", ms=4, label="paid later")
        axes.set(title=triangles.periods.origin_labels[origin])
    figure.suptitle(f"{triangles.labels[row]}: increments by development, $ million")
    return _with_legend(figure)


def reserves(fits: Mapping[str, slr.Fit], rows: tuple[int, ...]) -> Figure:
    figure, triangles = Figure((11, 4), layout="constrained"), next(iter(fits.values())).triangles
    origins = np.array(triangles.periods.origin_labels, int)
    for axes, row in zip(figure.subplots(1, len(rows)), rows, strict=True):
        for (name, fit), colour, offset in zip(fits.items(), COLOURS, (-0.2, 0.2), strict=True):
            ranges = fit.reserve.isel(triangle=row).quantile(QUANTILES, DRAWS) / 1000
            _ranges(axes, origins + offset, ranges, colour, f"{name}: median and 95 % range")
        axes.plot(origins, np.nansum(triangles.outcomes[row], axis=1) / 1000, "ko", ms=4, label="paid later")
        axes.set(title=triangles.labels[row], xlabel="origin", ylabel="reserve, $ million")
    return _with_legend(figure)


def totals(draws: Mapping[str, np.ndarray], paid: float) -> Figure:
    figure = Figure((7, 4), layout="constrained")
    axes, edges = figure.subplots(), np.histogram_bin_edges(np.concatenate(list(draws.values())) / 1e6, 70).tolist()
    for (name, own), colour in zip(draws.items(), COLOURS, strict=True):
        axes.hist(own / 1e6, edges, density=True, color=colour, alpha=0.55, label=name)
    axes.axvline(paid / 1e6, color="black", label="paid later")
    axes.set(xlabel="reserve of the ten companies, $ billion", ylabel="density")
    return _with_legend(figure)


def _ranges(axes: Axes, places: ArrayLike, ranges: ArrayLike, colour: str, label: str) -> None:
    low, median, high = np.asarray(ranges)
    axes.vlines(places, low, high, colour)
    axes.plot(places, median, "o", color=colour, markersize=4, label=label)


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
