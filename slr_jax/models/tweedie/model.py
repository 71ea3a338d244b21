"""The model's options, and the way from triangles to a forecast."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from slr_jax.data.triangles.arrays import Amounts, Rows, cropped, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batching import each
from slr_jax.engine.chains import Draws
from slr_jax.engine.lanes import stacked
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Samples, sample_all
from slr_jax.errors import InputError
from slr_jax.models.base import Model, with_options
from slr_jax.models.editing.editable import EditableModel
from slr_jax.models.shared.merging import Part
from slr_jax.models.shared.pools import dated, grouped
from slr_jax.models.tweedie import outputs, priors, tables
from slr_jax.models.tweedie.cohorts import Book, Cohort, labels_of
from slr_jax.models.tweedie.grid import Grid
from slr_jax.models.tweedie.inputs import Shock, insurer_data, layout_of, padded, shock_groups
from slr_jax.models.tweedie.lines import Lines, extents, insurer_name, insurers_of, lines_of, refusals
from slr_jax.models.tweedie.power import FALLBACK, SAFE_WITH_TIES, Estimate, profile
from slr_jax.models.tweedie.predicting import future_cells, moments_at
from slr_jax.results.forecast import Floats, Forecast, remarked
from slr_jax.results.remarks import Remark, Remarks, together
from slr_kernels.backend.platform import on_cpu
from slr_kernels.editing.replaceable import Replaceable
from slr_kernels.tweedie.data import SPREAD_FREEDOM, SPREAD_SQUARES, Insurer, Parameters
from slr_kernels.tweedie.sampler import CommonShock
from slr_kernels.tweedie_family.expansion import expandable
from slr_kernels.tweedie_family.family import LARGEST_POWER, Family, family_of

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.editing.edit import Edit
    from slr_jax.models.joint import JointDistribution

NormalPrior = tuple[float, PositiveFloat]
ROOMS = (1, 3, 5, 8)
"""A CPU pads an insurer to the next of these numbers of lines, since each is a program that takes long to compile.
A GPU pads all that have no more than the last to the largest of them, and samples them as one batch."""
FLOAT32_POWERS = ((0, 0), (1.1, 1.95), (2, 2), (2.05, 5))
_LONE = Remark("lone_line", "a lone line, so fitted without a shock", "description")
_SHIFTED = Remark("shifted", "shifted for negative cells at {cells}")
_POLES = Remark(
    "poles", f"with zeros shifted, the posterior may be improper: set a power of {SAFE_WITH_TIES[1]} or less"
)
_POWER = Remark("power", "power {power:.2f} ({low:.2f} to {high:.2f}){held}", "description")
_NO_POWER = Remark("no_power", f"too few cells to estimate the power, so {FALLBACK} was used")


class Tweedie(EditableModel):
    """Multivariate Tweedie: an insurer's lines share a shock in each cell (Avanzi, Taylor, Vu and Wong, 2016)."""

    name: ClassVar[str] = "tweedie"
    needs_float64: ClassVar[str] = ""
    prefers_float32: ClassVar[bool] = True
    pooled: ClassVar[bool] = True
    reported: ClassVar[tuple[str, ...]] = ("beta", *(f"delta_by_{shock}" for shock in get_args(Shock)))
    pooled_alike: ClassVar[str] = "periods, or in the number of its insurer's lines, which shock=none makes one"
    presets: ClassVar[dict[str, dict[str, object]]] = {
        "paper": {"likelihood": "margins", "prior_width": 1.0, "two_stage": True}
    }

    preset: Literal["paper"] | None = Field(
        None, description="The paper's likelihood and profile, with priors tuned to its results for its own data."
    )
    power: float | None = Field(None, description="p in Var = φ μ^p: 0, or from 1 to 10. By default it is estimated.")
    shock: Shock = Field("constant", description="The period by which the shock varies; none fits each line alone.")
    likelihood: Literal["joint", "margins"] = Field(
        "joint", description="The lines' joint law, or the product of their margins."
    )
    prior_width: float | None = Field(
        None, gt=0, le=10, description="Make the log parameters uniform within this distance of each line's GLM."
    )
    two_stage: bool = Field(False, description="Predict with δ held at its posterior median, as the paper does.")
    alpha: float | None = Field(None, gt=0, description="A stated mean of the shock, for which β is reported.")
    origin_prior: tuple[Annotated[int, Field(ge=1, le=1000)], PositiveFloat] = Field(
        (SPREAD_FREEDOM, SPREAD_SQUARES),
        description="n and s: the variance of a line's ln η is s over a χ² on n degrees of freedom.",
    )
    development_prior: NormalPrior = Field(
        (-1.0, 2.0), description="Mean and sd of the log of a column's mean over the pattern."
    )
    dispersion_prior: NormalPrior = Field(
        (-2.0, 3.0), description="Mean and sd of ln γ, for a line scaled so that its known cells average 1."
    )
    shift_prior: NormalPrior = Field(
        (-0.5, 1.0), description="Mean and sd of ln e, where a line's shift is 1 + e times its most negative ratio."
    )
    shock_prior: NormalPrior = Field((math.log(0.5), 2.5), description="Mean and sd of ln δ.")
    factor_sd: PositiveFloat = Field(1.0, description="The sd of the log of each period's factor on δ.")
    pattern: tuple[PositiveFloat, ...] | None = Field(
        None,
        description="Incremental loss ratios by development, which centre the columns' priors and scale each line. "
        "By default a line has the geometric pattern with its own total and mean delay.",
    )
    shock_centre: PositiveFloat = Field(
        priors.PAPER_SHOCK,
        description="With prior_width, the middle of δ's prior. The default is that of the paper's posterior.",
    )

    @field_validator("power")
    @classmethod
    def _power_has_a_distribution(cls, power: float | None) -> float | None:
        if power is None or power == 0 or 1 <= power <= LARGEST_POWER:
            return power
        if power > LARGEST_POWER:
            raise ValueError(f"the density is not accurate above a power of {LARGEST_POWER}; losses are seldom above 3")
        cause = "no distribution has a power between 0 and 1" if power > 0 else "a negative power does not suit losses"
        raise ValueError(f"{cause}; use 0, or 1 or more, or leave it to be estimated")

    @model_validator(mode="after")
    def _priors_take_effect(self) -> Self:
        normal = ("origin_prior", "development_prior", "dispersion_prior", "shock_prior", "pattern")
        for name in ("shock_centre",) if self.prior_width is None else normal:
            if getattr(self, name) != type(self).model_fields[name].default:
                needed = "set prior_width" if self.prior_width is None else "set prior_width to none"
                raise ValueError(f"{name} would have no effect: leave it out, or {needed}")
        for name, (low, high) in priors.BOUNDS.items():
            if not low < getattr(self, f"{name}_prior")[0] < high:
                raise ValueError(f"the mean of {name}_prior is of a logarithm: set it between {low} and {high}")
        if self.origin_prior[1] > 4 * self.origin_prior[0]:
            raise ValueError("origin_prior gives ln η an sd above 2: set its s to at most 4 times its n")
        return self

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.tweedie.model import common_shock

        joint, flat = self.likelihood == "joint", self.prior_width is not None
        return with_options(common_shock, joint=joint, flat=flat, spread=self.origin_prior)

    def check(self, triangles: Triangles) -> None:
        if self.pattern is not None and len(self.pattern) < triangles.periods.developments:
            raise InputError(
                f"tweedie's pattern has {len(self.pattern)} loss ratios, and the triangles have "
                f"{triangles.periods.developments} developments. Give one for each."
            )

    def why_float64(self) -> str:
        if self.power is None or any(low <= self.power <= high for low, high in FLOAT32_POWERS):
            return ""
        return f"at power={self.power:g} its density is a sum of terms that cancel beyond seven digits"

    def screen(self, triangles: Triangles) -> list[str]:
        return refusals(triangles, self.power, self.shock != "none")

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> tuple[Triangles, Model] | None:
        return replace(triangles, companies=dated(triangles.companies, valuations)), self

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        cohorts = sorted(self._cohorts(triangles, run, sampled=True), key=lambda cohort: -cohort.data.known.shape[1])
        samples = [batch_samples for batch_samples, _ in sample_all([cohort.job(run) for cohort in cohorts], run)]
        # Each cohort's draws are let go once it has been predicted.
        parts = (part for cohort in cohorts for part in self._parts(cohort, samples.pop(0), run))
        return outputs.assembled(triangles, parts, run)

    @property
    def replaceable(self) -> Mapping[str, Replaceable]:
        from slr_kernels.tweedie.editing import REPLACEABLE

        return REPLACEABLE

    def kinds(self, triangles: Triangles) -> Sequence[Hashable]:
        lines = {row: len(rows) for rows in insurers_of(triangles, self.shock != "none") for row in rows}
        return [(kind, lines[row]) for row, kind in enumerate(super().kinds(triangles))]

    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        from slr_jax.models.tweedie.editing import edited_forecast

        book = self._book(triangles)
        cohort = self._cohort(book, np.arange(len(book.insurers)), False, run)
        forecast, draws = edited_forecast(self.function, cohort, self.shock, self.alpha, edit, run)
        rows = np.concatenate(book.insurers)
        powers = book.powers.repeat(len(book.insurers[0]))
        remarks = self._remarks(take(triangles, rows), book.lines.at(rows), book.profiles.by_insurer, powers)
        return remarked(forecast, [remarks[place] for place in np.argsort(rows)]), draws

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.tweedie.joint import joint_of

        grid = Grid(triangles, self.shock, self._cohorts(triangles, Run(), sampled=False))
        inexact = grid.shocked & ((self.likelihood == "margins") | ((grid.power > 1) & (grid.power < 2)))
        held = {
            "the power": self.power is None,
            "the priors' centres and each line's unit": self.pattern is None,
            "the least shift": grid.least_shift.any(),
            "an approximate likelihood": (inexact | (grid.power == 1)).any(),
        }
        held_fixed = ", and ".join(name for name, applies in held.items() if applies)
        return joint_of(self.function, triangles, grid, self.shock, self.alpha, held_fixed)

    def _cohorts(self, triangles: Triangles, run: Run, sampled: bool) -> list[Cohort]:
        """One for each extent, and each kind of insurer by its lines and its power. Only the `sampled` are padded."""

        def pads(lines: int, power: float) -> bool:
            return sampled and expandable(power) and lines <= ROOMS[-1] and (self._is_joint(lines) or not on_cpu())

        def kind(lines: int, power: float) -> tuple[int, Family, bool]:
            room = (_room_for(lines) if on_cpu() else ROOMS[-1]) if pads(lines, power) else lines
            return room, _sampled_family(power) if sampled else family_of(power), expandable(power)

        books = [self._book(cropped(take(triangles, rows))) for rows in grouped(extents(triangles)).values()]
        return [
            self._cohort(book, members, pads(len(book.insurers[members[0]]), book.powers[members[0]]), run)
            for book in books
            for members in grouped(map(kind, map(len, book.insurers), book.powers)).values()
        ]

    def _book(self, triangles: Triangles) -> Book:
        lines, insurers = lines_of(triangles, self.pattern), insurers_of(triangles, self.shock != "none")
        profiles = profile(lines, insurers, self.preset == "paper")
        tied = [self._is_joint(len(rows)) and lines.at(rows).lifts_zeros for rows in insurers]
        estimates = np.array(list(map(Estimate.used, profiles.by_insurer, tied)))
        powers = estimates if self.power is None else np.full(len(insurers), self.power)
        return Book(triangles, lines, layout_of(triangles, self.shock), insurers, profiles, powers)

    def _is_joint(self, lines: int) -> bool:
        return self.likelihood == "joint" and lines > 1

    def _cohort(self, book: Book, members: Rows, pads: bool, run: Run) -> Cohort:
        counts, powers = [len(book.insurers[member]) for member in members], book.powers[members]
        chosen = priors.Choices._make(getattr(self, name) for name in priors.Choices._fields)
        insurers = [
            insurer_data(book.layout, book.lines, book.profiles, book.insurers[member], power, chosen, run.precision)
            for member, power in zip(members, powers, strict=True)
        ]
        room = _room_for(max(counts)) if pads and on_cpu() else max(counts)
        data = stacked([padded(data, room) for data in insurers] if pads and room > 1 else insurers)
        family, flat = _sampled_family(powers[0]), self.prior_width is not None
        sampler = CommonShock(
            book.layout, family, self._is_joint(max(counts)), flat, run.log_likelihood, self.origin_prior
        )
        return Cohort(book, members, sampler, data, insurers)

    def _parts(self, cohort: Cohort, sampled: Samples, run: Run) -> Iterator[Part]:
        """Predict for a cohort's insurers, by their number of lines and their kind of power."""
        (book, members, sampler, _, insurers), (draws, convergence) = cohort, sampled
        kinds = [(len(data.known), _sampled_family(float(data.power))) for data in insurers]
        for units in grouped(kinds).values():
            count, family = kinds[units[0]]
            kept = slice(None) if len(units) == len(insurers) else units
            unpadded = {
                name: values[kept] if name == "shock_logs" else values[kept, :, :, :count]
                for name, values in draws.items()
            }
            alike = replace(sampler, family=family, joint=self._is_joint(count))
            samples = Samples(unpadded, convergence.at(np.s_[kept, :count]))
            yield self._part(book, members[units], alike, stacked([insurers[unit] for unit in units]), samples, run)

    def _part(self, book: Book, members: Rows, sampler: CommonShock, data: Insurer, samples: Samples, run: Run) -> Part:
        insurers, count = [book.insurers[member] for member in members], data.known.shape[1]
        labels, (draws, convergence) = labels_of(book, members), samples
        parameters = Parameters(draws["line_logs"], draws["shock_logs"])  # type: ignore[arg-type]
        future, moments = self._predicted(sampler, data, draws, labels, run)
        rows = np.concatenate(insurers)
        triangles, lines, powers = take(book.triangles, rows), book.lines.at(rows), book.powers[members].repeat(count)
        named = outputs.named_parameters(book.layout, parameters, data)
        groups, _ = shock_groups(triangles.periods, self.shock)
        fitted_mean, fitted_variance = outputs.fitted_moments(named, lines, powers, groups)
        pointwise = deviance = None
        if run.log_likelihood:
            # The mean of ln ν, ln γ and ln δ would not give the columns the means that the data pin.
            position = Parameters(*(draws[name].mean(axis=(1, 2), dtype=float) for name in ("position", "shock_logs")))
            centre = data._replace(start=position)
            pointwise, at_mean = (
                outputs.in_currency(outputs.by_triangle(terms), triangles, lines, powers, book.layout)
                for terms in (draws["pointwise"], np.asarray(each(sampler, centre, labels, run))[:, None, None])
            )
            deviance = -2 * np.nansum(at_mean, axis=(1, 2, 3))
        estimates = [book.profiles.by_insurer[member] for member in members]
        bound = [priors.binding_remarks(delta, self.shock_centre, self.prior_width) for delta in named["delta"]]
        forecast = Forecast(
            future=future,
            remarks=together(self._remarks(triangles, lines, estimates, powers), bound),
            groups=[insurer_name(book.triangles, rows) * (count > 1) for rows in insurers for _ in rows],
            convergence=convergence.at(tuple(np.indices((len(members), count)).reshape(2, -1))),
            fitted_mean=fitted_mean,
            fitted_variance=fitted_variance,
            log_likelihood=pointwise,
            deviance_at_mean=deviance,
            posterior=outputs.posterior_of(triangles, named, lines, powers, self.shock, self.alpha),
            tables=tables.of_insurers(book, members, future.sum(axis=-1, dtype=float), moments),
        )
        return Part(triangles, forecast)

    def _predicted(
        self, sampler: CommonShock, data: Insurer, draws: Draws, labels: list[str], run: Run
    ) -> tuple[Floats, Floats]:
        """The future cells and the reserves' moments for each draw of the parameters."""
        parameters = Parameters._make((draws["line_logs"], draws["shock_logs"]))
        moments: Floats = np.concatenate([draws["future"], draws["sds"]], axis=-1)
        if self.two_stage:
            median = np.median(parameters.shock_logs, axis=(1, 2), keepdims=True)
            parameters = parameters._replace(shock_logs=median + 0 * parameters.shock_logs)
            moments = moments_at(sampler.layout, data, parameters, labels, run)
        return future_cells(sampler.layout, sampler.family, data, parameters, labels, run), moments

    def _remarks(
        self, triangles: Triangles, lines: Lines, estimates: Sequence[Estimate], used: Amounts
    ) -> list[Remarks]:
        count = len(triangles) // len(estimates)
        tied = [
            self._is_joint(count) and lines.at(rows).lifts_zeros for rows in np.arange(len(used)).reshape(-1, count)
        ]
        return together(
            [(_on_power(estimates[row // count], power),) * (self.power is None) for row, power in enumerate(used)],
            _LONE.where([count == 1 and self.shock != "none"] * len(triangles)),
            _SHIFTED.at_cells((lines.ratios < 0) & (self.power != 0), triangles.periods),
            _POLES.where(np.repeat(tied, count) & (used > SAFE_WITH_TIES[1])),
            lines.remarks,
        )


def _sampled_family(power: float) -> Family:
    """An expansion gives the density on both sides of 2 by one formula, so one sampler serves both."""
    return "compound" if expandable(power) else family_of(power)


def _room_for(lines: int) -> int:
    return next(room for room in ROOMS if room >= lines)


def _on_power(estimate: Estimate, used: float) -> Remark:
    if np.isnan(estimate.power):
        return _NO_POWER
    held = f", fitted at {used:.2f}" * bool(used != estimate.power)
    return _POWER.with_figures(power=estimate.power, low=estimate.low, high=estimate.high, held=held)
