"""Comparing models by DIC, leave-one-out and the L-measure."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, Mask, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import counted_in_total, double_counting_note, why_no_total
from slr_jax.engine.run import DEFAULT_CHAINS, Device, Precision
from slr_jax.evaluation.contest import (
    Entry,
    Fits,
    Models,
    contestants,
    fit_each,
    fitted_by_all,
    held_out,
    labelled,
    specified,
)
from slr_jax.evaluation.criteria import UNRELIABLE_SHAPE, deviance_criterion, leave_one_out
from slr_jax.evaluation.l_measure import NU, Scale, check_nu, check_scale, l_measures, terms_of
from slr_jax.models.base import Model
from slr_jax.models.fitting import NOT_CONVERGED
from slr_jax.results.divergences import DIVERGENCES
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Floats
from slr_jax.results.notes import joined
from slr_jax.results.parameters import UNCONVERGED
from slr_jax.results.remarks import note_of
from slr_jax.results.summary import FITTED

COLUMNS = [
    *("model", "triangles", "cells", "dic", "p_dic", "elpd_loo", "elpd_difference", "elpd_difference_se"),
    *("unreliable_cells", "l_in", "l_out", "seconds", "unfitted", "not_converged", "note"),
]
OF_THE_RUN = (NOT_CONVERGED.kind, UNCONVERGED.kind, DIVERGENCES.kind)
"""The remarks that say nothing of how a model treats the cells."""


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
    triangles: Triangles | Models,
    models: Models | None = None,
    *,
    holdout: int | None = None,
    scale: Scale = "currency",
    seed: int = 0,
    chains: int = DEFAULT_CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    precision: Precision | None = None,
    device: Device | None = None,
    nu: float = NU,
    keep: Fits | None = None,
) -> pd.DataFrame:
    """DIC, leave-one-out and the L-measure, one row a model, over the triangles that every model fitted.

    Args:
        triangles: The triangles to fit. Their outcomes, if they have any, give `l_out`. Fits may be given here in place
            of both this and `models`.
        models: A model, its name or a `Fit` of these triangles; a list of them; or a mapping from labels to them.
            Differences are from the first. By default, the 24 settings of the dependent gamma paper.
        holdout: Hide this many of the last diagonals, and take `l_out` on them alone.
        scale: Of the L-measure. In "currency" the largest triangles dominate it. With "model" it is taken on
            (increment / unit) ** power, for dependent gamma models that share that scale.
        seed: As for `slr.fit`.
        chains: As for `slr.fit`.
        draws: As for `slr.fit`.
        warmup: As for `slr.fit`.
        progress: As for `slr.fit`.
        checkpoint: As for `slr.fit`, with a folder inside it for each model.
        precision: As for `slr.fit`.
        device: As for `slr.fit`.
        nu: The weight ν of the squared bias in the L-measure, from 0 to 1.
        keep: A dict, into which each fit is put under its label. They hold their log-likelihoods.

    Returns:
        A row for each model. Lower is better for `dic` and for the L-measures `l_in` and `l_out`, and higher for
        `elpd_loo`. A measure that a model cannot give is NaN, and `note` says what limits a row.
    """
    triangles, models = contestants(triangles, models, keep)
    triangles = held_out(triangles, holdout)
    entries = labelled(paper_grid() if models is None else models)
    check_scale(scale, entries)
    check_nu(nu)
    run = {
        "seed": seed,
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "precision": precision,
        "device": device,
        "log_likelihood": True,
    }
    measured, seconds = fit_each(
        triangles,
        entries,
        partial(_measured, scale=scale, nu=nu),
        keep,
        progress=progress,
        checkpoint=checkpoint,
        **run,
    )

    common = fitted_by_all(measures.status for measures in measured.values())
    shared = take(triangles, np.flatnonzero(common))
    unlike, left_out = why_no_total(shared), ""
    if common.any():
        common[common], left_out = counted_in_total(shared), double_counting_note(shared)
    ranked = {
        label: measures
        for label, measures in measured.items()
        if np.isin(measures.status, FITTED).any() and common.any()
    }
    # The L-measure pools amounts. The likelihoods' differences have no unit, so they stand.
    pooled = {} if unlike else ranked
    l_in = l_measures({label: terms.in_sample[common] for label, terms in pooled.items()})
    l_out = l_measures({label: terms.out_of_sample[common] for label, terms in pooled.items()})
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
            "unfitted": measures.status.count("unsupported"),
            "not_converged": measures.status.count("not_converged"),
            "note": _why_no_likelihood(entries[label]) if label in ranked else "no triangle to compare it on",
        }
        | criteria.get(label, {})
        for label, measures in measured.items()
    ]
    remark = joined(left_out, unlike and f"no L-measure: {unlike}")
    return pd.DataFrame([row | {"note": joined(str(row["note"]), remark)} for row in rows], columns=COLUMNS)


def paper_grid(settings: Sequence[str] = ()) -> dict[str, Model]:
    """Table 3 of Nieto-Barajas and Targino, in its order. `settings` change the paper's other choices."""
    specifications = [
        f"dependent-gamma order={order} alpha_prior={alpha},{alpha} beta_prior={beta},{beta}"
        for beta, alpha, order in product((1, 10), (1, 10), range(6))
    ]
    return specified(specifications, ["preset=paper", *settings])


