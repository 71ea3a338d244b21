"""From the scores of each (model, triangle) to one row a model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from slr_jax.evaluation.contest import fitted_by_all
from slr_jax.results.scores import distance_from_uniform
from slr_jax.results.summary import FITTED


def with_compared(scores: pd.DataFrame) -> pd.DataFrame:
    """Mark the rows that count: those of triangles that every model fitted and that have a score."""
    status = scores.pivot(index="model", columns="triangle", values="status")
    common = scores.triangle.isin(status.columns[fitted_by_all(status.to_numpy(str))])
    return scores.assign(compared=common & scores.status.isin(FITTED) & scores.crps.notna())


def standings(scores: pd.DataFrame, seconds: Mapping[str, float]) -> pd.DataFrame:
    """Each model over its compared triangles, and its paired difference in CRPS from the first that has any."""
    counted = scores[scores.compared]
    keys = [name for name in ("triangle", "valuation") if name in scores]
    reference = counted.drop_duplicates(keys).set_index(keys).crps
    rows = []
    for model, every in scores.groupby("model", sort=False):
        model_scores = every[every.compared].set_index(keys)
        difference = (model_scores.crps - reference).dropna()
        rows.append(
            {
                "model": model,
                "triangles": model_scores.index.get_level_values("triangle").nunique(),
                **({"forecasts": len(model_scores)} if "valuation" in keys else {}),
                "crps": model_scores.crps.mean(),
                "rmse": np.sqrt((((model_scores["mean"] - model_scores.actual) / model_scores.scale) ** 2).mean()),
                "coverage90": model_scores.actual.between(model_scores["q5"], model_scores["q95"]).mean(),
                "coverage95": model_scores.actual.between(model_scores["q2.5"], model_scores["q97.5"]).mean(),
                "length95": ((model_scores["q97.5"] - model_scores["q2.5"]) / model_scores.scale).mean(),
                "ks": distance_from_uniform(model_scores.percentile),
                "seconds": seconds.get(str(model), np.nan),
                "crps_difference": difference.mean(),
                "crps_difference_se": standard_error(difference),
                "unfitted": (every.status == "unsupported").sum(),
                "not_converged": (every.status == "not_converged").sum(),
            }
        )
    return pd.DataFrame(rows)


def standings_by(scores: pd.DataFrame, key: str) -> pd.DataFrame:
    """The standings within each line or valuation."""
    groups = scores.groupby(key, sort=key == "valuation")
    parts = [standings(group.drop(columns=key), {}).assign(**{key: value}) for value, group in groups]
    table = pd.concat(parts, ignore_index=True).drop(columns="seconds")
    return table[["model", key, *table.columns[1:-1]]]


def standard_error(values: pd.Series) -> float:
    """Of the mean of values indexed by triangle, where those of one triangle may be correlated in any way.

    It is the cluster-robust error, which with one value a triangle is the usual one.
    """
    sums = (values - values.mean()).groupby(level="triangle").sum()
    count = len(sums)
    return float(np.sqrt((sums**2).sum() * count / (count - 1)) / len(values)) if count > 1 else np.nan
