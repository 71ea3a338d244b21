"""Charts of a fit's forecast."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from slr_jax.report.charts.marks import INK, INNER, MAIN, OUTCOME, OUTER, Axis, Chart, Mark, named
from slr_jax.risk.payments import Payments
from slr_jax.triangles.container import Amounts, past_cells

Records = Sequence[Mapping[str, Any]]
BINS = 48
SHOWN_QUANTILES = (0.001, 0.997)
"""A histogram stops here, so that a few wild draws do not squeeze the rest into one bar."""


def fan(payments: Payments) -> list[Chart]:
    """For each origin: cumulative paid, the bands of its forecast, and what was later paid."""
    triangles, index = payments.fit.triangles, payments.index
    draws, past = payments.draws(), past_cells(triangles)[index]
    steps = np.arange(1, payments.last_development + 2)
    marks_of = {}
    for origin in payments.origins:
        marks = []
        own = np.flatnonzero(payments.cells[0] == origin)
        if len(own):
            latest, ahead = triangles.latest[index, origin], payments.cells[1][own]
            paths = np.sort(draws[own].cumsum(axis=0))
            ranks = np.round(np.array([0.05, 0.25, 0.5, 0.75, 0.95]) * (paths.shape[1] - 1)).astype(int)
            low, lower, median, upper, high = latest + np.pad(paths[:, ranks].T, [(0, 0), (1, 0)])
            x = np.append(ahead[0], ahead + 1)
            marks = [
                Mark("band", OUTER, x, low, high, "90% range"),
                Mark("band", INNER, x, lower, upper, "50% range"),
                Mark("line", MAIN, x, median, label="Median"),
                Mark(
                    "dots",
                    OUTCOME,
                    x[1:],
                    latest + triangles.outcomes[index, origin, ahead].cumsum(),
                    label="Later paid",
                ),
            ]
        known = steps[past[origin, : len(steps)]], triangles.cumulative[index, origin, past[origin]]
        marks_of[origin] = [Mark("line", INK, *known), *marks, Mark("dots", INK, *known, label="Paid to date")]
    heights = np.concatenate([values for marks in marks_of.values() for mark in marks for values in mark.arrays[1:]])
    y = Axis(limits=(np.nanmin(heights, initial=0), np.nanmax(heights, initial=0)))
    x_axis, labels = Axis("Development", "whole", limits=(1, steps[-1])), triangles.periods.origin_labels
    return [Chart(marks, x_axis, y, str(labels[origin])) for origin, marks in marks_of.items()]


def distribution(draws: Amounts, mean: float, actual: float) -> Chart:
    """The histogram of a reserve, with its central 90 % picked out."""
    first, low, high, last = np.quantile(draws, [SHOWN_QUANTILES[0], 0.05, 0.95, SHOWN_QUANTILES[1]])
    margin = 0.0 if last - first > 1e-9 * abs(last) else max(abs(last), 1) / 100
    counts, edges = np.histogram(draws, BINS, (first - margin, last + margin))
    inside = (edges[1:] >= low) & (edges[:-1] <= high)
    marks = [
        Mark("bars", OUTER, edges[:-1][~inside], counts[~inside], edges[1:][~inside]),
        Mark("bars", INNER, edges[:-1][inside], counts[inside], edges[1:][inside], "90% range"),
        Mark("x_rule", MAIN, mean, label="Mean"),
        Mark("x_rule", OUTCOME, actual, label="Later paid"),
    ]
    return Chart(marks, Axis("Reserve"), Axis(kind="hidden"))


def intervals(records: Records, key: str, x: Axis, title: str = "") -> Chart:
    """A row for each record: its 90 % range, its mean, and what was later paid."""
    low, high, mean, actual = _columns(records, "q5", "q95", "mean", "actual")
    rows = np.arange(len(records))
    marks = [
        Mark("spans", INNER, low, rows, high, "90% range"),
        Mark("dots", MAIN, mean, rows, label="Mean"),
        Mark("dots", OUTCOME, actual, rows, label="Later paid"),
    ]
    return Chart(marks, x, named("", [record[key] for record in records]), title)


def cash_flows(records: Records) -> Chart:
    mean, low, high = _columns(records, "mean", "q5", "q95")
    x = np.arange(len(records))
    marks = [
        Mark("band", OUTER, x, low, high, "90% range"),
        Mark("line", MAIN, x, mean),
        Mark("dots", MAIN, x, mean, label="Mean"),
    ]
    y = Axis(limits=(min(*low, *mean, 0), max(*high, *mean, 0)))
    return Chart(marks, named("Calendar period", [record["calendar"] for record in records]), y)


def _columns(records: Records, *names: str) -> list[Amounts]:
    return [np.array([record[name] for record in records], float) for name in names]
