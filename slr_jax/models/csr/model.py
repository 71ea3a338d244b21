"""Meyers' changing settlement rate model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from slr_jax.data.triangles.arrays import Amounts, Mask, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Samples, sample
from slr_jax.models.base import with_options
from slr_jax.models.editing.editable import EditableModel
from slr_jax.models.shared.effects import freedom, reach
from slr_jax.models.shared.heavy_tails import heavy_tail_remarks
from slr_jax.models.shared.lognormal_cells import LogNormalCells, fit_slots
from slr_jax.models.shared.premium import JUMP, REPLACED, UsablePremium, require_premium, usable_premium
from slr_jax.results.forecast import Forecast, by_triangle, labelled_posterior, remarked
from slr_jax.results.notes import cell_causes
from slr_jax.results.remarks import Remark, together
from slr_kernels.csr.data import MEYERS, Data, Normal, Priors
from slr_kernels.csr.sampler import ConjugateSampler, CsrSampler
from slr_kernels.editing.replaceable import EFFECT, Replaceable

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.editing.edit import Edit
    from slr_jax.models.joint import JointDistribution
    from slr_jax.models.statement import Statement

PLAN = Plan(warmup=200, thin=1 / 2)
STEPS_PER_FREEDOM = 10 / 36
"""In Meyers' 10 × 10 triangles, ten uniform priors on the a_j meet 36 degrees of freedom."""
DIMENSIONS = {"logelr": (), "alpha": ("origin",), "beta": ("development",), "gamma": (), "sigma": ("development",)}
GAMMA_SDS = 5
"""How many sds γ's prior must lie below 1, beyond which (1 − γ)^t has no meaning."""
NormalPrior = tuple[float, PositiveFloat]
FLOORED = Remark("floored", "cumulative raised to the floor at {cells}")


class Prepared(NamedTuple):
    data: Data
    usable: UsablePremium
    known: Mask
    """The cumulatives that the data hold."""
    raised: Mask
    """Those of them that were raised to the floor."""


