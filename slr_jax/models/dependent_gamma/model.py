"""The options of the dependent gamma model, and the way from triangles to its kernel."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from slr_jax.data.triangles.arrays import Rows, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model, with_options
from slr_jax.models.dependent_gamma import outputs, pooling
from slr_jax.models.dependent_gamma.outputs import on_own_scale
from slr_jax.models.dependent_gamma.preparation import Prepared, prepare
from slr_jax.models.editing.editable import EditableModel
from slr_jax.models.shared.pools import Pooling, dated
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark
from slr_kernels.dependent_gamma.data import Lags
from slr_kernels.editing.replaceable import Replaceable

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.editing.edit import Edit
    from slr_jax.models.joint import JointDistribution

GammaPrior = tuple[PositiveFloat, PositiveFloat]
TREND_KEPT = Remark(
    "trend_kept", "α and β keep the effect's level and steady trends, so the data say nothing of those", "description"
)
TREND_FROM_PRIORS = Remark(
    "trend_from_priors",
    "the priors on α and β set any steady trend in the effect, which can move the reserve: compare it with no effect",
    "description",
)


class DependentGamma(EditableModel):
    """Gamma increments tied across developments by latent counts, pooled over a line (Nieto-Barajas and Targino)."""

    name: ClassVar[str] = "dependent-gamma"
    needs_float64: ClassVar[str] = ""
    prefers_float32: ClassVar[bool] = True
    pooled: ClassVar[bool] = True
    reported: ClassVar[tuple[str, ...]] = (*outputs.AXES, *outputs.HYPERPARAMETERS)
    presets: ClassVar[dict[str, dict[str, object]]] = {
        "paper": {
            "order": 1,
            "power": 0.5,
            "unit": 1000.0,
            "floor": 1.0,
            "alpha_prior": (1.0, 1.0),
            "beta_prior": (1.0, 1.0),
            "gamma_prior": (10.0, 10.0),
            "pool_steps": 200,
        }
    }

    preset: Literal["paper"] | None = Field(None, description="paper: the settings of the source paper.")
    order: int | None = Field(
        1, ge=0, description="How many earlier developments each cell depends on; none is the independent model, γ = 0."
    )
    season: int = Field(1, ge=1, description="The distance between those developments, in periods.")
    pool: Literal["line", "all", "none"] = Field("line", description="Which triangles share a hierarchy.")
    power: float = Field(1.0, ge=0.25, le=2, description="The model is fitted to (increment / unit) ** power.")
    unit: PositiveFloat | None = Field(None, description="An amount of currency; none follows each triangle's size.")
    floor: PositiveFloat | None = Field(None, description="Raise smaller increments to this; none censors instead.")
    alpha_prior: GammaPrior = Field((1.0, 1.0), description="Shape and rate of the prior on both hyperparameters of α.")
    beta_prior: GammaPrior = Field((3.0, 0.1), description="The same for β.")
    gamma_prior: GammaPrior = Field((10.0, 10.0), description="The same for γ.")
    beta_shape: PositiveFloat | None = Field(
        5.0, description="With unit=none, holds the shape of β across a pool here; none learns it."
    )
    beta_centre: PositiveFloat = Field(
        50.0, description="With unit=none, the prior centres each β on this over the root of its column's mean."
    )
    pool_steps: int = Field(
        0,
        ge=0,
        le=1024,
        description="Leapfrog steps of a trajectory that moves a whole pool of 2 to 16 triangles, for the sake of γ "
        "and ρ. The posterior is the same.",
    )
    pointwise: Literal["conditional", "summed"] = Field(
        "conditional",
        description="The pointwise likelihood: given the counts, as in JAGS, or with each cell's own count summed out, "
        "which suits leave-one-out better.",
    )
    hpd_level: float = Field(
        0.95, gt=0, lt=1, description="The probability that each HPD interval of the tables holds."
    )

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.dependent_gamma.model import dependent_gamma

        return with_options(dependent_gamma, order=self.order, season=self.season, power=self.power)

    def simulate(self, alpha: ArrayLike, beta: ArrayLike, gamma: ArrayLike, *, seed: int = 0) -> Triangles:
        """Triangles drawn from given parameters. To copy the shapes and scales of real ones, use `slr.simulate`.

        Args:
            alpha: α by (triangle, origin).
            beta: β by (triangle, development), or by development for every triangle.
            gamma: γ, in the same way. The independent model does not read it.
            seed: The same seed gives the same triangles.

        Returns:
            Triangles valued at the end of their last origin, whose later cells are outcomes. Amounts are `unit` (or 1)
            times the model's draws to the power 1 / `power`.
        """
        from slr_jax.models.dependent_gamma.simulation import simulated_triangles

        return simulated_triangles(self.function, alpha, beta, gamma, self.unit or 1.0, self._lags.counted, seed)

    def check(self, triangles: Triangles) -> None:
        longest = int(spans(triangles)[:, 2].max())
        if self._reach >= longest:
            raise InputError(f"No triangle is long enough: {self._too_short(longest)}.")

    def screen(self, triangles: Triangles) -> list[str]:
        paying = (triangles.incremental > 0).sum(axis=(1, 2))
        return [
            self._too_short(developments)
            if self._reach >= developments
            else ("" if positive else "no increment is positive, and a gamma model needs one: try mack or auto")
            for developments, positive in zip(spans(triangles)[:, 2], paying, strict=True)
        ]

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> tuple[Triangles, Model] | None:
        if self.pool != "all":
            return replace(triangles, lines=dated(triangles.lines, valuations)), self
        return replace(triangles, lines=dated([""] * len(triangles), valuations)), self.model_copy(
            update={"pool": "line"}
        )

    def own_scale(self) -> dict[str, object]:
        """A unit that follows size rests on the pool's pattern."""
        return {"power": self.power, "unit": self.unit, "floor": self.floor, "pool": None if self.unit else self.pool}

    def on_own_scale(self, triangles: Triangles, forecast: Forecast) -> tuple[Triangles, Forecast]:
        return on_own_scale(triangles, forecast, self._lags, self.power, self.floor)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        prepared, packed = self._prepared(triangles)
        sampler = pooling.sampler_of(prepared, packed, run, self.pool_steps)
        samples = pooling.sampled(triangles, prepared, sampler, packed.data, run)
        return outputs.forecast_from(samples, triangles, prepared, self._lags, self.hpd_level, self.pointwise)

    @property
    def replaceable(self) -> Mapping[str, Replaceable]:
        names = ("alpha", "beta", "gamma")[: 2 + self._lags.counted]
        return {name: Replaceable(outputs.AXES[name], True, (name, f"{name}_shape", f"{name}_rate")) for name in names}

    @property
    def own_pooling(self) -> Pooling:
        return self.pool

    @property
    def keeps_trend(self) -> bool:
        """A unit that follows size, and the priors' centres, come from the cells with the effect still in them."""
        return self.unit is None

    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        from slr_jax.models.numpyro_model.sampling import members_of
        from slr_kernels.dependent_gamma.editing import EditedSampler

        prepared, packed = self._prepared(triangles)
        sampler = EditedSampler.of(pooling.sampler_of(prepared, packed, run), edit.additions)
        local = packed.data.local._replace(member=members_of(edit.given.arrays, None, prepared.pools))
        samples = pooling.sampled(triangles, prepared, sampler, packed.data._replace(local=local), run)
        forecast = outputs.forecast_from(samples, triangles, prepared, self._lags, self.hpd_level, self.pointwise)
        trend = TREND_KEPT if self.keeps_trend else TREND_FROM_PRIORS
        return remarked(forecast, trend.where([edit.additions.has_effect] * len(triangles))), samples.draws

    def own_pools(self, triangles: Triangles) -> dict[str, Rows]:
        return prepare(triangles, self.power, self.unit, self.floor, self.pool).pools

    def kinds(self, triangles: Triangles) -> Sequence[Hashable]:
        """Its sampler takes any shapes together."""
        return [None] * len(triangles)

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.dependent_gamma.joint import joint_of

        return joint_of(self.function, triangles, *self._prepared(triangles), floored=self.floor is not None)

    @property
    def _lags(self) -> Lags:
        return Lags.of(self.order, self.season)

    @property
    def _reach(self) -> int:
        return self._lags.order * self.season

    def _prepared(self, triangles: Triangles) -> tuple[Prepared, pooling.Packed]:
        prepared = prepare(triangles, self.power, self.unit, self.floor, self.pool)
        hyperprior = np.array([self.alpha_prior, self.beta_prior, self.gamma_prior])
        priors = pooling.Priors(hyperprior, self.beta_shape, self.beta_centre)
        return prepared, pooling.packed(triangles, prepared, self._lags, priors)

    def _too_short(self, developments: int) -> str:
        season = f" with season={self.season}" if self.season > 1 else ""
        needed = self._reach + 1
        return f"order={self.order}{season} needs {needed} development periods, not {developments}; lower the order"
