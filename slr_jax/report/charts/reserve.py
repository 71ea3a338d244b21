"""Charts of a fit's forecast."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.report.charts.marks import INK, INNER, MAIN, OUTCOME, OUTER, Axis, Chart, Mark, named
from slr_jax.risk.estimators import quantiles
from slr_jax.risk.payments import Payments

Records = Sequence[Mapping[str, object]]
FAN_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
BINS = 48
SHOWN_QUANTILES = (0.001, 0.997)
"""A histogram stops here, so that a few wild draws do not squeeze the rest into one bar."""


def fan(payments: Payments) -> list[Chart]:
    """Cumulative paid: one chart of every origin, then each open origin's forecast with what was later paid.

    An origin's own chart starts at its paid to date. On the scale of its whole history the bands would be too thin.
    """
    triangles, index = payments.fit.triangles, payments.index
    labels, last = triangles.periods.origin_labels, payments.last_development + 1
    to_come, cumulative = _fan_quantiles(payments), triangles.cumulative[index]
    overview, charts = [], []
    for origin in payments.origins.tolist():
        (known,) = triangles.known_cumulative[index, origin].nonzero()
        overview.append(Mark("line" if len(known) > 1 else "dots", INK, known + 1, cumulative[origin, known]))
        (cells,) = (payments.cells[0] == origin).nonzero()
        if not len(cells):
            continue
        latest, ahead = triangles.latest[index, origin], payments.cells[1][cells]
        paths = np.full((len(cells) + 1, len(FAN_QUANTILES)), latest)
        paths[1:] += to_come[cells]
        low, lower, median, upper, high = paths.T
        x, later = np.concatenate([ahead[:1], ahead + 1]), latest + triangles.outcomes[index, origin, ahead].cumsum()
        marks = [
            Mark("band", OUTER, x, low, high, "90% range"),
            Mark("band", INNER, x, lower, upper, "50% range"),
            Mark("line", MAIN, x, median, label="Median"),
            Mark("dots", INK, x[0], latest, label="Paid to date"),
            Mark("dots", OUTCOME, x[1:], later, label="Later paid"),
        ]
        overview.append(Mark("line", INNER, x, median))
        charts.append(Chart(marks, Axis("Development", "whole"), title=str(labels[origin])))
    return [Chart(overview, Axis("Development", "whole", limits=(1, last)), title="All origins"), *charts]


def _fan_quantiles(payments: Payments) -> Amounts:
    """(future cell, quantile): what the cell's origin pays from now until the end of that cell."""
    paths, origins = payments.cell_draws().astype(float, order="C"), payments.cells[0]
    for cell in np.flatnonzero(origins[1:] == origins[:-1]).tolist():
        paths[cell + 1] += paths[cell]
    ranks = np.round(np.multiply(FAN_QUANTILES, paths.shape[1] - 1)).astype(int)
    _partition(paths, ranks)
    return paths[:, ranks]


def _partition(rows: Amounts, ranks: NDArray[np.int64]) -> None:
    """In place. NumPy is quicker to partition than to sort only when it is given one rank at a time."""
    if len(ranks):
        middle = ranks[len(ranks) // 2]
        rows.partition(middle)
        _partition(rows[:, :middle], ranks[ranks < middle])
        _partition(rows[:, middle + 1 :], ranks[ranks > middle] - middle - 1)


def distribution(draws: Amounts, mean: float, actual: float) -> Chart:
    """The histogram of a reserve, with its central 90 % picked out."""
    first, low, high, last = quantiles(draws, [SHOWN_QUANTILES[0], 0.05, 0.95, SHOWN_QUANTILES[1]])
    margin = 0.0 if last - first > 1e-9 * abs(last) else max(abs(last), 1) / 100
    counts, edges = np.histogram(draws, np.linspace(first - margin, last + margin, BINS + 1))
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
