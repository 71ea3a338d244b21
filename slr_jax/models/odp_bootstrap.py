"""The over-dispersed Poisson bootstrap."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from slr_jax.engine.run import Run
from slr_jax.modelling.base import Model
from slr_jax.modelling.chain_ladder.notes import together, unpaid_origin_notes, where
from slr_jax.modelling.chain_ladder.resampled import bootstrap_forecast, bootstrap_kernel
from slr_jax.modelling.chain_ladder.runoff import runoff_of, simulate
from slr_jax.results.forecast import Forecast
from slr_jax.triangles.container import Triangles
from slr_kernels.odp_bootstrap.kernel import Process

SKEW_NOTE = "heavy tail: an origin is projected from almost nothing, so the mean, sd and far quantiles are unreliable"


class OdpBootstrap(Model):
    """England and Verrall's bootstrap of the chain ladder, with process error."""

    name: ClassVar[str] = "odp-bootstrap"

    process: Process = Field("gamma", description="The law of each future cell: gamma, or a scaled Poisson.")

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        runoff = runoff_of(triangles)
        bootstrap = simulate(bootstrap_kernel(triangles, runoff, run, self.process), runoff, triangles, run)
        forecast = bootstrap_forecast(triangles, runoff, bootstrap, run)
        skew = where((np.asarray(runoff.ahead) & bootstrap.faint[:, None]).any(axis=(1, 2)), SKEW_NOTE)
        return replace(forecast, notes=together(forecast.notes, unpaid_origin_notes(triangles, runoff), skew))
