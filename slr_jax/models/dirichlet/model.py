"""The Dirichlet model's options, and the way from them to a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator
from scipy.special import ndtr

from slr_jax.data.datasets.schedule_p import NaicLine
from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import with_options
from slr_jax.models.chain_ladder.by_origin import ByOrigin, one_or_by_origin
from slr_jax.models.dirichlet import expectations, inference, tables
from slr_jax.models.dirichlet.cells import RESIDUE
from slr_jax.models.editing.editable import EditableModel
from slr_jax.models.shared.heavy_tails import heavy_tail_remarks
from slr_jax.models.shared.premium import require_premium, usable_premium
from slr_jax.results.forecast import Forecast, by_triangle, labelled_posterior
from slr_jax.results.remarks import Remark, Remarks, none_for, together
from slr_jax.results.sense.slips import GivenFigures
from slr_kernels.dirichlet.data import (
    DECAY,
    FIRST_SHAPE_MEAN,
    FIRST_SHAPE_SD,
    FLAT_MEAN,
    SLACK_SD,
    STEP_SD,
    Data,
    Hyperparameters,
    Prior,
)
from slr_kernels.dirichlet.fast import Posterior
from slr_kernels.dirichlet.sampler import DirichletSampler
from slr_kernels.editing.replaceable import Replaceable

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.editing.edit import Edit
    from slr_jax.models.joint import JointDistribution
    from slr_jax.models.statement import Statement

Normal = tuple[float, PositiveFloat]
Listed = BeforeValidator(lambda value: value if value is None or np.ndim(value) else (value,))
_NOTHING_POSITIVE = "no origin has a positive paid to date: use lognormal, which takes negative payments"
_PRIOR_OF_OPTION = {"loss_ratio": "loss-ratio", "factors": "industry", "line": "industry"}
_SHAPES_OF_OPTION = {"first_shape_prior": "smooth", "decay_prior": "smooth", "shape_mean": "flat"}

DIMENSIONS = {"a": ("development",), "b": (), "phi": ("origin",)}
NO_BAND = Remark("no_band", "the prior expects nothing unpaid, so is left out, for origin {origins}")
SMALL_SHAPE, RARE = 0.5, 1e-3
"""A smaller shape gives cells that round to zero. Calibration cannot see them if the prior makes it this rare."""


class Dirichlet(EditableModel):
    """Scaled Dirichlet loss ratios, whose reserve blends the chain ladder with the expected loss (Sriram and Shi)."""

    name: ClassVar[str] = "dirichlet"
    needs_float64: ClassVar[str] = ""
    prefers_float32: ClassVar[bool] = True
    presets: ClassVar[dict[str, dict[str, object]]] = {"paper": {"constrained": True, "shapes": "flat"}}

    preset: Literal["paper"] | None = Field(None, description="paper: constrained, with a flat prior on the shapes.")
    method: Literal["bayes", "mle"] = Field(
        "bayes", description="bayes samples the posterior; mle maximises the likelihood and bootstraps."
    )
    constrained: bool = Field(False, description="Require b ≥ a0, so that the variance of paid losses grows with age.")
    shapes: Literal["smooth", "flat"] = Field(
        "smooth", description="The prior on the shapes a: a weak random walk in their logarithms, or nearly flat."
    )
    prior: Literal["hierarchical", "loss-ratio", "industry", "clark"] = Field(
        "hierarchical", description="Where each origin's expected unpaid loss comes from; hierarchical expects nothing."
    )
    width: float = Field(0.5, gt=0, lt=1, description="Half-width of the band about the expected unpaid: 0.1 is ±10 %.")
    loss_ratio: Annotated[tuple[PositiveFloat, ...] | ByOrigin | None, Listed] = Field(
        None, description="Expected ultimate loss ratio, for all origins or for each. Implies prior=loss-ratio."
    )
    factors: Annotated[tuple[PositiveFloat, ...] | None, Listed] = Field(
        None, description="Your industry's age-to-age factors, from development 1 to 2 onward. Implies prior=industry."
    )
    line: NaicLine | None = Field(
        None, description="The NAIC line to pool for factors, if not the triangle's own. Implies prior=industry."
    )
    first_shape_prior: Normal = Field(
        (FIRST_SHAPE_MEAN, FIRST_SHAPE_SD), description="Mean and sd of ln a_1, with shapes=smooth."
    )
    decay_prior: Normal = Field(
        (DECAY, STEP_SD),
        description="The mean fall of ln a over all n developments, and the sd of each step, with shapes=smooth.",
    )
    shape_mean: PositiveFloat = Field(
        FLAT_MEAN, description="The mean of each shape's exponential prior, with shapes=flat."
    )
    slack_prior: Normal = Field(
        (0.0, SLACK_SD), description="Mean and sd of ln r, where a0 r is how far b lies above its bound."
    )
    cap_mean: PositiveFloat | None = Field(
        None, description="Prior mean of the cap on expected ultimate loss ratios; none takes the largest paid one."
    )

    @field_validator("loss_ratio", mode="before")
    @classmethod
    def _keep_origins(cls, given: object) -> object:
        return one_or_by_origin(given) if isinstance(given, Mapping | pd.Series | pd.DataFrame) else given

    @model_validator(mode="before")
    @classmethod
    def _imply_prior(cls, options: dict[str, object]) -> dict[str, object]:
        implied = [prior for option, prior in _PRIOR_OF_OPTION.items() if options.get(option) is not None]
        return {"prior": implied[0]} | options if implied else options

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for option, prior in _PRIOR_OF_OPTION.items():
            if getattr(self, option) is not None and self.prior != prior:
                raise ValueError(f"{option} belongs to prior={prior}, not prior={self.prior}. Keep one of them")
        if self.factors is not None and self.line is not None:
            raise ValueError("factors and line are two sources of industry factors. Keep one of them")
        if self.prior == "loss-ratio" and self.loss_ratio is None:
            raise ValueError("prior=loss-ratio needs the ratio. Set loss_ratio, as in loss_ratio=0.7")
        if self.prior != "hierarchical" and self.method == "mle":
            raise ValueError(f"maximum likelihood takes no prior. Use method=bayes with prior={self.prior}")
        if self.prior == "hierarchical" and self._changed("width"):
            raise ValueError("width is that of an informative prior. Set prior, loss_ratio, factors or line too")
        for option in filter(self._changed, (*_SHAPES_OF_OPTION, "slack_prior", "cap_mean")):
            if self.method == "mle":
                raise ValueError(f"maximum likelihood takes no prior. Use method=bayes with {option}")
            if (shapes := _SHAPES_OF_OPTION.get(option, self.shapes)) != self.shapes:
                raise ValueError(f"{option} belongs to shapes={shapes}, not shapes={self.shapes}. Keep one of them")
        return self

    def _changed(self, option: str) -> bool:
        return getattr(self, option) != type(self).model_fields[option].default

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.dirichlet.model import dirichlet

        if self.method == "mle":
            raise InputError("dirichlet with method=mle has no prior and samples no posterior. Use method=bayes.")
        flat = self.shapes == "flat"
        return with_options(
            dirichlet, hyper=self._posterior.hyper, flat=flat, constrained=self.constrained, width=self.width
        )

    def check(self, triangles: Triangles) -> None:
        require_premium(triangles, self.name)
        if all(reasons := self._without_prior(triangles)):
            raise InputError(f"dirichlet cannot give {triangles.labels[0]} its prior, since {reasons[0]}.")

    def why_float64(self) -> str:
        return "method=mle is fitted to a tolerance finer than float32 can hold" if self.method == "mle" else ""

    def screen(self, triangles: Triangles) -> list[str]:
        unpaid = ["" if (latest > 0).any() else _NOTHING_POSITIVE for latest in triangles.latest]
        causes = zip(usable_premium(triangles).reasons, unpaid, self._without_prior(triangles), strict=True)
        return [next(filter(None, reasons), "") for reasons in causes]

    def given_figures(self, triangles: Triangles) -> GivenFigures:
        if self.loss_ratio is not None:
            return GivenFigures(loss_ratios=expectations.given_loss_ratios(triangles, self.loss_ratio))
        factors = np.full((len(triangles), triangles.periods.developments - 1), np.nan)
        given = (self.factors or ())[: factors.shape[1]]
        factors[:, : len(given)] = given
        return GivenFigures(factors=factors)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        premium, _, on_premium, _ = usable_premium(triangles)
        batch = inference.prepared(triangles, premium, run)
        unpaid, on_prior = self._bands(triangles, premium, np.asarray(batch.blocks.known), run)
        if self.method == "mle":
            result = inference.by_likelihood(batch, self.constrained, run)
        else:
            sampler = DirichletSampler(self._posterior, batch.cells)
            result = inference.by_sampling(sampler, self._data(batch, unpaid), batch.labels, run)
        a, b, phi = result.draws
        named = {"a": (a, "development"), "b": (b,), "phi": (phi, "origin")}
        return replace(
            result.forecast,
            remarks=together(on_premium, batch.remarks, on_prior, heavy_tail_remarks(result.forecast.future)),
            posterior=labelled_posterior(triangles, named if result.cap is None else named | {"cap": (result.cap,)}),
            **tables.described(triangles, batch, result),
        )

    @property
    def replaceable(self) -> Mapping[str, Replaceable]:
        """A band is already a prior on φ."""
        from slr_kernels.dirichlet.editing import REPLACEABLE

        if self.method == "mle":
            raise InputError("dirichlet with method=mle has no priors or posterior to edit. Use method=bayes.")
        return {name: prior for name, prior in REPLACEABLE.items() if name != "phi" or not self._posterior.banded}

    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        """The tables explain a reserve by the parameters alone, so an edited model has none."""
        from slr_jax.models.editing.sampling import Stated, sampled
        from slr_kernels.dirichlet.editing import DirichletForm

        premium, _, on_premium, _ = usable_premium(triangles)
        batch = inference.prepared(triangles, premium, run)
        unpaid, on_prior = self._bands(triangles, premium, np.asarray(batch.blocks.known), run)
        data, used = self._data(batch, unpaid), {"phi": np.asarray(batch.book.paid) > 0}
        stated = Stated(
            self._statement(batch, data), DirichletForm(self._posterior), (data, batch.ratios), used, steps=5
        )
        samples, on_edit = sampled(edit, stated, run)
        draws = samples.draws
        remarks = together(on_premium, batch.remarks, on_prior, heavy_tail_remarks(draws["future"]), on_edit)
        posterior = labelled_posterior(
            triangles, {name: (draws[name], *axes) for name, axes in DIMENSIONS.items()} | {"cap": (draws["cap"],)}
        )
        return replace(samples.forecast(), remarks=remarks, posterior=posterior), draws

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.statement import Coordinates, StatedJoint
        from slr_kernels.dirichlet import coordinates

        premium, run = usable_premium(triangles).premium, Run()
        batch = inference.prepared(triangles, premium, run)
        unpaid, _ = self._bands(triangles, premium, np.asarray(batch.blocks.known), run)
        data, posterior = self._data(batch, unpaid), self._posterior
        held = {
            "the prior mean of the cap": self.cap_mean is None,
            "each origin's band": posterior.banded,
            "the mended premiums": ((premium > 0) & (premium != triangles.premium)).any(),
            "the size below which a zero is censored": self._chance_of_a_small_shape(triangles) > RARE,
        }
        return StatedJoint(
            triangles,
            self._statement(batch, data),
            Coordinates.of_each(
                partial(coordinates.initial, posterior), partial(coordinates.constrained, posterior), data
            ),
            by_triangle(DIMENSIONS),
            modelled=np.broadcast_to(premium[:, :, None] > 0, triangles.future.shape),
            derived=("cap",),
            held_fixed=" and ".join(what for what, applies in held.items() if applies),
        )

    def _statement(self, batch: inference.Prepared, data: Data) -> "Statement":
        from slr_jax.models.statement import Statement

        arrays = {"ratios": batch.ratios, "blocks": batch.blocks, "book": batch.book}
        arrays |= {"cap_mean": data.prior.cap_mean, "unpaid": data.prior.unpaid}
        return Statement(self.function, arrays, observed=("ratios",))

    @property
    def _posterior(self) -> Posterior:
        hyper = Hyperparameters(*self.first_shape_prior, *self.decay_prior, self.shape_mean, *self.slack_prior)
        return Posterior(self.prior != "hierarchical", hyper)

    def _data(self, batch: inference.Prepared, unpaid: Amounts) -> Data:
        """`unpaid` is the middle of each origin's band as a loss ratio, or 0."""
        constrained, flat, width = (
            np.full(len(unpaid), value) for value in (self.constrained, self.shapes == "flat", self.width)
        )
        cap_mean = batch.book.paid.max(axis=1) if self.cap_mean is None else np.full(len(unpaid), self.cap_mean)
        prior = Prior._make((constrained, flat, cap_mean, unpaid, width))
        return Data(batch.blocks, batch.evidence, batch.book, prior, batch.start)

    def _chance_of_a_small_shape(self, triangles: Triangles) -> float:
        """Under the prior, in the development where it is greatest."""
        hyper, steps = self._posterior.hyper, np.arange(triangles.periods.developments)
        if self.shapes == "flat":
            return -np.expm1(-SMALL_SHAPE / hyper.flat_mean)
        mean = hyper.first_mean - hyper.decay * steps / len(steps)
        return ndtr((np.log(SMALL_SHAPE) - mean) / np.sqrt(hyper.first_sd**2 + steps * hyper.step_sd**2)).max()

    def _without_prior(self, triangles: Triangles) -> list[str]:
        """Why the informative prior cannot be had for each triangle, or ""."""
        if self.loss_ratio is not None:
            return expectations.without_enough_ratios(triangles, self.loss_ratio)
        if self.factors is not None:
            return expectations.without_enough_factors(triangles, len(self.factors))
        if self.prior == "industry":
            return expectations.without_industry_factors(triangles, self.line)
        return [""] * len(triangles)

    def _bands(self, triangles: Triangles, premium: Amounts, known: Mask, run: Run) -> tuple[Amounts, list[Remarks]]:
        """The unpaid loss ratio that each origin's band is about, or 0, and remarks on the origins left without one."""
        if self.prior == "hierarchical":
            return np.zeros_like(premium), none_for(len(triangles))
        if self.loss_ratio is not None:
            unpaid = expectations.from_loss_ratios(triangles, premium, self.loss_ratio)
        elif self.factors is not None:
            unpaid = expectations.from_factors(triangles, known, np.array([self.factors]))
        elif self.prior == "industry":
            unpaid = expectations.from_factors(triangles, known, expectations.industry_factors(triangles, self.line))
        else:
            unpaid = expectations.from_clark(triangles, run)
        open_origins = triangles.future.any(axis=2) & (premium > 0)
        banded = open_origins & (unpaid > RESIDUE * np.abs(triangles.latest))
        remarks = NO_BAND.at_origins(open_origins & ~banded, triangles.periods)
        return np.divide(unpaid, premium, out=np.zeros_like(premium), where=banded), remarks
