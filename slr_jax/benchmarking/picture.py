"""A benchmark's picture: each model's time against the number of triangles, and its ESS a second."""

import math
from collections.abc import Sequence
from itertools import groupby

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from slr_jax.benchmarking.suite import Measured

COLUMNS, PANEL_INCHES, ROW_INCHES, DPI = 4, 2.1, 0.22, 200
# Okabe and Ito's colours, and a marker each, so that the series can be told apart in grey too.
SERIES = {
    ("cpu", "float64"): ("#0072B2", "o"),
    ("cpu", "float32"): ("#56B4E9", "s"),
    ("gpu", "float64"): ("#D55E00", "^"),
    ("gpu", "float32"): ("#E69F00", "D"),
}


def picture(runs: Sequence[Measured], title: str) -> Figure:
    models = list(dict.fromkeys(run.case.model for run in runs))
    columns = min(len(models), COLUMNS)
    heights = PANEL_INCHES * math.ceil(len(models) / columns) + 0.6, ROW_INCHES * len(models) + 1.0
    figure = Figure((max(PANEL_INCHES * columns, 7), sum(heights) + 0.8), dpi=DPI, layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    _times(figure.add_subfigure(grid[0]), runs, models, columns)
    _rates(figure.add_subfigure(grid[1]).add_subplot(), runs, models)
    figure.suptitle(title, fontsize=10, parse_math=False, wrap=True)
    figure.legend(handles=_keys(runs), loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def _times(figure: SubFigure, runs: Sequence[Measured], models: Sequence[str], columns: int) -> None:
    first = None
    for place, model in enumerate(models, 1):
        axes = figure.add_subplot(math.ceil(len(models) / columns), columns, place, sharex=first, sharey=first)
        first = first or axes
        model_runs = sorted((run for run in runs if run.case.model == model), key=lambda run: run.case)
        for (colour, marker), series in groupby(model_runs, _style):
            cases, timings, _ = zip(*series, strict=True)
            sizes, running = [case.triangles for case in cases], [timing.run_seconds for timing in timings]
            whole = [timing.run_seconds + timing.compile_seconds for timing in timings]
            axes.plot(sizes, running, color=colour, marker=marker, markersize=3.5, linewidth=1.2)
            axes.plot(sizes, whole, ":", color=colour, marker=marker, markersize=3.5, linewidth=1, fillstyle="none")
        for run in (run for run in model_runs if run.differs):
            axes.plot(run.case.triangles, run.timing.run_seconds, "kx", markersize=9)
        axes.set(xscale="log", yscale="log")
        axes.set_title(model, fontsize=9)
        _dress(axes, axes.xaxis, axes.yaxis)
    figure.supxlabel("triangles", fontsize=9)
    figure.supylabel("seconds on the wall clock", fontsize=9)


def _rates(axes: Axes, runs: Sequence[Measured], models: Sequence[str]) -> None:
    """Each model at the largest size that all its series reached, so that they are of the same work."""
    labels = []
    for row, model in enumerate(models):
        model_runs = [run for run in runs if run.case.model == model]
        size = min(
            max(run.case.triangles for run in model_runs if _style(run) == style)
            for style in set(map(_style, model_runs))
        )
        labels.append(f"{model}, {size:,} {'triangle' if size == 1 else 'triangles'}")
        for run in model_runs:
            if run.case.triangles == size and run.timing.ess_per_second:
                axes.plot(run.timing.ess_per_second, row, color=_style(run)[0], marker=_style(run)[1], markersize=5)
    axes.set_yticks(range(len(models)), labels)
    axes.set(xscale="log", ylim=(len(models) - 0.5, -0.5))
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.set_xlabel("effective draws a second of running, summed over the triangles", fontsize=9)
    _dress(axes, axes.xaxis)


def _dress(axes: Axes, *logarithmic: Axis) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.tick_params(labelsize=8)
    for axis in logarithmic:
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def _keys(runs: Sequence[Measured]) -> list[Line2D]:
    shown = set(map(_style, runs))
    keys = [
        Line2D([], [], color=colour, marker=marker, markersize=4, label=f"{device.upper()}, {precision}")
        for (device, precision), (colour, marker) in SERIES.items()
        if (colour, marker) in shown
    ]
    keys += [Line2D([], [], color="0.3", label="running"), Line2D([], [], c="0.3", ls=":", label="with compilation")]
    differing = Line2D([], [], color="k", marker="x", linestyle="", label="differs from the CPU in float64")
    return [*keys, differing] if any(run.differs for run in runs) else keys


def _style(run: Measured) -> tuple[str, str]:
    return SERIES[run.case.device, run.case.precision]