class Csr(EditableModel):
    """Meyers' changing settlement rate: log-normal cumulatives whose development speeds up or slows down by origin."""

    name: ClassVar[str] = "csr"
    needs_float64: ClassVar[str] = ""
    presets: ClassVar[dict[str, dict[str, object]]] = {
        "paper": {"floor": 1.0, "floor_unit": "currency", "variance_prior": "uniform"}
    }

    preset: Literal["paper"] | None = Field(None, description="paper: Meyers' own floor and priors.")
    floor: float = Field(
        0.03, ge=0, description="Smaller cumulatives are raised to this before the fit. With 0, all must be positive."
    )
    floor_unit: Literal["typical", "currency"] = Field(
        "typical",
        description="typical: the floor is a share of the origin's premium times the triangle's paid loss ratio. "
        "currency: it is an amount.",
    )
    variance_prior: Literal["balanced", "uniform"] = Field(
        "balanced",
        description="uniform: Meyers' prior, which swamps a small triangle. balanced: the same at 10 × 10 or more, "
        "and weaker where there are fewer cells.",
    )
    logelr_prior: NormalPrior = Field(
        (*MEYERS.logelr,), description="Mean and sd of the normal prior on the first origin's log loss ratio."
    )
    alpha_prior: NormalPrior = Field((*MEYERS.alpha,), description="The same for each later origin's effect α.")
    beta_prior: NormalPrior = Field((*MEYERS.beta,), description="The same for each development's effect β.")
    gamma_prior: NormalPrior = Field((*MEYERS.gamma,), description="The same for the yearly change in speed γ.")
    step_prior: tuple[PositiveFloat, PositiveFloat] = Field(
        MEYERS.steps, description="The range of the uniform prior on each step a by which the variance falls."
    )

    @model_validator(mode="after")
    def _check_priors(self) -> Self:
        if self.step_prior[0] >= self.step_prior[1]:
            raise ValueError(f"step_prior={self.step_prior} is not a range. Give the lower end, then a higher one")
        if self.gamma_prior[0] + GAMMA_SDS * self.gamma_prior[1] > 1:
            raise ValueError(
                f"gamma_prior={self.gamma_prior} gives weight to γ above 1, where the model has no meaning. "
                f"Keep its mean at least {GAMMA_SDS} sds below 1"
            )
        return self

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.csr.model import changing_settlement_rate

        return with_options(changing_settlement_rate, priors=self._priors())

    def check(self, triangles: Triangles) -> None:
        require_premium(triangles, self.name)

    def screen(self, triangles: Triangles) -> list[str]:
        usable = usable_premium(triangles)
        known = triangles.known_cumulative & ~usable.dormant[:, :, None]
        blind = reach(triangles, known, usable.dormant, "cumulative").reasons
        positive = np.count_nonzero(triangles.cumulative > 0, axis=(1, 2))
        low = known & (triangles.cumulative <= 0) & (self.floor == 0)
        unfloored = cell_causes("the cumulative is not positive", low, triangles.periods)
        return [
            usable.reasons[row]
            or blind[row]
            or (
                "" if positive[row] else "no cumulative is positive: choose a model that takes recoveries, such as mack"
            )
            or (unfloored[row] and f"{unfloored[row]}: set a floor above 0")
            or ("" if spare > 0 else "too few cumulatives to estimate a variance: add origins, or choose another model")
            for row, spare in enumerate(freedom(known))
        ]

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        prepared = self._prepared(triangles)
        data, cells, priors = prepared.data, tuple(np.flatnonzero(triangles.future[0]).tolist()), self._priors()
        sampler = CsrSampler(cells, bool(data.gap.any())) if priors == MEYERS else ConjugateSampler(cells, priors)
        return _forecast(triangles, prepared, sample(sampler, data, triangles.labels, run, PLAN), run)

    @property
    def replaceable(self) -> Mapping[str, Replaceable]:
        from slr_kernels.csr.editing import REPLACEABLE

        return REPLACEABLE

    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        from slr_jax.models.editing.sampling import Stated, sampled
        from slr_kernels.csr.editing import CsrForm

        prepared = self._prepared(triangles)
        data, reached = prepared.data, np.asarray(prepared.data.reached) > 0
        followed = np.pad(reached.max(axis=1)[:, 1:], ((0, 0), (0, 1)))
        used = {"alpha": reached[:, :, 0] & (data.years != 0), "beta": followed, "sigma": followed.copy()}
        used["sigma"][:, -1] = True
        samples, remarks = sampled(
            edit, Stated(self._statement(data), CsrForm(self._priors()), data, used, steps=5), run
        )
        return remarked(_forecast(triangles, prepared, samples, run), remarks), samples.draws

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.statement import Coordinates, StatedJoint
        from slr_kernels.csr import coordinates

        data, usable, *_ = self._prepared(triangles)
        held = {
            "which cumulatives to raise to the floor": self.floor > 0,
            "which premiums to replace": any(
                remark.kind == REPLACED.kind for remarks in usable.remarks for remark in remarks
            )
            or _may_jump(usable),
        }
        reached = np.asarray(data.reached) > 0
        return StatedJoint(
            triangles,
            self._statement(data),
            Coordinates.of_each(coordinates.initial, partial(coordinates.constrained, self._priors()), data),
            by_triangle(DIMENSIONS),
            modelled=reached[:, :, :1] & reached.any(axis=1, keepdims=True),
            held_fixed=" and ".join(filter(held.get, held)),
        )

    def _statement(self, data: Data) -> "Statement":
        from slr_jax.models.statement import Statement

        return Statement(self.function, data._asdict(), observed=("y", "paid"))

    def _priors(self) -> Priors:
        logelr, alpha, beta = Normal(*self.logelr_prior), Normal(*self.alpha_prior), Normal(*self.beta_prior)
        return Priors(logelr, alpha, beta, Normal(*self.gamma_prior), self.step_prior)

    def _prepared(self, triangles: Triangles) -> Prepared:
        usable = usable_premium(triangles)
        known = triangles.known_cumulative & ~usable.dormant[:, :, None]
        floor = self.floor * (_typical(triangles, usable.premium) if self.floor_unit == "typical" else 1.0)
        raised = known & (triangles.cumulative < floor)
        data = self._data(triangles, np.where(raised, floor, triangles.cumulative), known, usable.premium)
        return Prepared(data, usable, known, raised)

    def _data(self, triangles: Triangles, cumulative: Amounts, known: Mask, premium: Amounts) -> Data:
        reached = up_to_last(known)
        y = np.log(np.where(known, cumulative, 1.0) / np.where(known, premium[:, :, None], 1.0))
        column_means = y.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        starts = np.asarray(triangles.periods.origin_starts)
        latest = np.take_along_axis(triangles.cumulative, reached.sum(axis=2, keepdims=True) - 1, axis=2)[:, :, 0]
        steps = reached.any(axis=1).sum(axis=1)
        tilt = np.maximum(steps - STEPS_PER_FREEDOM * freedom(known), 0)
        arrays = {
            "y": np.where(reached & ~known, column_means, y),
            "reached": reached.astype(float),
            "gap": reached & ~known,
            "years": (starts - starts[reached[:, :, 0].argmax(axis=1), None]) / 12,
            "premium": premium * reached[:, :, 0],
            "paid": np.where(reached[:, :, 0], latest, 0.0),
            "tilt": tilt * (self.variance_prior == "balanced"),
        }
        return Data._make(arrays[name] for name in Data._fields)


