"""De Alba's three-parameter log-normal model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple

import jax
import numpy as np
from pydantic import Field, PositiveFloat

from slr_jax.data.triangles.arrays import Amounts, Mask, own_origins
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
from slr_jax.models.shared.premium import usable_premium
from slr_jax.results.forecast import Floats, Forecast, by_triangle, labelled_posterior, remarked
from slr_jax.results.remarks import Remark, Remarks, together
from slr_kernels.backend.two_way import Design
from slr_kernels.editing.replaceable import EFFECT, Replaceable
from slr_kernels.lognormal.data import Data, Gamma, Priors
from slr_kernels.lognormal.sampler import LogNormalSampler

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.editing.edit import Edit
    from slr_jax.models.joint import JointDistribution
    from slr_jax.models.statement import Statement

PLAN = Plan(warmup=200, thin=1 / 2)
DEFAULT_MARGIN = 0.01
LEAST_SHAPE = 0.5
"""A gamma prior of a smaller shape has so much mass near zero that draws of δ, or of the cells, often overflow."""
VAGUE = Gamma(0.001, 0.001)
PRIORS = {
    "paper": Priors(VAGUE, Gamma(2.5, 0.001), 0.1, Gamma(0.1, 0.1), VAGUE),
    "scaled": Priors(Gamma(2.0, 2.0), Gamma(2.0, 2.0), 20.0, Gamma(2.0, 2.0), VAGUE),
}
DIMENSIONS = {"delta": (), "mu": (), "alpha": ("origin",), "beta": ("development",), "sigma": ()}
GammaPrior = tuple[PositiveFloat, PositiveFloat]
FORCED_MARGIN = Remark(
    "margin", f"no single cell is the most negative, so margin={DEFAULT_MARGIN} was used", "description"
)


class Prepared(NamedTuple):
    data: Data
    unit: Amounts
    """That of the data, in the user's currency."""
    pareto_bound: Amounts
    """c, in that unit. The data's least shift is larger where a cell rules c out."""
    modelled: Mask
    """The past cells of origins that are not dormant, and the future cells that have a reserve."""
    remarks: list[Remarks]


