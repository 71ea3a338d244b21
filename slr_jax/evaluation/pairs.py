"""Whether one model's CRPS is really lower than another's.

Forecasts are not independent. One company's lines and valuations err together, and so do all the forecasts that cover a
calendar year. So the variance of the mean difference is clustered both ways (Cameron, Gelbach and Miller, 2011):

    V = V_company + V_year − V_both

A forecast spans many years, so V_year is the jackknife's: each calendar year in turn is left out of every outcome and
forecast, and the difference is scored again. V_both is the sum of the same jackknife within each company.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from slr_jax.data.triangles.arrays import Amounts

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
        partial = None if without_years is None else [_by_year(without_years, both[label]) for label in both]
        found = _compared(both.to_numpy().T, None if partial is None else np.array(partial), companies[both.index])
        rows.append({"model": model, "reference": reference, **found})
    return pd.DataFrame(rows, columns=COLUMNS)


def _by_year(without_years: pd.DataFrame, whole: pd.Series) -> Amounts:
    """By (forecast, year left out). A forecast that has no cell in a year keeps its whole score."""
    table = without_years[without_years.model == whole.name].pivot(index="triangle", columns="year", values="crps")
    values = table.reindex(whole.index).dropna(axis=1, how="all").to_numpy()
    return np.where(np.isnan(values), whole.to_numpy()[:, None], values)


def _compared(crps: Amounts, partial: Amounts | None, companies: pd.Series) -> dict[str, object]:
    """`crps` is by (model, forecast), and `partial` by (model, forecast, year left out)."""
    differences, (numbers, names) = crps[0] - crps[1], pd.factorize(companies)
    count, years, mean = len(differences), 0 if partial is None else partial.shape[2], differences.mean()
    parts, of_both = [], 0.0
    if len(names) > 1:
        sums = np.bincount(numbers, differences - mean) / count
        parts.append(((sums**2).sum() * len(names) / (len(names) - 1), len(names) - 1))
    if partial is not None and years > 1:
        # Without a year every score shrinks, and with them any true difference.
        level = np.maximum(partial.mean(axis=(0, 1)), np.finfo(float).tiny)
        rescaled = (partial[0] - partial[1]) * crps.mean() / level / count
        by_company = pd.DataFrame(rescaled).groupby(numbers).sum().to_numpy()
        parts.append(((years - 1) * by_company.sum(axis=0).var(), years - 1))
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
