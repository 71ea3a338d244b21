"""Plots of a fit or a backtest. Each returns a Matplotlib figure, which a notebook shows and `savefig` writes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from slr_jax.data.triangles.totals import double_counting_note
from slr_jax.errors import InputError
from slr_jax.report import drawing
from slr_jax.report.charts import diagnostics, reserve, scores
from slr_jax.report.charts import parameters as gamma_charts
from slr_jax.report.charts.marks import Axis
from slr_jax.report.review import comparable_outcomes
from slr_jax.results import reserves
from slr_jax.results.fit import Fit
from slr_jax.results.summary import FITTED
from slr_jax.risk.payments import payments_of

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest
    from slr_jax.research.calibration import Calibration


MOST_INTERVALS, MOST_LINES, MOST_TRACES = 25, 10, 4
LOG_SCALE_FROM = 30
Labels = str | Sequence[str] | None


def fan(fit: Fit, triangle: str | None = None) -> Figure:
    """Cumulative paid for all origins, then for each the range of its forecast and what was later paid.

    Args:
        fit: A fit, from `slr.fit` or `slr.load`.
        triangle: A label. By default, the fitted triangle with the largest reserve.

    Returns:
        A figure with a panel for all origins and one for each.
    """
    index = _position(fit, triangle)
    charts = reserve.fan(payments_of(fit, None)[index])
    return drawing.figure(charts, _title(fit, index, "cumulative paid by origin"), columns=5, panel=(2.5, 2.2))


def distribution(fit: Fit, triangle: str | None = None) -> Figure:
    """The distribution of a triangle's reserve, or of the total's.

    Args:
        fit: A fit, from `slr.fit` or `slr.load`.
        triangle: A label. By default, the total of the fitted triangles.

    Returns:
        A figure that marks the mean and any outcome.
    """
    if triangle is None:
        included, left_out = _members(fit), double_counting_note(fit.triangles)
        row, name = fit.summary("total", outcomes=True).iloc[0], f"Total of {len(included)} fitted triangles"
    else:
        included, left_out = [_position(fit, triangle)], ""
        row = fit.summary(outcomes=True).iloc[included[0]]
    draws = np.sum([reserves.total(fit._forecast, index).ravel() for index in included], axis=0)
    chart = reserve.distribution(draws, row["mean"], row["actual"] if comparable_outcomes(fit, None) else np.nan)
    what = "distribution of the reserve"
    title = f"{name}: {what}" if len(included) > 1 else _title(fit, included[0], what)
    return drawing.figure([chart], f"{title}\nIt {left_out}" if left_out else title)


def residuals(fit: Fit, triangle: str | None = None) -> Figure:
    """Pearson residuals by origin, development and calendar period, and their QQ plot.

    Args:
        fit: A fit of a model that gives fitted values.
        triangle: A label. By default, the fitted triangle with the largest reserve.

    Returns:
        A figure of four panels.
    """
    index = _position(fit, triangle)
    charts = diagnostics.residuals(fit, index)
    if not charts:
        raise InputError(f"{fit.settings['model']} gives no fitted values here, so no residuals. Try another model.")
    return drawing.figure(charts, _title(fit, index, "standardised residuals"), columns=2, panel=(4.6, 2.8))


def intervals(result: "Fit | Backtest", triangles: Labels = None, *, model: str | None = None) -> Figure:
    """Each triangle's 90 % range and later payments.

    Args:
        result: A fit or a backtest.
        triangles: Labels. By default, the 25 fitted triangles with the largest reserves.
        model: Which of a backtest's models to show. By default, the first.

    Returns:
        A figure with a row for each triangle.
    """
    if isinstance(result, Fit):
        table, model = result.summary(outcomes=True), result.settings["model"]
        table["actual"] = table["actual"].where(np.full(len(table), comparable_outcomes(result, None)))
    else:
        from slr_jax.evaluation.rolling import by_batch_label

        table = by_batch_label(_scores(result, "triangle"))
        model = table.model.iloc[0] if model is None else model
        if model not in result.settings:
            raise InputError(f"This backtest has no model {model}. It has {', '.join(result.settings)}.")
        table = table[table.model == model]
    shown = table.set_index("triangle", drop=False).loc[_chosen(table, triangles, MOST_INTERVALS)]
    low, high = shown[["q5", "mean", "actual"]].min().min(), shown["q95"].max()
    x = Axis("Reserve (log scale)", "log") if 0 < LOG_SCALE_FROM * low < high else Axis("Reserve")
    chart = reserve.intervals(shown.to_dict("records"), "triangle", x)
    part = f"{len(shown)} of {len(table)} triangles" if len(shown) < len(table) else "each triangle"
    return drawing.figure([chart], f"{model}: reserve of {part}", panel=(7.5, 0.8 + 0.22 * len(shown)))


def parameters(fit: Fit, triangles: Labels = None) -> Figure:
    """The posterior medians of the dependent gamma model's α*, π* and ρ.

    Args:
        fit: A fit of `slr.DependentGamma`.
        triangles: Labels. By default, the ten fitted triangles with the largest reserves.

    Returns:
        A figure with a panel for each parameter and a line for each triangle.
    """
    labels = _largest(fit, triangles, MOST_LINES)
    if "alpha_star" not in fit.posterior:
        raise InputError(f"A {fit.settings['model']} fit has no α*, π* or ρ. Fit slr.DependentGamma().")
    return drawing.figure(
        gamma_charts.estimates(fit.posterior, labels),
        "Posterior medians, on the model's scale",
        columns=3,
        panel=(3.8, 3.2),
    )


def correlations(fit: Fit, triangles: Labels = None) -> Figure:
    """The dependent gamma model's posterior densities of ρ.

    Args:
        fit: A fit of `slr.DependentGamma` with an order of 1 or more.
        triangles: Labels. By default, the ten fitted triangles with the largest reserves.

    Returns:
        A figure of the densities, with a line for each triangle.
    """
    labels = _largest(fit, triangles, MOST_LINES)
    if "alpha_star" not in fit.posterior or "rho" not in fit.posterior or not fit.posterior["rho"].size:
        raise InputError("This fit has no ρ between periods. Fit slr.DependentGamma() with an order of 1 or more.")
    charts = gamma_charts.correlations(fit.posterior, labels)
    return drawing.figure(charts, "Posterior densities of ρ", columns=3, panel=(3.4, 2.0))


def traces(fit: Fit, triangle: str | None = None, *, names: Labels = None) -> Figure:
    """Each chain's draws of the reserve and of some parameters.

    Args:
        fit: A fit, from `slr.fit` or `slr.load`.
        triangle: A label. By default, the fitted triangle with the largest reserve.
        names: Variables of `fit.posterior`, each shown whole. By default, the first element of the first four.

    Returns:
        A figure with the chains and their densities for each quantity.
    """
    index = _position(fit, triangle)
    posterior = fit.posterior
    if "triangle" in posterior.dims:
        posterior = posterior.sel(triangle=fit.triangles.labels[index])
    known = [str(name) for name, values in posterior.items() if "draw" in values.dims]
    quantities = {"Reserve": reserves.total(fit._forecast, index)}
    for name in known[:MOST_TRACES] if names is None else [names] if isinstance(names, str) else names:
        if name not in known:
            raise InputError(f"This fit has no parameter {name}. It has {', '.join(known) or 'none'}.")
        elements = diagnostics.elements(posterior[name])
        quantities |= dict(elements[:1] if names is None else elements)
    return drawing.figure(diagnostics.traces(quantities), _title(fit, index, "traces"), columns=2, panel=(4.8, 1.6))


def pp(backtest: "Backtest") -> Figure:
    """The percentiles of the outcomes against the uniform ones of a calibrated forecast.

    Args:
        backtest: A backtest, from `slr.backtest` or `slr.Backtest.load`.

    Returns:
        A figure with a panel for each model.
    """
    charts = scores.pp(_scores(backtest, "triangle"))
    if not charts:
        raise InputError("No triangle was fitted and scored, so there is nothing to plot. See summary(by='triangle').")
    return drawing.figure(charts, "Percentiles of the outcomes", columns=4, panel=(3.0, 3.0))


def leaderboard(backtest: "Backtest") -> Figure:
    """Each model's CRPS, and how often its 90 % range held the outcome.

    Args:
        backtest: A backtest, from `slr.backtest` or `slr.Backtest.load`.

    Returns:
        A figure of two panels, with a row for each model.
    """
    standings = _scores(backtest, "model")
    title = f"Models compared on {standings.triangles.max():,} triangles"
    return drawing.figure(scores.leaderboard(standings), title, columns=2, panel=(4.8, 0.6 + 0.3 * len(standings)))


def calibration(result: "Calibration") -> Figure:
    """How far the percentiles of a simulation-based calibration lie from uniform.

    Args:
        result: From `slr.calibrate`.

    Returns:
        A figure with a panel for each parameter and a line for each of its elements. A hump means that fits are too
        high, and a wave that rises first that they are too narrow.
    """
    from slr_jax.report.calibration import calibration_figure
    from slr_jax.research.calibration import Calibration

    if not isinstance(result, Calibration):
        raise InputError(f"This plot needs the result of slr.calibrate, not a {type(result).__name__}.")
    return calibration_figure(result)


def _scores(backtest: "Backtest", by: str) -> pd.DataFrame:
    from slr_jax.evaluation.backtesting import Backtest

    if not isinstance(backtest, Backtest):
        raise InputError(f"This plot needs a backtest, not a {type(backtest).__name__}. Make one with slr.backtest.")
    return backtest.summary(by)  # type: ignore[arg-type]


def _members(fit: Fit) -> list[int]:
    """The positions of the fitted triangles in the total."""
    largest = _position(fit, None)
    if fit._total.refusal:
        raise InputError(f"{fit._total.refusal}. Or name the triangle to plot.")
    if not fit._total.fitted:
        raise InputError(f"No triangle of the total was fitted. Name one that was, as {fit.triangles.labels[largest]}.")
    return fit._total.fitted


def _position(fit: Fit, triangle: str | None) -> int:
    label = _largest(fit, None if triangle is None else [triangle], 1)[0]
    return fit.triangles.labels.index(label)


def _largest(fit: Fit, triangles: Labels, most: int | None) -> list[str]:
    if not isinstance(fit, Fit):
        raise InputError(f"This plot needs a Fit, not a {type(fit).__name__}. Make one with slr.fit or slr.load.")
    return _chosen(fit.summary(), triangles, most)


def _chosen(summary: pd.DataFrame, triangles: Labels, most: int | None) -> list[str]:
    """The labels given, if all were fitted; otherwise those of the fitted triangles, largest first."""
    rows = summary.set_index("triangle")
    if triangles is None:
        labels = rows[rows.status.isin(FITTED)].sort_values("mean", ascending=False).index[:most].tolist()
    else:
        labels = [triangles] if isinstance(triangles, str) else list(triangles)
    for label in labels:
        if label not in rows.index:
            raise InputError(f"No triangle is labelled {label}. The labels look like {', '.join(rows.index[:3])}.")
        if rows.status[label] not in FITTED:
            raise InputError(f"{label} was not fitted ({rows.note[label]}). Choose another triangle.")
    if not labels:
        raise InputError("There is no fitted triangle to plot. The summary's notes say why.")
    return labels


def _title(fit: Fit, index: int, what: str) -> str:
    warning = " (not converged)" if fit.status[index] == "not_converged" else ""
    return f"{fit.triangles.labels[index]}: {what}{warning}"
