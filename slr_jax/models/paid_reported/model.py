"""The options of the paid-reported model, and what it can take."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from slr_jax.datasets.schedule_p import NaicLine, has_naic_grain
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.merging import merged
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.forecasting import UNDEVELOPED, forecast_pools
from slr_jax.models.paid_reported.open_cases import with_open_cases_noted
from slr_jax.models.paid_reported.pools import EARLIEST_LOAN, pools
from slr_jax.results.case_reserves import why_reported_is_unusable
from slr_jax.results.forecast import Forecast
from slr_jax.results.notes import cell_notes, joined
from slr_jax.triangles.container import Triangles, past_cells

Pooling = Literal["line", "all", "none"]
POOL = "Which triangles learn from one another: those that name the same line, all of them, or none."
BORROW = "A NAIC line whose companies join the pool, as known at the valuation."
TAIL = "Run open case reserves and the decay of payments on past the last development."


class PaidReported(Model):
    """Payments and case reserves developed together, pooled over the companies of a line."""

    name: ClassVar[str] = "paid-reported"
    pooled: ClassVar[bool] = True

    reported: bool = Field(True, description="Use reported losses where a triangle has them.")
    pool: Pooling = Field("line", description=POOL)
    borrow: NaicLine | None = Field(None, description=BORROW)
    tail: bool = Field(False, description=TAIL)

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

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        found = pools(triangles, self.pool, self.reported, self.borrow)
        forecast = merged(triangles, list(forecast_pools(found, run, CONSTANTS, self.tail)), run.chains, run.draws)
        unused = why_reported_is_unusable(triangles) if self.reported else [""] * len(triangles)
        gaps = cell_notes("payments unknown", past_cells(triangles) & ~triangles.known_incremental, triangles.periods)
        notes = zip(unused, forecast.notes, gaps, strict=True)
        forecast = replace(forecast, notes=[joined(*own) for own in notes])
        return forecast if self.tail else with_open_cases_noted(triangles, forecast)


_TOO_EARLY = (
    f"the NAIC data have nothing to lend before the end of {EARLIEST_LOAN}: "
    "label the origins with their calendar years, or leave out borrow"
)


def _too_early(triangles: Triangles) -> np.ndarray:
    return triangles.valuation < 12 * (EARLIEST_LOAN + 1)
