"""Plots of a fit or a backtest. Each returns a Matplotlib figure, which a notebook shows and `savefig` writes."""

from slr_jax.report.plots import (
    calibration,
    correlations,
    distribution,
    fan,
    intervals,
    leaderboard,
    parameters,
    pp,
    residuals,
    traces,
)

__all__ = [
    "calibration",
    "correlations",
    "distribution",
    "fan",
    "intervals",
    "leaderboard",
    "parameters",
    "pp",
    "residuals",
    "traces",
]