class LogNormal(EditableModel):
    """De Alba's three-parameter log-normal: increments plus a shift are log-normal, so negative cells are data."""

    name: ClassVar[str] = "lognormal"
    needs_float64: ClassVar[str] = ""
    presets: ClassVar[dict[str, dict[str, object]]] = {"paper": {"margin": 0.0, "priors": "paper"}}

    preset: Literal["paper"] | None = Field(None, description="paper: de Alba's own priors and least shift.")
    margin: float = Field(
        DEFAULT_MARGIN,
        ge=0,
        le=1000,
        description="How far the least shift lies beyond the most negative cell, as a share of the mean absolute cell.",
    )
    priors: Literal["scaled", "paper"] = Field(
        "scaled", description="scaled: in units of the mean absolute cell. paper: de Alba's, in the data's currency."
    )
    unit: PositiveFloat | None = Field(
        None, description="The amount of currency on whose logarithm μ's prior is centred; none follows `priors`."
    )
    least_shift: PositiveFloat | None = Field(
        None, description="Lower bound c of the shift's Pareto prior, in currency; none works it out from `margin`."
    )
    index_prior: GammaPrior | None = Field(
        None, description="Shape and rate of the gamma prior on the Pareto index a; none follows `priors`."
    )
    nu_prior: GammaPrior | None = Field(None, description="The same for ν, the shape of the prior on 1/σ².")
    lambda_prior: tuple[Annotated[int, Field(ge=1, le=20)], PositiveFloat] | None = Field(
        None, description="The same for λ, the rate of the prior on 1/σ². The shape is a whole number up to 20."
    )
    mu_precision_prior: GammaPrior | None = Field(None, description="The same for the precision of μ.")
    effect_precision_prior: GammaPrior | None = Field(
        None, description="The same for the precision of the α, and for that of the β."
    )

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.lognormal.model import shifted_log_normal

        return with_options(shifted_log_normal, priors=self._priors(), lambda_shape=self._lambda_shape)

    def screen(self, triangles: Triangles) -> list[str]:
        dormant = _dormant(triangles)
        known = triangles.known_incremental & ~dormant[:, :, None]
        moving = np.count_nonzero(np.where(known, triangles.incremental, 0), axis=(1, 2))
        blind = reach(triangles, known, dormant, "increment").reasons
        return [
            blind[row]
            or ("" if moving[row] else "every known increment is zero: fill the gaps, or choose another model")
            or ("" if spare > 0 else "too few increments to estimate a variance: add origins, or choose another model")
            for row, spare in enumerate(freedom(known))
        ]

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        prepared = self._prepared(triangles)
        sampler = LogNormalSampler(tuple(np.flatnonzero(triangles.future[0]).tolist()), self._lambda_shape)
        samples, unit = sample(sampler, prepared.data, triangles.labels, run, PLAN), prepared.unit
        samples.draws["delta"] *= unit[:, None, None]
        samples.draws["mu"] += np.log(unit)[:, None, None]
        return _forecast(triangles, prepared, samples, samples.draws["monitored"][..., 0], run)

    @property
    def replaceable(self) -> Mapping[str, Replaceable]:
        from slr_kernels.lognormal.editing import REPLACEABLE

        return REPLACEABLE

    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        from slr_jax.models.editing.sampling import Stated, sampled
        from slr_kernels.lognormal.editing import LogNormalForm

        prepared = self._prepared(triangles)
        data, design = (prepared.data, prepared.unit), prepared.data.design
        used = {"alpha": np.asarray(design.first) == 0, "beta": np.asarray(design.free) > 0}
        samples, remarks = sampled(edit, Stated(self._statement(prepared), LogNormalForm(), data, used, steps=5), run)
        draws = samples.draws
        draws["future"] *= prepared.data.unit[:, None, None] > 0
        return remarked(_forecast(triangles, prepared, samples, draws["log_excess"], run), remarks), draws

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.statement import Coordinates, StatedJoint
        from slr_kernels.lognormal import coordinates

        held = {"the unit": self.unit is None and self.priors == "scaled", "the least shift": self.least_shift is None}
        data, unit, _, modelled, _ = prepared = self._prepared(triangles)
        return StatedJoint(
            triangles,
            self._statement(prepared),
            Coordinates.of_each(coordinates.initial, coordinates.constrained, (data, unit)),  # type: ignore[arg-type]
            by_triangle(DIMENSIONS),
            modelled,
            held_fixed=" and ".join(filter(held.get, held)),
            no_prior=self._why_no_prior(),
        )

    def _statement(self, prepared: Prepared) -> "Statement":
        from slr_jax.models.statement import Statement

        data, unit, pareto_bound, *_ = prepared
        incremental = data.increments * unit[:, None, None]
        arrays = {"incremental": incremental, "design": data.design, "c": pareto_bound * unit, "unit": unit}
        return Statement(self.function, arrays, unchecked=("delta",))

    @property
    def _lambda_shape(self) -> int:
        return self.lambda_prior[0] if self.lambda_prior else 2

    def _why_no_prior(self) -> str:
        priors = self._priors()
        options = {
            "index_prior": priors.pareto,
            "nu_prior": priors.nu,
            "mu_precision_prior": priors.mu_precision,
            "effect_precision_prior": priors.effect_precision,
        }
        if not (vague := [name for name, prior in options.items() if prior.shape < LEAST_SHAPE]):
            return ""
        return (
            f"lognormal's prior is too vague to draw from: its amounts overflow. Give {' and '.join(vague)} "
            f"a shape of at least {LEAST_SHAPE}, as in {vague[0]}=(10, 10), or simulate from a fit."
        )

    def _priors(self) -> Priors:
        named = PRIORS[self.priors]
        return Priors(
            Gamma(*self.index_prior or named.pareto),
            Gamma(*self.nu_prior or named.nu),
            self.lambda_prior[1] if self.lambda_prior else named.lambda_rate,
            Gamma(*self.mu_precision_prior or named.mu_precision),
            Gamma(*self.effect_precision_prior or named.effect_precision),
        )

    def _prepared(self, triangles: Triangles) -> Prepared:
        dormant = _dormant(triangles)
        known = triangles.known_incremental & ~dormant[:, :, None]
        reached = reach(triangles, known, dormant, "increment")
        increments = np.where(known, triangles.incremental, 0.0)
        size = np.abs(increments).sum(axis=(1, 2)) / known.sum(axis=(1, 2))
        unit = size if self.unit is None and self.priors == "scaled" else np.full_like(size, self.unit or 1)
        least_shift, forced = self._least_shift(increments, size)
        bound = least_shift if self.least_shift is None else np.full_like(size, self.least_shift)
        priors = jax.tree.map(lambda value: np.full(len(triangles), value), self._priors())
        # Where a cell rules out the smallest shifts, what is left of their prior is of the same family.
        index = priors.pareto._replace(rate=priors.pareto.rate + np.log(least_shift / bound))
        data = Data(
            increments / unit[:, None, None],
            _design(known),
            least_shift / unit,
            unit[:, None] * reached.cells[:, triangles.future[0]],
            priors._replace(pareto=index),
        )
        modelled = np.where(triangles.future, reached.cells, ~dormant[:, :, None])
        return Prepared(data, unit, bound / unit, modelled, together(FORCED_MARGIN.where(forced), reached.remarks))

    def _least_shift(self, increments: Amounts, size: Amounts) -> tuple[Amounts, Mask]:
        """The least δ, and where it needs a margin that was not asked for.

        With none, c is not positive unless a cell is negative, and δ has no proper posterior if two tie for the least.
        """
        least = np.minimum(increments.min(axis=(1, 2)), 0)
        tied = np.isclose(increments, least[:, None, None], rtol=1e-9, atol=0).sum(axis=(1, 2)) > 1
        if self.least_shift is None:
            forced = (self.margin == 0) & (tied | (least == 0))
            shift = self.margin * size - least
        else:
            forced = tied & (self.least_shift <= -least)
            shift = np.maximum(self.least_shift, -least)
        return np.where(forced, DEFAULT_MARGIN * size - least, shift), forced


