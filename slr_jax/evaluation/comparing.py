"""Comparing models by DIC, leave-one-out and the L-measure."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.engine.run import DEFAULT_CHAINS, Precision
from slr_jax.evaluation.contest import Models, fit_each, fitted_by_all, held_out, labelled, later_cells, specified
from slr_jax.evaluation.criteria import UNRELIABLE_SHAPE, deviance_criterion, leave_one_out
from slr_jax.modelling.base import Model
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.notes import joined
from slr_jax.results.summary import FITTED
from slr_jax.triangles.container import Amounts, Mask, Triangles, future_cells, take
from slr_jax.triangles.totals import counted_in_total, double_counting_note, why_no_total

BIAS_WEIGHT = 0.5
"""ν in the L-measure."""
COLUMNS = [
    *("model", "triangles", "cells", "dic", "p_dic", "elpd_loo", "elpd_difference", "elpd_difference_se"),
    *("unreliable_cells", "l_in", "l_out", "seconds", "unfitted", "not_converged", "note"),
]


class _Likelihood(NamedTuple):
    """By (triangle, known cell), with NaN where the model has no term."""

    mean_deviance: Amounts
    parameters: Amounts
    elpd: Amounts
    pareto_shape: Amounts


class _Measured(NamedTuple):
    """All that a comparison keeps of a fit."""

    status: tuple[str, ...]
    alterations: list[str]
    """What the notes say of each triangle's data."""
    in_sample: Amounts
    """Each cell's term of the L-measure, or NaN."""
    out_of_sample: Amounts
    likelihood: _Likelihood | None
    deviance_at_mean: Floats | None


def compare(
    triangles: Triangles,
    models: Models | None = None,
    *,
    holdout: int | None = None,
    seed: int = 0,
    chains: int = DEFAULT_CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    precision: Precision = "float64",
) -> pd.DataFrame:
    """DIC, leave-one-out and the L-measure, one row a model, over the triangles that every model fitted.

    Without `models`, compare the dependent gamma paper's 24 settings. The other arguments are `slr.backtest`'s.
    """
    triangles = held_out(triangles, holdout)
    entries = labelled(paper_grid() if models is None else models)
    run = {
        "seed": seed,
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "precision": precision,
        "log_likelihood": True,
    }
    measured, seconds = fit_each(triangles, entries, _measured, progress=progress, checkpoint=checkpoint, **run)

    common = fitted_by_all(own.status for own in measured.values())
    shared = take(triangles, np.flatnonzero(common))
    unlike, left_out = why_no_total(shared), ""
    if common.any():
        common[common], left_out = counted_in_total(shared), double_counting_note(shared)
    ranked = {label: own for label, own in measured.items() if np.isin(own.status, FITTED).any() and common.any()}
    # The L-measure pools amounts. The likelihoods' differences have no unit, so they stand.
    pooled = {} if unlike else ranked
    l_in = _l_measures({label: own.in_sample[common] for label, own in pooled.items()})
    l_out = _l_measures({label: own.out_of_sample[common] for label, own in pooled.items()})
    criteria = _criteria(ranked, common)
    rows = [
        {
            "model": label,
            "triangles": common.sum() * (label in ranked),
            "cells": 0,
            "unreliable_cells": 0,
            "l_in": l_in.get(label, np.nan),
            "l_out": l_out.get(label, np.nan),
            "seconds": seconds[label],
            "unfitted": own.status.count("unsupported"),
            "not_converged": own.status.count("not_converged"),
            "note": "it has no pointwise likelihood" if label in ranked else "no triangle to compare it on",
        }
        | criteria.get(label, {})
        for label, own in measured.items()
    ]
    remark = joined(left_out, unlike and f"no L-measure: {unlike}")
    return pd.DataFrame([row | {"note": joined(row["note"], remark)} for row in rows], columns=COLUMNS)


def paper_grid(settings: Sequence[str] = ()) -> dict[str, Model]:
    """Table 3 of Nieto-Barajas and Targino, in its order. `settings` change the paper's other choices."""
    specifications = [
        f"dependent-gamma order={order} alpha_prior={alpha},{alpha} beta_prior={beta},{beta}"
        for beta, alpha, order in product((1, 10), (1, 10), range(6))
    ]
    return specified(specifications, ["preset=paper", *settings])


