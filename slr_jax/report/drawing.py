"""Drawing charts with Matplotlib, without pyplot and without touching its global settings."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from slr_jax.report.charts.marks import GRID, INK, MUTED, Axis, Chart, Mark, legend

UNITS = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))
DENSE = 150
"""From this many points, dots and lines are drawn finer."""


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def figure(charts: Sequence[Chart], title: str, *, columns: int = 1, panel: tuple[float, float] = (7.5, 3.6)) -> Figure:
    """A grid of charts, each `panel` inches, under one title and over one legend."""
    columns = min(columns, len(charts))
    rows, keys = math.ceil(len(charts) / columns), legend(charts)
    size = (max(panel[0] * columns, 6.0), panel[1] * rows + 0.8)
    drawn = NotebookFigure(size, dpi=110, layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07), facecolor="white")
    drawn.suptitle(_plain(title), x=0.008, ha="left", fontsize=12, fontweight="bold", color=INK)
    handles: dict[str, Any] = {}
    for place, chart in enumerate(charts, 1):
        axes = drawn.add_subplot(rows, columns, place)
        handles |= {mark.label: _draw(axes, mark) for mark in chart.marks}
        _dress(axes, chart, panel[0])
    if keys:
        labels = [_plain(mark.label) for mark in keys]
        shown = [handles[mark.label] for mark in keys]
        drawn.legend(shown, labels, loc="outside lower center", ncols=min(len(keys), 5), frameon=False, fontsize=9)
    return drawn


def _draw(axes: Axes, mark: Mark) -> Any:
    (x, y, end), colour = mark.arrays, mark.colour
    fine = len(x) > DENSE
    match mark.kind:
        case "line":
            return axes.plot(x, y, color=colour, linewidth=0.5 if len(x) > 2 * DENSE else 1.4)[0]
        case "dots":
            return axes.plot(x, y, "o", color=colour, markersize=2.5 if fine else 4.5, markeredgewidth=0, zorder=3)[0]
        case "crosses":
            return axes.plot(x, y, "x", color=colour, markersize=7, zorder=4)[0]
        case "band":
            return axes.fill_between(x, y, end, color=colour, linewidth=0)
        case "bars":
            return axes.bar(x, y, end - x, align="edge", color=colour, edgecolor="white", linewidth=0.5)
        case "spans":
            return axes.hlines(y, x, end, color=colour, linewidth=4)
        case "x_rule":
            return axes.axvline(x[0], color=colour, linewidth=1.5) if np.isfinite(x[0]) else None
        case "y_rule":
            return axes.axhline(y[0], color=colour, linewidth=0.8)


def _dress(axes: Axes, chart: Chart, inches: float) -> None:
    axes.set_title(_plain(chart.title), loc="left", fontsize=10, color=INK)
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.tick_params(which="both", length=0, labelsize=8.5, colors=MUTED, pad=4)
    if chart.x.kind == "log":
        axes.set_xscale("log")
    longest = max(map(len, chart.x.names), default=7)
    _scale(axes.xaxis, chart.x, max(int(inches * 9 / (longest + 1.5)), 2))
    _scale(axes.yaxis, chart.y, len(chart.y.names) or 5)
    for axis, set_limits in ((chart.x, axes.set_xlim), (chart.y, axes.set_ylim)):
        low, high = (-0.4, len(axis.names) - 0.6) if axis.names else axis.limits or (0, 0)
        if high > low:
            room = (high - low) / 30
            set_limits(low - room, high + room)
    if chart.y.names:
        axes.invert_yaxis()
        axes.tick_params(axis="y", colors=INK)
    if chart.y.kind != "hidden":
        axes.grid(axis="x" if chart.y.names else "y", color=GRID, linewidth=0.8)


def _scale(drawn: DrawnAxis, axis: Axis, most_ticks: int) -> None:
    drawn.set_label_text(axis.title, fontsize=9, color=MUTED)
    if axis.kind == "hidden":
        drawn.set_ticks([])
    elif axis.names:
        shown = range(0, len(axis.names), math.ceil(len(axis.names) / most_ticks))
        drawn.set_ticks(shown, [_plain(axis.names[place]) for place in shown])
    else:
        if axis.kind == "log":
            drawn.set_major_locator(ticker.LogLocator(subs=(1, 3), numticks=20))
            drawn.set_minor_locator(ticker.NullLocator())
        else:
            whole = axis.kind == "whole"
            drawn.set_major_locator(ticker.MaxNLocator(most_ticks + 2 * whole, steps=[1, 2, 5, 10], integer=whole))
        drawn.set_major_formatter(_percent if axis.kind == "percent" else _amount)


def _amount(value: float, _position: float = 0) -> str:
    size, suffix = next((unit for unit in UNITS if abs(value) >= max(unit[0], 1e4)), (1, ""))
    return f"{round(value / size, 10):z,.7g}{suffix}".replace("-", "−")


def _percent(value: float, _position: float = 0) -> str:
    return f"{_amount(100 * value)}%"


def _plain(text: str) -> str:
    """Matplotlib would read the text between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
