"""The options of a user's own model, and the way from triangles to its forecast."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from jaxtyping import Array
from pydantic import Field, model_validator

from slr_jax.data.triangles.arrays import future_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.base import Model
from slr_jax.models.numpyro_model import likelihood
from slr_jax.models.numpyro_model.inputs import (
    ARRAYS,
    OF_AN_UPDATE,
    Inputs,
    arguments,
    check_arrays,
    inputs,
    title,
    without_arrays,
)
from slr_jax.models.numpyro_model.inspection import Structure, inspected
from slr_jax.models.numpyro_model.integers import carries
from slr_jax.models.numpyro_model.plausibility import scale_remarks, structure_remarks
from slr_jax.models.numpyro_model.sampling import sampled, started
from slr_jax.models.numpyro_model.targets import sampler_target
from slr_jax.models.shared.merging import Part, merged
from slr_jax.models.shared.pools import pool_names, pools_of
from slr_jax.results.forecast import Forecast, labelled_posterior
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.sampler import NumPyroSampler
from slr_kernels.numpyro_model.target import POINTWISE
from slr_kernels.numpyro_model.updates import UpdateFunction

if TYPE_CHECKING:
    from slr_jax.models.joint import JointDistribution

NOT_FINITE = "the function returned a future cell that is not finite: check how it simulates them"


class NumPyroModel(Model):
    """A NumPyro function for one triangle, batched, tuned and diagnosed like any other model.

    The function names the arrays that it wants as its arguments, observes the known cells, and returns simulated
    increments by (origin, development), of which the future cells are kept.
    """

    name: ClassVar[str] = "numpyro"

    function: Callable[..., Array] = Field(description="The NumPyro function.")
    pool: Literal["line", "all", "none"] = Field(
        "none", description='Which triangles share the sites marked `infer={"shared": True}`. With any such, give it.'
    )
    gibbs: dict[str, UpdateFunction] = Field(
        {}, description="By site, a function that updates it in place of HMC. An integer site with none gets SLR's own."
    )
    sampler: Literal["hmc", "nuts"] = Field("hmc", description="nuts finds each trajectory's length, at a cost.")
    steps: int = Field(5, ge=1, le=1024, description="Leapfrog steps in each sweep. A curved posterior needs more.")
    acceptance: float = Field(0.85, gt=0, lt=1, description="The acceptance rate that each step size is tuned to.")

    def __init__(self, function: Callable[..., Array], **options: object) -> None:
        super().__init__(function=function, **options)

    def __hash__(self) -> int:
        return hash((self.function, self.pool, frozenset(self.gibbs), self.sampler, self.steps, self.acceptance))

    @model_validator(mode="after")
    def _asks_for_what_is_offered(self) -> Self:
        if self.sampler == "nuts" and self.steps != type(self).model_fields["steps"].default:
            raise ValueError('NUTS chooses its own steps. Leave out `steps`, or take sampler="hmc"')
        self._wanted()
        return self

    @property
    def pooled(self) -> bool:  # type: ignore[override]
        return self.pool != "none"

    def check(self, triangles: Triangles) -> None:
        check_arrays(triangles, self._wanted(), self.name, title(self.function))

    def screen(self, triangles: Triangles) -> list[str]:
        return without_arrays(triangles, self._wanted())

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.numpyro_model.joint import FunctionJoint

        return FunctionJoint(triangles, *self._inspected(triangles), pools_of(triangles, self.pool))

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        given, structure = self._inspected(triangles)
        faults = structure_remarks(structure, triangles)
        pointwise = likelihood.sites_of_payments(structure) if run.log_likelihood else ()
        target = sampler_target(structure, self.gibbs, given, triangles, pointwise)
        data, rows, reasons = started(target, given.arrays, triangles, self.pool, run)
        if not len(rows):
            return replace(merged(triangles, [], run.chains, run.draws), unsupported=reasons)

        fitted, steps = take(triangles, rows), self.steps if self.sampler == "hmc" else None
        sampler = NumPyroSampler(target, steps, self.acceptance, carries(structure, target, given))
        samples, of_pools = sampled(sampler, data, fitted, self.pool, run)
        draws = samples.draws
        origins, developments = future_cells(triangles)
        wanted = (triangles.future & ~given.dormant[:, :, None])[rows][:, origins, developments]
        np.copyto(draws["future"], 0, where=~wanted[:, None, None])
        own_cells = fitted.future[:, origins, developments].any(axis=0)
        future = draws["future"] if own_cells.all() else draws["future"][..., own_cells]
        for row in rows[~np.isfinite(future).all(axis=(1, 2, 3))]:
            reasons[row] = NOT_FINITE

        pools = pools_of(fitted, self.pool) if self.pooled else {}
        parameters = {
            name: (of_pools[PARAMETER + name], "pool", "chain", "draw", *dims)
            if name in structure.of_pool
            else (draws[PARAMETER + name], *dims)
            for name, dims in structure.layout.dimensions.items()
        }
        suspicions = scale_remarks(future, fitted, structure.title)
        terms = likelihood.in_currency(draws[POINTWISE], structure, target, data, fitted, run) if pointwise else None
        forecast = replace(
            samples.forecast(),
            future=future,
            remarks=[faults + suspicion + given.remarks[row] for suspicion, row in zip(suspicions, rows, strict=True)],
            groups=pool_names(pools) if pools else (),
            log_likelihood=terms,
            posterior=labelled_posterior(fitted, parameters, {"pool": list(pools)} if pools else None),
        )
        if len(rows) < len(triangles):
            forecast = merged(triangles, [Part(fitted, forecast)], run.chains, run.draws)
        return replace(forecast, unsupported=reasons)

    def _wanted(self) -> set[str]:
        """The arguments of the function and of its updates."""
        return set(arguments(self.function, ARRAYS)).union(*(arguments(f, OF_AN_UPDATE) for f in self.gibbs.values()))

    def _inspected(self, triangles: Triangles) -> tuple[Inputs, Structure]:
        given, pool = inputs(triangles, self._wanted()), self.pool if "pool" in self.model_fields_set else None
        return given, inspected(self.function, given, triangles.incremental.shape[1:], pool)
