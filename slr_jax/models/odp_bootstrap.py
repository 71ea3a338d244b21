"""The over-dispersed Poisson bootstrap."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder.finishing import finished
from slr_jax.models.chain_ladder.remarks import unpaid_origin_remarks
from slr_jax.models.chain_ladder.resampled import (
    bootstrap_forecast,
    bootstrap_kernel,
    certain_factors,
)
from slr_jax.models.chain_ladder.selecting import select
from slr_jax.models.chain_ladder.selections import SelectionModel
from slr_jax.models.chain_ladder.simulating import simulate
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark
from slr_kernels.odp_bootstrap.kernel import Process

SKEW = Remark(
    "skew_origin",
    "heavy tail: an origin is projected from almost nothing, so the mean, sd and far quantiles are unreliable",
)


class OdpBootstrap(SelectionModel):
    """England and Verrall's bootstrap of the chain ladder, with process error."""

    name: ClassVar[str] = "odp-bootstrap"
    _same_for_all: ClassVar[tuple[str, ...]] = ("by_triangle", "process")

    process: Process = Field("gamma", description="The law of each future cell: gamma, or a scaled Poisson.")

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        selected = select(self, triangles)
        runoff = selected.runoff
        # With nothing selected it is the published bootstrap, whose mean lies a little above the chain ladder's.
        trimmed = selected.chosen.left_out.any(axis=(1, 2))
        centred = trimmed | selected.is_given.any(axis=1) | selected.tailed | selected.reported
        data = (runoff, selected.given, centred)
        bootstrap = simulate(bootstrap_kernel(triangles, run, self.process), data, triangles, run)
        forecast = bootstrap_forecast(selected, bootstrap, run)
        skew = SKEW.where((np.asarray(runoff.ahead) & bootstrap.faint[:, None]).any(axis=(1, 2)))
        forecast = remarked(forecast, unpaid_origin_remarks(triangles, runoff), skew)
        return finished(self, triangles, selected, forecast, np.asarray(bootstrap.mean), certain_factors(bootstrap))
