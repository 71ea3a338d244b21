"""The Bornhuetter-Ferguson method."""

from collections.abc import Sequence
from itertools import compress, groupby
from operator import itemgetter
from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.chain_ladder.by_origin import ByOrigin, check_origins, on_origins, one_or_by_origin, place_of
from slr_jax.models.chain_ladder.expected_losses import ExpectedLossModel
from slr_jax.models.chain_ladder.naming import extended
from slr_jax.models.chain_ladder.selections import Options
from slr_jax.results.remarks import Origin, Remark, Remarks
from slr_jax.results.sense.slips import GivenFigures

FROM_THE_DATA = Remark(
    "loss_ratio_default", "the expected loss ratio, {ratio:.3g}, is from the data, as no loss_ratio is given", "default"
)
BESIDE_CHOSEN = Remark(
    "loss_ratio_mixed",
    "the expected loss ratio of origin {origins}, {ratio:.3g}, is from the data, though others were chosen: give each "
    "origin one",
)
BY_ORIGIN = Remark("loss_ratios", "expected loss ratios of {ratios}", "description")


class BornhuetterFerguson(ExpectedLossModel):
    """Premium times an expected loss ratio, paid out on the chain ladder's pattern."""

    name: ClassVar[str] = "bornhuetter-ferguson"
    _maturity: ClassVar[float] = 0.5

    loss_ratio: float | tuple[tuple[str, float], ...] | None = Field(
        None,
        description="Expected loss ratio: one, such as 0.7, or by origin, such as 2022:0.7,2023:0.72. "
        "An origin without one takes that of the origins at least half paid.",
    )

    @field_validator("loss_ratio", mode="before")
    @classmethod
    def _one_or_by_origin(cls, given: object) -> float | ByOrigin | None:
        return None if given is None else one_or_by_origin(given)

    def _check_names(self, triangles: Triangles) -> None:
        super()._check_names(triangles)
        if isinstance(self.loss_ratio, tuple):
            check_origins(self.loss_ratio, triangles.periods)

    def _reached(self, triangles: Triangles) -> Options:
        if not isinstance(self.loss_ratio, tuple):
            return super()._reached(triangles)
        later, origins = extended(triangles.periods), len(triangles.periods.origin_starts)
        ratios = tuple(pair for pair in self.loss_ratio if (place_of(pair[0], later) or 0) < origins)
        return super()._reached(triangles) | {"loss_ratio": ratios}

    def given_figures(self, triangles: Triangles) -> GivenFigures:
        return super().given_figures(triangles)._replace(loss_ratios=self._given(triangles))

    def _given(self, triangles: Triangles) -> Amounts:
        """An origin that a triangle's own ratios do not name keeps the model's."""
        shared = self._stated(triangles.periods)
        given = np.tile(shared, (len(triangles), 1))
        for row, selections in enumerate(self.for_each(triangles)):
            if selections is not self:
                ratios = selections._stated(triangles.periods)
                given[row] = np.where(np.isnan(ratios) & (selections.loss_ratio is not None), shared, ratios)
        return given

    def _stated(self, periods: Periods) -> Amounts:
        if isinstance(self.loss_ratio, tuple):
            return on_origins(self.loss_ratio, periods)
        return np.array([self.loss_ratio] * len(periods.origin_starts), dtype=float)

    def _ratio_remarks(self, triangles: Triangles, loss_ratios: Amounts, needed: Mask) -> list[Remarks]:
        each: list[Remarks] = []
        labels: Sequence[Origin] = triangles.periods.origin_labels
        for given, used, wanted in zip(self._given(triangles), loss_ratios, needed, strict=True):
            chosen, left = wanted & ~np.isnan(given), wanted & np.isnan(given)
            remarks: Remarks = ()
            if left.any():
                remark = BESIDE_CHOSEN.about(*compress(labels, left)) if not np.isnan(given).all() else FROM_THE_DATA
                remarks += (remark.with_figures(ratio=used[left][0]),)
            if chosen.any() and (left.any() or np.ptp(given[chosen]) > 0):
                remarks += (BY_ORIGIN.with_figures(ratios=_in_runs(labels, np.where(chosen, given, np.nan))),)
            each.append(remarks)
        return each


def _in_runs(labels: Sequence[Origin], ratios: Amounts) -> str:
    """Such as "0.55 for 2015 to 2020, 0.61 for 2021"."""
    runs = [
        (ratio, [label for label, _ in run])
        for ratio, run in groupby(zip(labels, ratios.tolist(), strict=True), itemgetter(1))
    ]
    return ", ".join(
        f"{ratio:g} for {run[0]}" + f" to {run[-1]}" * (len(run) > 1) for ratio, run in runs if not np.isnan(ratio)
    )
