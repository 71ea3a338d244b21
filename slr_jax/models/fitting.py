"""From triangles and a model to a `Fit`, with a true status for each triangle."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.cycles import off_cycle_notes
from slr_jax.engine import context as context
from slr_jax.engine import placement
from slr_jax.engine.host import on_every_core
from slr_jax.engine.memory import check_memory
from slr_jax.engine.progress import Progress
from slr_jax.engine.run import DEFAULT_CHAINS, DEFAULT_DRAWS, Device, Precision, Run
from slr_jax.models.base import Model, options_of
from slr_jax.models.model_error.adding import with_model_error
from slr_jax.models.model_error.sizes import ModelError, size_of
from slr_jax.models.saved import replicated_grid
from slr_jax.models.screening import checked_model, screened
from slr_jax.models.shared.merging import Part, merged
from slr_jax.models.shared.precision import RISKY_FLOAT32, suits_float32
from slr_jax.results import reserves
from slr_jax.results.divergences import FAILING_SHARE, divergence_remarks, divergent_share
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Convergence, Forecast
from slr_jax.results.parameters import Parameters
from slr_jax.results.remarks import FITTED, Remark, Remarks
from slr_jax.results.sense.slips import slips

RECORDED_VERSIONS = ("slr-jax", "jax", "blackjax", "numpyro", "numpy")
_version = cache(version)
NOT_FINITE = "the model gave draws that are not finite: try another model"
NO_LOSSES = Remark("no_losses", "nothing was ever paid{though}", "failure")
NOT_CONVERGED = Remark(
    "not_converged", "R-hat {rhat:.3f} and ESS {ess:.0f} {stop} {sweeps:,} sweeps a chain", "failure"
)
NO_RHAT = Remark("not_converged", "R-hat cannot be worked out: keep more draws", "failure")


class NoLikelihoodWarning(UserWarning):
    """The pointwise log-likelihood was asked of a model that has none."""


def fit(
    triangles: Triangles,
    model: Model | str | None = None,
    *,
    seed: int = 0,
    chains: int = DEFAULT_CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    log_likelihood: bool = False,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    precision: Precision | None = None,
    device: Device | None = None,
    model_error: ModelError = None,
) -> Fit:
    """Fit a model to every triangle.

    After `jax.distributed.initialize`, processes that make the same call share it.

    Args:
        triangles: The data, from `slr.read` or `slr.datasets`. No model sees their `outcomes`.
        model: A model or its name. By default, `slr.Auto()`.
        seed: The same seed gives the same draws.
        chains: Chains for each triangle.
        draws: Draws kept from each chain. By default it keeps 1,000, and runs on until R-hat and ESS are met or the
            model's cap is reached.
        warmup: Sweeps of tuning. By default the model chooses.
        log_likelihood: Keep the pointwise log-likelihood too, or warn if the model has none.
        progress: Show a bar, on standard error or in the notebook.
        checkpoint: A folder in which work is saved, and from which the same call takes it up again.
        precision: That of the sampler. `"float32"` is quicker, and is refused unless the model gives the same posterior
            in it. By default the model chooses, and `settings` records its choice.
        device: `"cpu"` or `"gpu"`. A GPU that is asked for and absent is an error. By default it is JAX's own choice,
            which is a GPU if it sees one.
        model_error: Widen the paths for the model's own error, and keep their means. `"naic"` takes the size that this
            model needed on NAIC, and a `Backtest` of it the size that it needed there. A number such as 0.2 is an sd as
            a share of each reserve.

    Returns:
        Joint draws of the future payments, with a status for each triangle.
    """
    model = checked_model(triangles, model)
    kept = DEFAULT_DRAWS if draws is None else draws
    run = Run(seed, chains, kept, warmup, draws is None, log_likelihood, Progress(model.name, progress))
    run = replace(run, model_chooses_precision=True) if precision is None else replace(run, precision=precision)
    model.check_precision(precision)
    # So that a fault in it shows before the sampling.
    size_of(model_error, model.name, options_of(model))
    if precision == "float32" and not suits_float32(triangles):
        logging.getLogger(__name__).warning(RISKY_FLOAT32)
    with placement.placed_on(device):
        check_memory(triangles, run, model.extra_copies + (model_error is not None))
        described = run_settings(model.name, options_of(model), _in_precision(run, model, triangles)) | {
            "log_likelihood": bool(log_likelihood)
        }
        with context.opened(triangles, described, checkpoint) as opened:
            result = fit_with(triangles, model, replace(run, context=opened))
    if log_likelihood and result._forecast.log_likelihood is None and set(result.status) & set(FITTED):
        message = (
            f"{model.name} has no pointwise log-likelihood, so log_likelihood=True keeps none. "
            "Leave it out, or fit csr, dependent-gamma, lognormal or tweedie."
        )
        warnings.warn(message, NoLikelihoodWarning, stacklevel=2)
    return with_model_error(result, model_error)


def fit_with(triangles: Triangles, model: Model, run: Run, *, check: bool = True) -> Fit:
    """Without `check`, the triangles are part of those that the model was checked on, and may lack what it names."""
    known, run = without_outcomes(triangles), _in_precision(run, model, triangles)
    batches, paying, refusals = screened(known, model, check)
    forecast = merged(known, [Part(batch, model.forecast(batch, run)) for batch in batches], run.chains, run.draws)
    forecast, status = judged(known, forecast, paying, list(refusals), slips(known, model.given_figures(known)))
    settings = run_settings(model.name, options_of(model), run) | {"hardware": placement.hardware_name()}
    return Fit(triangles, status, settings, forecast, model, _replicator=replicated_grid)


def judged(
    known: Triangles, forecast: Forecast, paying: NDArray[np.bool_], refusals: Sequence[str], slipped: Sequence[Remarks]
) -> tuple[Forecast, tuple[str, ...]]:
    """With each triangle's status, and the remarks that explain it. An unsupported triangle's draws are blanked."""
    # A model sees only the gaps that a diagonal off the cycle leaves, and would blame those.
    cycles = off_cycle_notes(known)
    causes = [
        _why_unsupported(forecast, index, refusals[index]) if paying[index] else "" for index in range(len(known))
    ]
    causes = [cause and (cycle or cause) for cause, cycle in zip(causes, cycles, strict=True)]
    _blank_unsupported(forecast, np.array(causes) != "")
    verdicts = [_verdict(known, forecast, index, paying[index], cause) for index, cause in enumerate(causes)]
    parameters = Parameters(forecast, known.labels)

    def remarks_on(index: int) -> Remarks:
        status, why = verdicts[index]
        if status not in FITTED:
            return why
        if forecast.convergence is not None:
            why += parameters.remarks(index, reserves.total(forecast, index), forecast.convergence.converged[index])
        return why + slipped[index] + forecast.remarks[index]

    remarks = on_every_core(remarks_on, range(len(known)))
    return replace(forecast, remarks=remarks, unsupported=causes), tuple(status for status, _ in verdicts)


def _in_precision(run: Run, model: Model, triangles: Triangles) -> Run:
    if not run.model_chooses_precision:
        return run
    return replace(run, precision=model.default_precision(without_outcomes(triangles)))


def _why_unsupported(forecast: Forecast, index: int, refusal: str) -> str:
    cause = refusal or forecast.unsupported[index]
    return cause or ("" if np.isfinite(reserves.total(forecast, index)).all() else NOT_FINITE)


def _verdict(triangles: Triangles, forecast: Forecast, index: int, paying: bool, cause: str) -> tuple[str, Remarks]:
    """A triangle's status, and the remarks that explain it. `cause` is why it is unsupported, if it is."""
    if not paying:
        reported = np.nan_to_num(triangles.reported[index]).any()
        return "no_losses", (NO_LOSSES.with_figures(though=", though losses were reported" if reported else ""),)
    if cause:
        return "unsupported", (Remark.verbatim("unsupported", cause, "failure"),)
    share = divergent_share(forecast, index)
    if forecast.convergence is not None and not forecast.convergence.converged[index]:
        return "not_converged", (_shortfall(forecast.convergence.at(index)), *divergence_remarks(share))
    return "not_converged" if share > FAILING_SHARE else "ok", divergence_remarks(share)


def _shortfall(convergence: Convergence) -> Remark:
    if np.isnan(convergence.rhat):
        return NO_RHAT
    stop = "at the cap of" if convergence.capped else "after"
    return NOT_CONVERGED.with_figures(
        rhat=float(convergence.rhat), ess=float(convergence.ess), stop=stop, sweeps=int(convergence.sweeps)
    )


def _blank_unsupported(forecast: Forecast, unsupported: NDArray[np.bool_]) -> None:
    slots = [forecast.future, forecast.tail, forecast.fitted_mean, forecast.fitted_variance, forecast.log_likelihood]
    slots += [forecast.next_case, forecast.residuals, *(forecast.hmc or ()), *(forecast.pool_hmc or ())]
    for values in [*slots, forecast.deviance_at_mean, forecast.divergences, *(forecast.moments or ())]:
        if values is not None:
            values[unsupported] = np.nan


def run_settings(model: str, options: dict[str, object], run: Run) -> dict[str, Any]:
    return {
        "model": model,
        "options": options,
        **{name: getattr(run, name) for name in ("seed", "chains", "draws", "warmup", "until_converged", "precision")},
        "device": placement.device_name(),
        "versions": {package: _version(package) for package in RECORDED_VERSIONS},
    }
