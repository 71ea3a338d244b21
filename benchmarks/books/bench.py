"""What the parts share: the size of a run, and scores beside Mack's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.pages import fixed
from slr_jax.models.base import Model
from slr_jax.results.scores import distance_from_uniform

REFERENCE = "`mack`"
AUTO = "`auto`"


@dataclass(frozen=True)
class Bench:
    chains: int = 2
    draws: int = 300
    warmup: int = 150
    seed: int = 0
    """Of the fits, and of the simulated books."""
    outside: Path | None = None
    """A folder of real triangles."""

    def __str__(self) -> str:
        return f"{self.chains} × {self.draws:,} draws after {self.warmup} sweeps of warm-up, seed {self.seed}"

    def fit(self, triangles: slr.Triangles, model: Model) -> slr.Fit:
        return slr.fit(triangles, model, chains=self.chains, draws=self.draws, warmup=self.warmup, seed=self.seed)

    def beside_mack(self, triangles: slr.Triangles, model: Model) -> slr.Backtest:
        models = {REFERENCE: slr.Mack(), AUTO: model}
        return slr.backtest(triangles, models, chains=self.chains, draws=self.draws, warmup=self.warmup, seed=self.seed)


def without(triangles: slr.Triangles, *fields: str) -> slr.Triangles:
    """With `reported` or `premium` unknown."""
    return replace(triangles, **{name: np.full_like(getattr(triangles, name), np.nan) for name in fields})


def in_units(scores: pd.DataFrame, triangles: slr.Triangles) -> pd.DataFrame:
    """With CRPS over each triangle's premium, or else its last year's payments, which are known at the valuation."""
    last_year = triangles.periods.cell_ends > triangles.valuation[:, None, None] - 12
    premium, paid = triangles.premium.sum(axis=1), np.nansum(np.abs(triangles.incremental) * last_year, axis=(1, 2))
    unit = scores.triangle.map(pd.Series(np.where(premium > 0, premium, paid), triangles.labels))
    return scores.assign(crps=scores.crps * scores.scale / unit, scale=unit, compared=scores.compared & (unit > 0))


def paired(scores: pd.DataFrame) -> pd.DataFrame:
    """The compared rows of scores by triangle, each with Mack's CRPS and sd."""
    scores = scores[scores.compared]
    macks = scores[scores.model == REFERENCE].set_index("triangle")
    beside = {f"macks_{name}": scores.triangle.map(macks[name]) for name in ("crps", "sd")}
    return scores.assign(**beside, held=scores.actual.between(scores.q5, scores.q95))


def standing(rows: pd.DataFrame) -> pd.Series:
    """Of one model's `paired` rows. A mean of ratios to Mack's CRPS would not be proper: it rewards narrow ranges."""
    return pd.Series(
        {
            "triangles": len(rows),
            "crps": rows.crps.mean(),
            "crps_ratio": rows.crps.mean() / rows.macks_crps.mean(),
            "sd_ratio": (rows.sd / rows.macks_sd).median(),
            "coverage": rows.held.mean(),
            "ks": distance_from_uniform(rows.percentile),
            "summed_crps": (rows.crps * rows.scale).sum() / rows.scale.sum(),
            "mean_over_actual": rows["mean"].sum() / rows.actual.sum(),
        }
    )


def standings(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """A `standing` for each value of the keys, in the order in which they come."""
    return rows.groupby(list(keys), sort=False).apply(standing, include_groups=False).reset_index()


def calibration(table: pd.DataFrame) -> Mapping[str, pd.Series]:
    """The columns with which a table of `standings` ends."""
    return {
        "CRPS over Mack's": fixed(table.crps_ratio, 2),
        "90 % coverage": fixed(table.coverage, 2),
        "KS": fixed(table.ks, 2),
    }
