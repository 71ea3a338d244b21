"""What Bornhuetter-Ferguson and Cape Cod share. They differ only in where the expected loss ratios come from."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.exposure import elapsed_share
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder.finishing import finished
from slr_jax.models.chain_ladder.resampled import (
    bootstrap_forecast,
    bootstrap_kernel,
    certain_factors,
)
from slr_jax.models.chain_ladder.selecting import select
from slr_jax.models.chain_ladder.selections import SelectionModel
from slr_jax.models.chain_ladder.simulating import by_chain, simulate
from slr_jax.models.shared.premium import require_premium, usable_premium
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import Remark, Remarks, none_for, together
from slr_kernels.bornhuetter_ferguson.kernel import ExpectedLosses, ExpectedLossKernel
from slr_kernels.bornhuetter_ferguson.loss_ratios import Basis

NO_LOSS_RATIO = "the data give no positive expected loss ratio: use bornhuetter-ferguson with loss_ratio set"
ON_EARNED = Remark(
    "earned_ultimate",
    "on the exposure earned so far, the ultimate of origin {origins} is {earned:amount}, against {whole:amount} for "
    "its whole period",
    "description",
)


class ExpectedLossModel(SelectionModel):
    _maturity: ClassVar[float | None] = None

    loss_ratio_cv: float | None = Field(
        None, ge=0, description="Coefficient of variation of the expected loss ratio; from the data if none."
    )
    benktander: bool = Field(False, description="Apply the method again to its own ultimates.")

    def check(self, triangles: Triangles) -> None:
        require_premium(triangles, self.name)
        super().check(triangles)

    def screen(self, triangles: Triangles) -> list[str]:
        causes = zip(usable_premium(triangles).reasons, super().screen(triangles), strict=True)
        return [premium or measure for premium, measure in causes]

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        selected, usable = select(self, triangles), usable_premium(triangles)
        data = (selected.runoff, selected.given, self._basis(triangles, usable.premium))
        result = simulate(ExpectedLossKernel(bootstrap_kernel(triangles, run, "gamma")), data, triangles, run)

        bootstrap = result.bootstrap
        forecast = bootstrap_forecast(
            selected, bootstrap, run, loss_ratio=(by_chain(result.loss_ratios, run), "origin")
        )
        needed = (triangles.future.any(axis=2) | (selected.tailed[:, None] & (usable.premium > 0))) & ~usable.dormant
        loss_ratios = result.estimate.loss_ratio[..., 0]
        lacking = np.where((needed & (loss_ratios <= 0)).any(axis=1), NO_LOSS_RATIO, "").tolist()
        forecast = replace(
            forecast,
            remarks=together(
                usable.remarks,
                forecast.remarks,
                self._ratio_remarks(triangles, np.asarray(loss_ratios), needed),
                _on_earned(selected.triangles, np.asarray(bootstrap.mean)),
            ),
            unsupported=[blind or unpriced for blind, unpriced in zip(forecast.unsupported, lacking, strict=True)],
            tables={**forecast.tables, "loss_ratios": _table(triangles, usable.premium, result)},
        )
        return finished(self, triangles, selected, forecast, np.asarray(bootstrap.mean), certain_factors(bootstrap))

    def _basis(self, triangles: Triangles, premium: Amounts) -> Basis:
        shared = self._assumed(triangles)
        each = [
            shared if selections is self else selections._assumed(triangles) for selections in self.for_each(triangles)
        ]
        parts: list[Any] = [premium, self._given(triangles), *map(np.array, zip(*each, strict=True))]
        return Basis(*parts)

    def _assumed(self, triangles: Triangles) -> tuple[object, ...]:
        """The fields of a `Basis` after its premium and its given loss ratios."""
        cv, maturity = np.array([self.loss_ratio_cv, self._maturity], dtype=float)
        return cv, *self._weighting(triangles), maturity, self.benktander

    def _given(self, triangles: Triangles) -> Amounts:
        """The expected loss ratios by (triangle, origin), or NaN to take one from the data."""
        return np.full(triangles.premium.shape, np.nan)

    def _ratio_remarks(self, triangles: Triangles, loss_ratios: Amounts, needed: Mask) -> list[Remarks]:
        """What there is to say of the loss ratios of the origins that need one."""
        return none_for(len(triangles))

    def _weighting(self, triangles: Triangles) -> tuple[Amounts, Amounts]:
        """How much each origin counts in each other's loss ratio, and an index of their level."""
        origins = len(triangles.periods.origin_starts)
        return np.ones((origins, origins)), np.ones(origins)


def _on_earned(projected: Triangles, mean: Amounts) -> list[Remarks]:
    """The method's ultimate without the expected losses of the rest of an origin period that is not yet over.

    `mean` has the expected losses by (triangle, origin, development and tail). None of the rest can have emerged.
    """
    each, elapsed = none_for(len(projected)), elapsed_share(projected)
    for row, origin in np.argwhere(elapsed < 1).tolist():
        latest, expected = projected.latest[row, origin], mean[row, origin]
        to_come = expected[np.append(projected.future[row, origin], True)].sum()
        earned = latest + max(to_come - (1 - elapsed[row, origin]) * expected.sum(), 0.0)
        label = projected.periods.origin_labels[origin]
        each[row] += (ON_EARNED.with_figures(earned=earned, whole=latest + to_come).about(label),)
    return each


def _table(triangles: Triangles, premium: Amounts, result: ExpectedLosses) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [triangles.labels, triangles.periods.origin_labels], names=["triangle", "origin"]
    )
    columns = {
        "premium": premium.ravel(),
        "paid_share": result.estimate.paid_share.ravel(),
        "loss_ratio": result.estimate.loss_ratio.ravel(),
        "cv": result.cv.repeat(premium.shape[1]),
    }
    return pd.DataFrame(columns, index)[premium.ravel() > 0].reset_index()
