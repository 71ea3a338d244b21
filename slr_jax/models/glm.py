"""Generalised linear models of the increments."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slr_jax.data.triangles.arrays import Mask, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.lanes import store
from slr_jax.engine.run import Run
from slr_jax.models.base import Model
from slr_jax.models.chain_ladder.links import exact_moments, link_forecast, simulate_links
from slr_jax.models.chain_ladder.remarks import NO_FREEDOM
from slr_jax.models.chain_ladder.resampled import dispersion_table
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_jax.models.chain_ladder.simulating import by_chain, cells_of, simulate
from slr_jax.models.shared.heavy_tails import skew_origin_remarks
from slr_jax.results.forecast import Forecast, labelled_posterior, remarked
from slr_jax.results.remarks import Remark, together
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.glm.kernel import LogLinearKernel
from slr_kernels.glm.recursive import NegativeBinomialKernel, NormalKernel

POWERS = {"poisson": 1.0, "gamma": 2.0, "tweedie": 1.5}
NO_SOLUTION = "the GLM has no finite solution, because of zero, negative or missing cells: use mack or odp-bootstrap"
MIRRORED = Remark("mirrored", "the total of development {developments} is negative, so its variance follows its size")
GIVEN_UP = Remark("given_up", "cells not above zero left out to find a solution, raising the reserve, at {cells}")
EMPTY_ORIGIN = Remark("empty_origin", "no positive total, so no reserve, for origin {origins}")
EMPTY_DEVELOPMENT = Remark("empty_development", "no positive total, so no reserve, in development {developments}")
LEFT_OUT = Remark("left_out", "payments left out of the fit at {cells}")


class Glm(Model):
    """Over-dispersed Poisson, gamma, Tweedie and negative binomial GLMs, with exact prediction errors."""

    name: ClassVar[str] = "glm"
    needs_float64: ClassVar[str] = "it is fitted to a tolerance finer than float32 can hold"

    family: Literal["poisson", "gamma", "tweedie", "negative-binomial", "normal"] = Field(
        "poisson", description="Each is over-dispersed; normal is the negative binomial's normal approximation."
    )
    power: float | None = Field(None, le=10, description="The tweedie family's power: 0, or 1 or more; 1.5 if none.")

    @model_validator(mode="before")
    @classmethod
    def _power_implies_tweedie(cls, options: Any) -> Any:
        return {"family": "tweedie"} | options if options.get("power") is not None else options

    @model_validator(mode="after")
    def _power_has_a_law(self) -> Self:
        if self.power is not None and self.family != "tweedie":
            raise ValueError(f"the {self.family} family has no power to set; leave out family, or power")
        if self.power is not None and self.power != 0 and self.power < 1:
            raise ValueError(f"no Tweedie law of payments has power {self.power:g}; give 0, or 1 or more")
        return self

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        runoff = runoff_of(triangles)
        if self.family == "normal":
            return link_forecast(triangles, runoff, simulate_links(NormalKernel, triangles, runoff, run), run)
        if self.family == "negative-binomial":
            return _negative_binomial(triangles, runoff, run)
        return _log_linear(triangles, runoff, run, POWERS[self.family] if self.power is None else self.power)


def _negative_binomial(triangles: Triangles, runoff: Runoff, run: Run) -> Forecast:
    forecast = link_forecast(triangles, runoff, simulate_links(NegativeBinomialKernel, triangles, runoff, run), run)
    falling = (np.asarray(runoff.linked * runoff.incremental).sum(axis=1) < 0) & triangles.future.any(axis=1)
    return remarked(forecast, MIRRORED.at_developments(falling))


def _log_linear(triangles: Triangles, runoff: Runoff, run: Run, power: float) -> Forecast:
    result, given_up = _solved(triangles, runoff, run, power)
    fitted, periods = result.fitted, triangles.periods
    mean = fitted.origin_effect[:, :, None] * fitted.development_effect[:, None, :]
    no_origin = (fitted.origin_effect == 0) & triangles.future.any(axis=2)
    no_development = (fitted.development_effect == 0) & triangles.future.any(axis=1)
    left_out = np.asarray(runoff.observed & (mean == 0) & (runoff.incremental != 0))
    origin_draws, development_draws = np.split(by_chain(result.effects, run), [len(periods.origin_starts)], axis=-1)
    effects = {"origin_effect": (origin_draws, "origin"), "development_effect": (development_draws, "development")}
    moments = exact_moments(result.moments, periods.developments)
    return Forecast(
        future=by_chain(result.future, run),
        moments=moments,
        fitted_mean=np.where(runoff.observed, mean, np.nan),
        fitted_variance=np.where(runoff.observed, result.variance, np.nan),
        remarks=together(
            GIVEN_UP.at_cells(given_up, periods),
            EMPTY_ORIGIN.at_origins(no_origin, periods),
            EMPTY_DEVELOPMENT.at_developments(no_development),
            LEFT_OUT.at_cells(left_out & ~given_up, periods),
            skew_origin_remarks(triangles, moments),
        ),
        unsupported=_failures(runoff, fitted),
        posterior=labelled_posterior(triangles, effects),
        tables={"dispersion": dispersion_table(triangles, fitted)},
    )


def _solved(triangles: Triangles, runoff: Runoff, run: Run, power: float) -> tuple[Any, Mask]:
    """The fit, and the cells given up. Those that the law cannot produce are kept unless they prevent a solution."""
    kernel = LogLinearKernel(cells_of(triangles.future), run.chains * run.draws, power)
    result = simulate(kernel, runoff, triangles, run)
    impossible = triangles.incremental <= 0 if power >= 2 else triangles.incremental < 0
    given_up = impossible & (power > 1) & ~result.fitted.solved[:, None, None]
    rows = np.flatnonzero(given_up.any(axis=(1, 2)))
    if len(rows):
        reduced = runoff._replace(observed=runoff.observed & ~given_up, incremental=runoff.incremental * ~given_up)
        store(result, rows, simulate(kernel, Runoff(*(part[rows] for part in reduced)), take(triangles, rows), run))
    return result, given_up


def _failures(runoff: Runoff, fitted: Any) -> list[str]:
    # An origin that is known only in developments with no effect has payments, and yet no level.
    comparable = (runoff.observed & (fitted.development_effect > 0)[:, None]).any(axis=2)
    unplaced = (runoff.future.any(axis=2) & (runoff.latest > 0) & ~comparable).any(axis=1)
    failure = np.select([~fitted.solved | unplaced, fitted.freedom == 0], [NO_SOLUTION, NO_FREEDOM], "")
    return np.where(runoff.future.any(axis=(1, 2)), failure, "").tolist()