def _measured(fit: Fit) -> _Measured:
    triangles, forecast = fit.triangles, fit._forecast
    origins, developments = future_cells(triangles)
    outcomes = np.where(later_cells(triangles), triangles.outcomes, np.nan)[:, origins, developments]
    mean = forecast.future.mean(axis=(1, 2), dtype=float)
    variance = np.array([own.var(axis=(0, 1), dtype=float) for own in forecast.future])
    in_sample = np.full(triangles.incremental.shape, np.nan)
    if forecast.fitted_mean is not None and forecast.fitted_variance is not None:
        in_sample = forecast.fitted_variance + BIAS_WEIGHT * (forecast.fitted_mean - triangles.incremental) ** 2
    out_of_sample = variance + BIAS_WEIGHT * (mean - outcomes) ** 2
    likelihood = None if forecast.log_likelihood is None else _pointwise(forecast.log_likelihood)
    alterations = [joined(*(part for part in note.split("; ") if "R-hat" not in part)) for note in forecast.notes]
    return _Measured(fit.status, alterations, in_sample, out_of_sample, likelihood, forecast.deviance_at_mean)


def _pointwise(log_likelihood: Floats) -> _Likelihood:
    count, chains, draws, cells = log_likelihood.shape
    values = np.full((len(_Likelihood._fields), count, cells), np.nan)
    for index, own in enumerate(log_likelihood):
        by_cell = own.reshape(chains * draws, cells).T.astype(float)
        terms = ~np.isnan(by_cell).all(axis=1)
        if terms.any():
            values[:, index, terms] = *deviance_criterion(by_cell[terms]), *leave_one_out(by_cell[terms])
    return _Likelihood(*values)


def _l_measures(terms: Mapping[str, Amounts]) -> dict[str, float]:
    """L = mean of Var(X) + ν (E X - x)², over the cells for which every model that has such terms has one."""
    given = {label: own for label, own in terms.items() if not np.isnan(own).all()}
    shared = ~np.isnan(list(given.values())).any(axis=0)
    return {label: own[shared].mean() for label, own in given.items() if shared.any()}


def _criteria(measured: Mapping[str, _Measured], common: Mask) -> dict[str, dict[str, Any]]:
    """The columns that come from a likelihood, for the models that have one. Differences are from the first."""
    terms = {
        label: _Likelihood(*(values[common] for values in own.likelihood))
        for label, own in measured.items()
        if own.likelihood is not None and not np.isnan(own.likelihood.mean_deviance[common]).all()
    }
    at_mean = {label: measured[label].deviance_at_mean for label in terms}
    plug_ins = {label: values[common].sum() for label, values in at_mean.items() if values is not None}
    # One definition of DIC for the whole table, or its rows could not be ranked.
    classical = len(plug_ins) == len(terms) and np.isfinite(list(plug_ins.values())).all()
    rows = {}
    for label, own in terms.items():
        first, reference = next(iter(terms.items()))
        cells = ~np.isnan(own.mean_deviance)
        caution = ""
        if not np.array_equal(cells, ~np.isnan(reference.mean_deviance)):
            caution = f"its likelihood covers other cells than {first}'s"
        elif (np.array(measured[label].alterations) != np.array(measured[first].alterations))[common].any():
            # A floored cell has a density and a censored one a probability, so their terms differ in kind.
            caution = f"its notes differ from {first}'s, so it may treat some cells otherwise"
        deviance = own.mean_deviance[cells].sum()
        parameters = deviance - plug_ins[label] if classical else own.parameters[cells].sum()
        difference = pd.Series((own.elpd - reference.elpd)[cells] if not caution else np.nan)
        rows[label] = {
            "cells": cells.sum(),
            "dic": deviance + parameters,
            "p_dic": parameters,
            "elpd_loo": own.elpd[cells].sum(),
            "elpd_difference": difference.sum(skipna=False),
            "elpd_difference_se": difference.sem() * cells.sum(),
            "unreliable_cells": (own.pareto_shape[cells] > UNRELIABLE_SHAPE).sum(),
            "note": joined(
                caution and f"{caution}: do not rank them by DIC or leave-one-out",
                "" if classical else "DIC plugs in the mean density",
            ),
        }
    return rows
