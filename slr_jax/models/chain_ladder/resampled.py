"""Forecasts of the models that rest on the over-dispersed Poisson bootstrap."""

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Mask, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder import remarks
from slr_jax.models.chain_ladder.links import factor_draws
from slr_jax.models.chain_ladder.selecting import Selected
from slr_jax.models.chain_ladder.simulating import by_chain, cells_of
from slr_jax.results.forecast import Forecast, labelled_posterior
from slr_jax.results.remarks import Remark, together
from slr_kernels.odp_bootstrap.kernel import Bootstrap, BootstrapKernel, Process
from slr_kernels.odp_bootstrap.resampling import OdpFit

UNSTABLE = 0.01
"""The share of resamples with a column total near zero from which a row's note says so."""
NEAR_ZERO = Remark(
    "unstable", "unstable: a column total fell near zero in {share:.0%} of resamples, so compare with mack"
)


def bootstrap_kernel(triangles: Triangles, run: Run, process: Process) -> BootstrapKernel:
    return BootstrapKernel(cells_of(past_cells(triangles)), cells_of(triangles.future), run.chains * run.draws, process)


def certain_factors(bootstrap: Bootstrap) -> Mask:
    """By (triangle, development): the factors that resampling leaves as they are."""
    return np.asarray((bootstrap.fitted.factor == 1) | (bootstrap.fitted.dispersion == 0)[:, None])


def bootstrap_forecast(
    selected: Selected, bootstrap: Bootstrap, run: Run, **parameters: tuple[object, ...]
) -> Forecast:
    """The forecast from the stacked results of a bootstrap, with any further parameter draws."""
    triangles, runoff = selected.triangles, selected.runoff
    fitted = bootstrap.fitted
    unexplained = runoff.observed & ~runoff.left_out & (fitted.mean == 0) & (runoff.incremental != 0)
    negative = (runoff.future & (bootstrap.mean[..., :-1] < 0)).any(axis=1)
    developments = triangles.periods.development_labels
    shown = runoff.observed & ~runoff.left_out
    unsettled = runoff.future.any(axis=(1, 2)) | selected.tailed
    factors = factor_draws(bootstrap.factors, len(developments), run)
    return Forecast(
        future=by_chain(bootstrap.future, run),
        tail=by_chain(bootstrap.tail, run),
        fitted_mean=np.where(shown, fitted.mean, np.nan),
        fitted_variance=np.where(shown, fitted.dispersion[:, None, None] * np.abs(fitted.mean), np.nan),
        remarks=together(
            remarks.factor_remarks(
                triangles, runoff, np.asarray(fitted.defined) | selected.is_given | selected.emptied
            ),
            remarks.FALLING.at_developments(np.asarray(negative)),
            remarks.NO_RESIDUAL.at_cells(np.asarray(unexplained), triangles.periods),
            remarks.FAINT.at_developments(np.asarray(bootstrap.faint)[:, 1:]),
            [(NEAR_ZERO.with_figures(share=held),) if held >= UNSTABLE else () for held in bootstrap.held.tolist()],
        ),
        unsupported=np.where((fitted.freedom == 0) & unsettled, remarks.NO_FREEDOM, "").tolist(),
        posterior=labelled_posterior(triangles, {"factor": factors, **parameters}),
        tables={"dispersion": dispersion_table(triangles, fitted)},
    )


def dispersion_table(triangles: Triangles, fitted: OdpFit) -> pd.DataFrame:
    columns = {"dispersion": fitted.dispersion, "degrees_of_freedom": fitted.freedom}
    return pd.DataFrame({"triangle": list(triangles.labels), **columns})
