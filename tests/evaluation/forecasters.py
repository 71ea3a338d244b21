"""Models whose scores can be worked out on paper."""

from typing import ClassVar

import numpy as np
from scipy import stats

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.base import Model
from slr_jax.results.forecast import Forecast, known_cells


def squares(paid=(10, 11, 14), premium=100.0, **texts):
    """4 × 4 squares a, b, c, ... with six later cells. Each pays its own amount in every cell."""
    cells = np.multiply.outer(paid, np.ones((4, 4)))
    labels, periods = "abcdefgh"[: len(paid)], Periods.annual(2001, 4, 4)
    return from_cells(labels, periods, cells, cumulative=False, valuation=12 * 2005, premium=premium, **texts)


class Flat(Model):
    """Every cell is the same normal variable. The draws are its quantiles, so they carry no simulation error."""

    name: ClassVar[str] = "flat"

    mean: float = 10.0
    sd: float = 1.0
    refuses: tuple[str, ...] = ()
    skips_first_cell: bool = False
    plug_in: bool = False

    def screen(self, triangles):
        return ["too hard" if label in self.refuses else "" for label in triangles.labels]

    def forecast(self, triangles, run):
        count = run.chains * run.draws
        z = stats.norm.ppf((np.arange(count) + 0.5) / count).reshape(1, run.chains, run.draws, 1)
        known = triangles.incremental[:, *known_cells(triangles)]
        terms = stats.norm.logpdf(known[:, None, None], self.mean + 0.1 * z, self.sd)
        if self.skips_first_cell:
            terms[..., 0] = np.nan
        at_mean = -2 * stats.norm.logpdf(known, self.mean, self.sd).sum(axis=1)
        return Forecast(
            future=(self.mean + self.sd * z) * np.ones((len(triangles), 1, 1, len(future_cells(triangles)[0]))),
            fitted_mean=np.full(triangles.incremental.shape, self.mean),
            fitted_variance=np.full(triangles.incremental.shape, self.sd**2),
            log_likelihood=terms if run.log_likelihood else None,
            deviance_at_mean=at_mean if self.plug_in else None,
        )
