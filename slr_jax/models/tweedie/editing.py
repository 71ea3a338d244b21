"""The forecast of an edited model, for insurers with equally many lines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Array

from slr_jax.engine.chains import Draws
from slr_jax.engine.run import Run
from slr_jax.models.editing.edit import Edit
from slr_jax.models.editing.sampling import Stated, sampled
from slr_jax.models.tweedie.cohorts import Cohort, labels_of
from slr_jax.models.tweedie.inputs import Shock, shock_groups
from slr_jax.models.tweedie.joint import statement_of
from slr_jax.models.tweedie.lines import insurer_name
from slr_jax.models.tweedie.predicting import future_cells
from slr_jax.results.forecast import Floats, Forecast, labelled_posterior
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.tweedie.data import Parameters, indices
from slr_kernels.tweedie.editing import TweedieForm

STEPS = 6
AXES = {"eta": ("origin",), "nu": ("development",), "gamma": (), "shift": (), "delta": ()}


def edited_forecast(
    function: Callable[..., Array], cohort: Cohort, shock: Shock, alpha: float | None, edit: Edit, run: Run
) -> tuple[Forecast, Draws]:
    book, triangles, is_joint = cohort.book, edit.triangles, cohort.data.known.shape[1] > 1
    power, groups = np.empty(len(triangles)), [""] * len(triangles)
    for rows, of_insurer in zip(book.insurers, book.powers, strict=True):
        power[rows] = of_insurer
        for row in rows:
            groups[row] = insurer_name(triangles, rows) * is_joint
    used = {
        "eta": np.arange(book.layout.origins) > 0,
        "shift": (book.lines.least_shift > 0) & (power != 0),
        "delta": np.array(is_joint),
    }
    form = TweedieForm(book.layout, cohort.sampler.posterior(cohort.data).latent)
    stated = Stated(statement_of(function, cohort, shock), form, cohort.data, used, STEPS, book.insurers)
    samples, remarks = sampled(edit, stated, run)
    draws, labels = samples.draws, shock_groups(triangles.periods, shock)[1]
    draws["future"] = _future(cohort, draws, run)
    parameters = {name: (draws[name], *axes) for name, axes in AXES.items()}
    parameters |= {f"delta_by_{shock}": (draws["delta_by_group"], shock)} if labels else {}
    parameters |= {} if alpha is None else {"beta": (alpha ** (2 - power[:, None, None]) / draws["delta"],)}
    posterior = labelled_posterior(triangles, parameters, {shock: labels})
    return replace(samples.forecast(), remarks=remarks, groups=groups, posterior=posterior), draws


def _future(cohort: Cohort, draws: Draws, run: Run) -> Floats:
    """From the parameters in each line's own unit, with the lines of an insurer together."""
    book, rows = cohort.book, np.array(cohort.book.insurers)
    with np.errstate(divide="ignore"):
        effects = np.log(draws["eta"]), np.log(draws["nu"] / book.lines.unit[:, None, None, None])
    line_logs = np.concatenate([*effects, draws["log_gamma"][..., None], draws["log_excess"][..., None]], axis=-1)
    # A lone line's δ is NaN, and is not read.
    delta = draws["delta"][..., None]
    shock_logs = np.log(np.concatenate([delta, draws.get("delta_by_group", delta[..., :0]) / delta], axis=-1))
    parameters = Parameters._make((np.moveaxis(line_logs[rows], 1, 3), shock_logs[rows[:, 0]]))
    origins, developments, _ = indices(book.layout.future)
    effect = draws[EFFECT][..., origins, developments][rows.ravel()] if EFFECT in draws else None
    labels = labels_of(book, cohort.members)
    future = future_cells(book.layout, cohort.sampler.family, cohort.data, parameters, labels, run, effect)
    return future[np.argsort(rows.ravel())]
