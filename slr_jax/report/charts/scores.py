"""Charts of a backtest."""

import numpy as np
import pandas as pd

from slr_jax.report.charts.marks import INNER, MAIN, MUTED, OUTER, Axis, Chart, Mark, named

KS_CRITICAL = 1.36
"""Times 1/√n, the Kolmogorov-Smirnov distance that independent, calibrated forecasts exceed one time in twenty."""


def pp(scores: pd.DataFrame) -> list[Chart]:
    """For each model, the sorted percentiles of the outcomes against those of a calibrated forecast."""
    charts = []
    for model, model_scores in scores[scores.compared].groupby("model", sort=False):
        count = len(model_scores)
        # The valuations of one triangle share its later payments, so for the band they count as one.
        grid, slack = np.linspace(0, 1, 51), KS_CRITICAL / np.sqrt(model_scores.triangle.nunique())
        marks = [
            Mark("band", OUTER, grid, (grid - slack).clip(0), (grid + slack).clip(0, 1), "95% band if independent"),
            Mark("line", MUTED, [0, 1], [0, 1], label="Calibrated"),
            Mark("dots", MAIN, (np.arange(count) + 0.5) / count, np.sort(model_scores.percentile), label="Outcomes"),
        ]
        expected, observed = (Axis(title, "percent", limits=(0, 1)) for title in ("Expected", "Observed"))
        charts.append(Chart(marks, expected, observed, str(model)))
    return charts


def leaderboard(standings: pd.DataFrame) -> list[Chart]:
    """Sharpness and calibration of each model, best CRPS first."""
    ranked = standings.sort_values("crps", kind="stable")
    rows, models = np.arange(len(ranked)), named("", ranked.model.tolist())

    def lollipops(column: str) -> list[Mark]:
        return [
            Mark("spans", INNER, 0 * ranked[column], rows, ranked[column]),
            Mark("dots", MAIN, ranked[column], rows),
        ]

    target = Mark("x_rule", MUTED, 0.9)
    return [
        Chart(lollipops("crps"), Axis(kind="percent"), models, "CRPS (lower is better)"),
        Chart([*lollipops("coverage90"), target], Axis(kind="percent", limits=(0, 1)), models, "Inside the 90% range"),
    ]