def _dormant(triangles: Triangles) -> Mask:
    """Origins with no business. This model needs no premium, and where none is stated a row of zeros is data."""
    return usable_premium(triangles).dormant & ~(own_origins(triangles) & np.isnan(triangles.premium))


def _design(known: Mask) -> Design:
    origins, developments = known.any(axis=2), known.any(axis=1)
    first = origins & (origins.cumsum(axis=1) == 1)
    free = developments & (developments.cumsum(axis=1) > 1)
    return jax.tree.map(lambda mask: mask.astype(float), Design._make((known, first, free)))


def _forecast(triangles: Triangles, prepared: Prepared, samples: Samples, log_excess: Floats, run: Run) -> Forecast:
    """δ is worked out again from its `log_excess`, since float32 may not tell it from c."""
    (data, unit, _, _, remarks), draws = prepared, samples.draws

    def cells(row: int, kept: slice) -> LogNormalCells:
        mu, alpha, beta, sigma = (draws[name][row, :, kept].astype(float) for name in ("mu", "alpha", "beta", "sigma"))
        least_shift = unit[row] * data.least_shift[row]
        excess = least_shift * np.exp(log_excess[row, :, kept, None, None].astype(float))
        mean = (mu[..., None] + alpha)[..., None] + beta[..., None, :]
        mean += draws[EFFECT][row, :, kept] if EFFECT in draws else 0
        return LogNormalCells(unit[row] * data.increments[row] + least_shift + excess, mean, sigma[..., None, None])

    return replace(
        samples.forecast(),
        remarks=together(heavy_tail_remarks(draws["future"]), remarks),
        posterior=labelled_posterior(triangles, {name: (draws[name], *dims) for name, dims in DIMENSIONS.items()}),
        **fit_slots(triangles, np.asarray(data.design.known, bool), run, cells),
    )
