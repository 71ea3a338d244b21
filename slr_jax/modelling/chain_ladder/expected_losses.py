"""What Bornhuetter-Ferguson and Cape Cod share. They differ only in where the expected loss ratios come from."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from slr_jax.engine.run import Run
from slr_jax.modelling.base import Model
from slr_jax.modelling.chain_ladder import notes
from slr_jax.modelling.chain_ladder.resampled import bootstrap_forecast, bootstrap_kernel
from slr_jax.modelling.chain_ladder.runoff import by_chain, runoff_of, simulate
from slr_jax.modelling.premium import require_premium, usable_premium
from slr_jax.results.forecast import Forecast
from slr_jax.triangles.container import Amounts, Triangles
from slr_kernels.bornhuetter_ferguson.kernel import ExpectedLossKernel
from slr_kernels.bornhuetter_ferguson.loss_ratios import Basis

NO_LOSS_RATIO = "the data give no positive expected loss ratio: use bornhuetter-ferguson with loss_ratio set"


class ExpectedLossModel(Model):
    _maturity: ClassVar[float | None] = None

    loss_ratio_cv: float | None = Field(
        None, ge=0, description="Coefficient of variation of the expected loss ratio; from the data if none."
    )
    benktander: bool = Field(False, description="Apply the method again to its own ultimates.")
    tail: float = Field(
        1.0, gt=0, description="Factor from the last development period to ultimate. It is part of the pattern."
    )

    def check(self, triangles: Triangles) -> None:
        require_premium(triangles, self.name)

    def screen(self, triangles: Triangles) -> list[str]:
        return list(usable_premium(triangles).reasons)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        runoff, usable = runoff_of(triangles), usable_premium(triangles)
        tailed = self.tail != 1
        kernel = ExpectedLossKernel(bootstrap_kernel(triangles, runoff, run, "gamma"), tailed)
        result = simulate(kernel, (runoff, self._basis(triangles, usable.premium)), triangles, run)

        loss_ratios = (by_chain(result.loss_ratios, run), "origin")
        forecast = bootstrap_forecast(triangles, runoff, result.bootstrap, run, loss_ratio=loss_ratios)
        needed = (triangles.future.any(axis=2) | (tailed & (usable.premium > 0))) & ~usable.dormant
        blind = notes.where(tailed & (result.bootstrap.fitted.freedom == 0), notes.NO_FREEDOM)
        lacking = notes.where((needed & (result.estimate.loss_ratio[..., 0] <= 0)).any(axis=1), NO_LOSS_RATIO)
        return replace(
            forecast,
            tail=by_chain(result.tail, run) if tailed else None,
            notes=notes.together(usable.notes, forecast.notes),
            unsupported=[next(filter(None, own), "") for own in zip(forecast.unsupported, blind, lacking, strict=True)],
            tables={**forecast.tables, "loss_ratios": _table(triangles, usable.premium, result)},
        )

    def _basis(self, triangles: Triangles, premium: Amounts) -> Basis:
        cv, maturity = np.array([self.loss_ratio_cv, self._maturity], dtype=float)
        shared = (self._given(triangles), cv, *self._weighting(triangles), maturity, self.benktander, self.tail)
        parts: list[Any] = [premium, *(np.broadcast_to(part, (len(triangles), *np.shape(part))) for part in shared)]
        return Basis(*parts)

    def _given(self, triangles: Triangles) -> Amounts:
        """Each origin's expected loss ratio, or NaN to take it from the data."""
        return np.full(len(triangles.periods.origin_starts), np.nan)

    def _weighting(self, triangles: Triangles) -> tuple[Amounts, Amounts]:
        """How much each origin counts in each other's loss ratio, and an index of their level."""
        origins = len(triangles.periods.origin_starts)
        return np.ones((origins, origins)), np.ones(origins)


def _table(triangles: Triangles, premium: Amounts, result: Any) -> pd.DataFrame:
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
