"""Mack's chain ladder."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from slr_jax.data.triangles.arrays import Mask, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder.finishing import finished
from slr_jax.models.chain_ladder.links import link_forecast, simulate_links
from slr_jax.models.chain_ladder.selecting import Selected, option, select
from slr_jax.models.chain_ladder.selections import SelectionModel
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark
from slr_kernels.mack.estimation import Assumptions
from slr_kernels.mack.kernel import MackKernel
from slr_kernels.mack.recursion import Errors

TAIL_ERRORS = Remark(
    "tail_errors", "the tail's errors are extrapolated, where tail_se and tail_sigma are not given", "default"
)


class Mack(SelectionModel):
    """Mack's distribution-free chain ladder, with its exact mean and standard error."""

    name: ClassVar[str] = "mack"

    average: Literal["volume", "simple"] = Field("volume", description="How each column's link ratios are averaged.")
    sigma: Literal["mack", "log-linear"] = Field("mack", description="How σ is found where a column has one ratio.")
    tail_se: float | None = Field(None, ge=0, description="The tail factor's standard error; extrapolated if none.")
    tail_sigma: float | None = Field(None, ge=0, description="The tail's σ; extrapolated if none.")

    @model_validator(mode="after")
    def _errors_need_a_tail(self) -> Self:
        if self.tail == 1 and (self.tail_se is not None or self.tail_sigma is not None):
            raise ValueError("tail_se and tail_sigma need a tail factor other than 1; set tail too")
        return self

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        selected = select(self, triangles)
        chain = simulate_links(MackKernel, triangles, selected.runoff, run, self.assumptions(selected))
        forecast = link_forecast(selected.triangles, selected.runoff, chain, run, selected.emptied)
        errors = _error_table(triangles, chain.errors, np.array(forecast.unsupported) == "")
        forecast = replace(forecast, tables={**forecast.tables, "errors": errors})
        each = self.for_each(triangles)
        forecast = remarked(
            forecast,
            TAIL_ERRORS.where(
                [selections.tail != 1 and None in (selections.tail_se, selections.tail_sigma) for selections in each]
            ),
        )
        certain = np.asarray(chain.links.factor_variance)[:, :-1] == 0
        return finished(self, triangles, selected, forecast, np.array(chain.moments.mean), certain)

    def assumptions(self, selected: Selected) -> Assumptions:
        each = self.for_each(selected.triangles)
        exponent, log_linear = 1 + (option(each, "average") == "simple"), option(each, "sigma") == "log-linear"
        errors = (option(each, name, float) for name in ("tail_se", "tail_sigma"))
        return Assumptions(selected.given, exponent, log_linear, *errors)  # type: ignore[arg-type]


def _error_table(triangles: Triangles, errors: Errors, fitted: Mask) -> pd.DataFrame:
    """Standard errors for each origin and then the total."""
    process = np.column_stack([errors.process, errors.process.sum(axis=1)])
    parameter = np.column_stack([errors.parameter, errors.total_parameter])
    shown = np.column_stack([own_origins(triangles), fitted]) & fitted[:, None]
    rows, places = np.nonzero(shown)
    variances = {"process": process, "parameter": parameter, "sd": process + parameter}
    return pd.DataFrame(
        {
            "triangle": np.array(triangles.labels, dtype=object)[rows],
            "origin": np.array([*triangles.periods.origin_labels, "total"], dtype=object)[places],
            **{name: np.sqrt(values[shown]) for name, values in variances.items()},
        }
    )