def _forecast(triangles: Triangles, prepared: Prepared, samples: Samples, run: Run) -> Forecast:
    (data, usable, known, raised), draws = prepared, samples.draws
    remarks = together(
        heavy_tail_remarks(draws["future"]),
        usable.remarks,
        reach(triangles, known, usable.dormant, "cumulative").remarks,
        FLOORED.at_cells(raised, triangles.periods),
    )
    return replace(
        samples.forecast(),
        remarks=remarks,
        posterior=labelled_posterior(triangles, {name: (draws[name], *dims) for name, dims in DIMENSIONS.items()}),
        **fit_slots(triangles, known & ~raised, run, lambda row, kept: _cells(triangles, data, draws, row, kept)),
    )


def _may_jump(usable: UsablePremium) -> bool:
    """Whether other losses could have a premium replaced."""
    before, after = usable.premium[:, :-1], usable.premium[:, 1:]
    opened = np.cumsum(before, axis=1) > 0
    return bool(np.any(opened & (np.maximum(before, after) > JUMP * np.minimum(before, after))))


def _typical(triangles: Triangles, premium: Amounts) -> Amounts:
    """Each origin's premium times the triangle's paid loss ratio, taking each origin at its highest cumulative."""
    highest = np.nanmax(triangles.cumulative, axis=2, initial=0.0)
    return premium[:, :, None] * (highest.sum(axis=1) / premium.sum(axis=1))[:, None, None]


def _cells(triangles: Triangles, data: Data, draws: Draws, row: int, kept: slice) -> LogNormalCells:
    """An increment is a log-normal cumulative less the known one before it."""
    logelr, alpha, beta, gamma, sigma = (draws[name][row, :, kept].astype(float) for name in DIMENSIONS)
    level = np.log(np.where(data.premium[row] > 0, data.premium[row], 1)) + logelr[..., None] + alpha
    speed = (1 - gamma[..., None]) ** data.years[row]
    mean = level[..., None] + speed[..., None] * beta[..., None, :]
    mean += draws[EFFECT][row, :, kept] if EFFECT in draws else 0
    return LogNormalCells(triangles.cumulative[row], mean, sigma[..., None, :])
