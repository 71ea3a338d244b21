"""The options of the paid-reported model, and what it can take."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING, Annotated, ClassVar, cast

import numpy as np
from pydantic import Field, PositiveFloat

from slr_jax.data.datasets.schedule_p import NaicLine, has_naic_grain
from slr_jax.data.triangles.arrays import past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model, SampledModel
from slr_jax.models.paid_reported.constants import CONSTANTS, Constants
from slr_jax.models.paid_reported.forecasting import UNDEVELOPED, forecast_pools
from slr_jax.models.paid_reported.open_cases import open_case_remarks
from slr_jax.models.paid_reported.pools import EARLIEST_LOAN, pools
from slr_jax.models.shared.merging import merged
from slr_jax.models.shared.pools import Pooling
from slr_jax.results.case_reserves import why_reported_is_unusable
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark, from_text
from slr_kernels.paid_reported.scales import ScalePrior

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.joint import JointDistribution

POOL = "Which triangles learn from one another: those that name the same line, all of them, or none."
BORROW = "A NAIC line whose companies join the pool, as known at the valuation."
TAIL = "Run open case reserves and the decay of payments on past the last development."
EQUATIONS = ("paid", "reported", "paid_alone")
PERSISTENCES = ("slope_persistence", "calendar_persistence", "pattern_persistence", "drift_persistence")
OF_EQUATIONS = ("pattern_sd", "calendar_sd", "drift_per_noise", "drift_limit")
UNKNOWN = Remark("unknown_payments", "payments unknown at {cells}")

Three = tuple[PositiveFloat, PositiveFloat, PositiveFloat]
Correlation = Annotated[float, Field(ge=0, le=0.999)]


def _by_equation(name: str) -> Three:
    paid, reported, alone = (getattr(getattr(CONSTANTS, equation), name) for equation in EQUATIONS)
    return paid, reported, alone


class PaidReported(SampledModel):
    """Payments and case reserves developed together, pooled over the companies of a line."""

    name: ClassVar[str] = "paid-reported"
    needs_float64: ClassVar[str] = ""
    pooled: ClassVar[bool] = True

    reported: bool = Field(True, description="Use reported losses where a triangle has them.")
    pool: Pooling = Field("line", description=POOL)
    borrow: NaicLine | None = Field(None, description=BORROW)
    tail: bool = Field(False, description=TAIL)
    level_sd: PositiveFloat = Field(CONSTANTS.level_sd, description="Prior sd of the line's level at a development.")
    slope_sd: PositiveFloat = Field(CONSTANTS.slope_sd, description="Prior sd of the line's weight on a predictor.")
    pattern_sd: Three = Field(
        _by_equation("pattern_sd"),
        description="Prior sd of a company's pattern a: for payments, for reported losses, and for payments alone.",
    )
    calendar_sd: Three = Field(_by_equation("calendar_sd"), description="The same for the line's calendar effect λ.")
    drift_per_noise: Three = Field(
        _by_equation("drift_per_noise"), description="The same for a quiet company's drift b, over its noise σ."
    )
    drift_limit: Three = Field(_by_equation("drift_limit"), description="The sd at which that of b levels off.")
    persistence: tuple[Correlation, Correlation, Correlation, Correlation] = Field(
        tuple(getattr(CONSTANTS, name) for name in PERSISTENCES),
        description="Prior correlations over a year of θ, λ, a and b.",
    )
    volatility_sd: Three = Field(
        CONSTANTS.volatility_sd, description="Prior sds of the log multiples of the sds of a, b and λ."
    )
    typical_noise: PositiveFloat = Field(CONSTANTS.scales.typical, description="The centre of a line's prior on σ.")
    noise_shapes: Three = Field(
        astuple(CONSTANTS.scales)[1:],
        description="Gamma shapes of the noise's precision for a line, a company and a development.",
    )
    concentration: float = Field(
        CONSTANTS.concentration, ge=10, description="How many cells the prior of the noise's shape is worth."
    )

    @property
    def extra_copies(self) -> int:
        """The pools' draws, and those of the case reserves, are held while they are merged."""
        return 2

    @property
    def function(self) -> "Callable[..., Array]":
        from slr_kernels.paid_reported.model import paid_and_reported

        return cast("Callable[..., Array]", paid_and_reported)

    def check(self, triangles: Triangles) -> None:
        if self.borrow and not has_naic_grain(triangles.periods):
            raise InputError(
                f"Cannot borrow from {self.borrow}: the NAIC data are whole years valued at each year's end, and "
                "these triangles are not. Bring them to years with --grain, or leave out borrow."
            )
        if self.borrow and _too_early(triangles).all():
            raise InputError(f"Cannot borrow from {self.borrow}: {_TOO_EARLY}.")

    def screen(self, triangles: Triangles) -> list[str]:
        static = ~triangles.known_incremental[:, :, 1:].any(axis=(1, 2))
        causes = np.where(_too_early(triangles) & bool(self.borrow), _TOO_EARLY, np.where(static, UNDEVELOPED, ""))
        return causes.tolist()

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> tuple[Triangles, Model] | None:
        """Its pools never mix valuations. But a lender is told from the borrower by a label with no date on it."""
        return None if self.borrow else (triangles, self)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        found = pools(triangles, self.pool, self.reported, self.borrow)
        parts = list(forecast_pools(found, run, self._constants(), self.tail))
        forecast = merged(triangles, parts, run.chains, run.draws)
        unused = why_reported_is_unusable(triangles) if self.reported else [""] * len(triangles)
        gaps = UNKNOWN.at_cells(past_cells(triangles) & ~triangles.known_incremental, triangles.periods)
        forecast = remarked(forecast, [from_text("reported_unused", cause) for cause in unused], gaps)
        return forecast if self.tail else remarked(forecast, open_case_remarks(triangles, forecast))

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.paid_reported.joint import PaidReportedJoint

        return PaidReportedJoint(triangles, pools(triangles, self.pool, self.reported, self.borrow), self._constants())

    def _constants(self) -> Constants:
        equations = {
            equation: getattr(CONSTANTS, equation)._replace(
                **{option: getattr(self, option)[place] for option in OF_EQUATIONS}
            )
            for place, equation in enumerate(EQUATIONS)
        }
        shared = {name: getattr(self, name) for name in ("level_sd", "slope_sd", "volatility_sd", "concentration")}
        shared |= dict(zip(PERSISTENCES, self.persistence, strict=True))
        return CONSTANTS._replace(**equations, **shared, scales=ScalePrior(self.typical_noise, *self.noise_shapes))


_TOO_EARLY = (
    f"the NAIC data have nothing to lend before the end of {EARLIEST_LOAN}: "
    "label the origins with their calendar years, or leave out borrow"
)


def _too_early(triangles: Triangles) -> np.ndarray:
    return triangles.valuation < 12 * (EARLIEST_LOAN + 1)
