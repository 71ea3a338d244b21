"""Adding model error to a fit, or saying that it has none."""

from dataclasses import replace
from typing import cast

import numpy as np

from slr_jax.data.triangles.arrays import later_cells
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.models.model_error.drift import Drift, drifted
from slr_jax.models.model_error.sizes import LEARNED_AT, NAIC, TESTED_AT, Experience, ModelError, Size, records, size_of
from slr_jax.models.names import BLEND
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import remarked
from slr_jax.results.remarks import FITTED, Remark, Remarks

ENOUGH_FORECASTS = 50
_OPTION = 'model_error="naic" (--model-error naic)'
LEFT_OUT = Remark(
    "no_model_error",
    "the ranges leave out model error: on NAIC, {model}'s 90 % intervals held {first:.0f} % of outcomes at "
    f"{LEARNED_AT} and {{second:.0f}} % at {TESTED_AT}, and {_OPTION} allows for any shortfall",
    "description",
)
UNTESTED = Remark(
    "no_model_error",
    "the ranges leave out model error: this model has no record on NAIC, where the built-in models' 90 % intervals "
    f"held {{least:.0f}} to {{most:.0f}} % of outcomes, and {_OPTION} allows for it",
    "description",
)
ADDED = Remark("model_error", "the ranges include model error {source}", "description")
NONE_ADDED = Remark("model_error", "the model error is zero {source}, so the ranges are the model's own", "description")
SHARE = Remark("model_error", "model error adds an sd of {percent:.0f} % of the reserve", "description")
FEW_FORECASTS = Remark(
    "model_error_uncertain", "the model error rests on only {count} forecasts: backtest more triangles or valuations"
)
HINDSIGHT = Remark(
    "model_error_hindsight",
    "the model error was learned from payments up to {date}, after this valuation, which flatters its coverage",
    "description",
)


def with_model_error(fit: Fit, given: ModelError) -> Fit:
    """The fit must have none yet."""
    triangles, settings, fitted = fit.triangles, fit.settings, np.isin(fit.status, FITTED)
    if (size := size_of(given, settings["model"], settings["options"])) is None:
        return replace(fit, _forecast=replace(fit._forecast, on_whole=(_record_of(settings["model"]),)))
    drifts = dict.fromkeys(np.flatnonzero(fitted).tolist(), size.drift)
    if isinstance(given, str) and settings["model"] == BLEND:
        drifts = {row: _of_blend(fit, row) for row in drifts}
    forecast = drifted(triangles, fit._forecast, drifts, settings["seed"])
    shares = [(SHARE.with_figures(percent=100 * sd),) * bool(sd) for sd in np.asarray(forecast.model_error)]
    forecast = remarked(replace(forecast, on_whole=_on_size(size)), shares)
    if size.known_from is not None and size.drift.size:
        is_flattered = fitted & later_cells(triangles).any(axis=(1, 2)) & (triangles.valuation < size.known_from)
        forecast = remarked(forecast, HINDSIGHT.with_figures(date=valuation_label(size.known_from)).where(is_flattered))
    shown = "backtest" if isinstance(given, Experience) else given if isinstance(given, str) else size.drift.size
    return replace(fit, settings={**settings, "model_error": shown}, _forecast=forecast)


def _of_blend(fit: Fit, row: int) -> Drift:
    """Each method counts by its share of the triangle's reserve."""
    methods = fit.tables["methods"]
    methods = methods[
        (methods.triangle == fit.triangles.labels[row]) & methods.method.isin(fit.settings["options"]["models"])
    ]
    weights = (methods.weight * methods.reserve.abs()).groupby(methods.method).sum()
    return cast(
        Size, size_of(NAIC, BLEND, fit.settings["options"], dict(zip(weights.index, weights, strict=True)))
    ).drift


def _record_of(model: str) -> Remark:
    if (record := records().get(model)) is not None:
        return LEFT_OUT.with_figures(model=model, first=100 * record.held[0], second=100 * record.held[1])
    held = 100 * np.array([record.held for record in records().values()])
    return UNTESTED.with_figures(least=held.min(), most=held.max())


def _on_size(size: Size) -> Remarks:
    said = (ADDED if size.drift.size else NONE_ADDED).with_figures(source=size.source)
    is_uncertain = size.forecasts is not None and size.forecasts < ENOUGH_FORECASTS
    return (said, *[FEW_FORECASTS.with_figures(count=size.forecasts or 0)] * is_uncertain)