def _why_no_likelihood(entry: Entry) -> str:
    if isinstance(entry, Fit):
        return "this fit holds no pointwise likelihood: if its model has one, fit it with log_likelihood=True"
    return "it has no pointwise likelihood"


def _measured(fit: Fit, scale: Scale, nu: float) -> _Measured:
    forecast = fit._forecast
    likelihood = None if forecast.log_likelihood is None else _pointwise(forecast.log_likelihood)
    alterations = [
        note_of(remark for remark in remarks if remark.kind not in OF_THE_RUN) for remarks in forecast.remarks
    ]
    return _Measured(fit.status, alterations, *terms_of(fit, scale, nu), likelihood, forecast.deviance_at_mean)


def _pointwise(log_likelihood: Floats) -> _Likelihood:
    count, chains, draws, cells = log_likelihood.shape
    values = np.full((len(_Likelihood._fields), count, cells), np.nan)
    for index, by_draw in enumerate(log_likelihood):
        by_cell = by_draw.reshape(chains * draws, cells).T.astype(float)
        terms = ~np.isnan(by_cell).all(axis=1)
        if terms.any():
            values[:, index, terms] = *deviance_criterion(by_cell[terms]), *leave_one_out(by_cell[terms])
    return _Likelihood(*values)


def _criteria(measured: Mapping[str, _Measured], common: Mask) -> dict[str, dict[str, object]]:
    """The columns that come from a likelihood, for the models that have one. Differences are from the first."""
    terms = {
        label: _Likelihood(*(values[common] for values in measures.likelihood))
        for label, measures in measured.items()
        if measures.likelihood is not None and not np.isnan(measures.likelihood.mean_deviance[common]).all()
    }
    at_mean = {label: measured[label].deviance_at_mean for label in terms}
    plug_ins = {label: values[common].sum() for label, values in at_mean.items() if values is not None}
    # One definition of DIC for the whole table, or its rows could not be ranked.
    classical = len(plug_ins) == len(terms) and np.isfinite(list(plug_ins.values())).all()
    rows = {}
    for label, likelihood in terms.items():
        first, reference = next(iter(terms.items()))
        cells = ~np.isnan(likelihood.mean_deviance)
        caution = ""
        if not np.array_equal(cells, ~np.isnan(reference.mean_deviance)):
            caution = f"its likelihood covers other cells than {first}'s"
        elif (np.array(measured[label].alterations) != np.array(measured[first].alterations))[common].any():
            # A floored cell has a density and a censored one a probability, so their terms differ in kind.
            caution = f"its notes differ from {first}'s, so it may treat some cells otherwise"
        deviance = likelihood.mean_deviance[cells].sum()
        parameters = deviance - plug_ins[label] if classical else likelihood.parameters[cells].sum()
        difference = pd.Series((likelihood.elpd - reference.elpd)[cells] if not caution else np.nan)
        rows[label] = {
            "cells": cells.sum(),
            "dic": deviance + parameters,
            "p_dic": parameters,
            "elpd_loo": likelihood.elpd[cells].sum(),
            "elpd_difference": difference.sum(skipna=False),
            "elpd_difference_se": difference.sem() * cells.sum(),
            "unreliable_cells": (likelihood.pareto_shape[cells] > UNRELIABLE_SHAPE).sum(),
            "note": joined(
                caution and f"{caution}: do not rank them by DIC or leave-one-out",
                "" if classical else "DIC plugs in the mean density",
            ),
        }
    return rows
