"""Whether one model's CRPS is really lower than another's.

Forecasts are not independent. One company's lines and valuations err together, and so do all the forecasts that cover a
calendar year. So the variance of the mean difference is clustered both ways:

    V = V_company + V_year − V_both

A forecast spans many years, so V_year is the jackknife's: each calendar year in turn is left out of every outcome and
forecast, and the difference is scored again. V_both is the sum of the same jackknife within each company.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.evaluation.scoring import NO_YEAR

LEVEL = 0.95
COLUMNS = [
    *("model", "reference", "forecasts", "companies", "years"),
    *("crps_difference", "crps_difference_se", "low", "high", "p_value", "note"),
]
ONE_YEAR = "the outcomes lie in one calendar year, so the interval holds only for that year"
NO_YEARS = "this backtest was saved with no scores by calendar year, so the interval is too narrow: run it again"
ONE_COMPANY = "the forecasts are of one company, so the interval holds only for that company"


def pairs(scores: pd.DataFrame, without_years: pd.DataFrame | None, companies: pd.Series) -> pd.DataFrame:
    """The tables are by `model` and `triangle`, which labels each forecast once, and `companies` is by that label."""
    crps = scores[scores.compared].pivot(index="triangle", columns="model", values="crps")
    rows = []
    for reference, model in combinations([label for label in scores.model.unique() if label in crps], 2):
        both = crps[[model, reference]].dropna()
        partial = None if without_years is None else _by_year(without_years, both)
        found = _compared(both[model] - both[reference], partial, companies[both.index])
        rows.append({"model": model, "reference": reference, **found})
    return pd.DataFrame(rows, columns=COLUMNS)


class _WithoutYears(NamedTuple):
    differences: Amounts
    """By (forecast, year left out)."""
    shrinkage: Amounts
    """By year: the forecasts' spread without it, over their whole spread. Every score shrinks about as much."""


def _by_year(without_years: pd.DataFrame, both: pd.DataFrame) -> _WithoutYears:
    """A forecast that has no cell in a year keeps its whole score."""
    rows = without_years[without_years.model.isin(both.columns) & without_years.triangle.isin(both.index)]

    def arranged(column: str) -> Amounts:
        table = rows.pivot(index=["model", "triangle"], columns="year", values=column)
        whole = table.pop(NO_YEAR)
        table = pd.concat([whole, table.mask(table.isna(), whole, axis=0)], axis=1)
        return np.array([table.loc[model].loc[both.index] for model in both])

    crps, spread = arranged("crps"), arranged("spread").mean(axis=(0, 1))
    shrinkage = spread[1:] / spread[0] if (spread > 0).all() else np.ones(len(spread) - 1)
    return _WithoutYears((crps[0] - crps[1])[:, 1:], shrinkage)


def _compared(by_forecast: pd.Series, partial: _WithoutYears | None, companies: pd.Series) -> dict[str, object]:
    differences, (numbers, names) = by_forecast.to_numpy(), pd.factorize(companies)
    count, years, mean = len(differences), 0 if partial is None else len(partial.shrinkage), differences.mean()
    parts, of_both = list[tuple[float, float]](), 0.0
    if len(names) > 1:
        sums = np.bincount(numbers, differences - mean) / count
        parts.append(((sums**2).sum() * len(names) / (len(names) - 1), len(names) - 1))
    if partial is not None and years > 1:
        by_company = pd.DataFrame(partial.differences / partial.shrinkage / count).groupby(numbers).sum().to_numpy()
        # The first years hold most of a reserve, so the years count as fewer than they are.
        weights = np.maximum(1 - partial.shrinkage, 1e-9) ** 2
        effective = min(weights.sum() ** 2 / (weights**2).sum(), years - 1)
        parts.append(((years - 1) * by_company.sum(axis=0).var(), effective))
        of_both = (years - 1) * by_company.var(axis=1).sum()
    variance = max(sum(part for part, _ in parts) - of_both, *(part for part, _ in parts)) if parts else np.nan
    # Satterthwaite's degrees of freedom, which the few years chiefly set.
    spread = sum(part**2 / freedom for part, freedom in parts)
    freedom = max(variance**2 / spread, min(freedom for _, freedom in parts)) if spread > 0 else 1.0
    error = np.sqrt(variance)
    reach = stats.t.ppf((1 + LEVEL) / 2, freedom) * error
    p_value = 2 * stats.t.sf(abs(mean) / error, freedom) if error != 0 else float(mean == 0)
    notes = [NO_YEARS if partial is None else ONE_YEAR * (years < 2), ONE_COMPANY * (len(names) < 2)]
    return {
        **{"forecasts": count, "companies": len(names), "years": years},
        **{"crps_difference": mean, "crps_difference_se": error, "low": mean - reach, "high": mean + reach},
        **{"p_value": p_value, "note": "; ".join(filter(None, notes))},
    }
