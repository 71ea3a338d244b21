"""The share of a blend's sd that emerges within a year, from its methods' own.

The blend's paths overstate it. They are aligned by their whole reserves, so next year's payments of several methods
together say more about the rest than those of any one do.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, future_cells, own_origins
from slr_jax.models.blend.revisions import revisions
from slr_jax.models.names import BLEND
from slr_jax.results import reserves
from slr_jax.results.fit import Fit

NAME, COLUMNS = "emergence", ["triangle", "origin", "emerged"]


def tables(fits: Sequence[Fit], weights: Amounts) -> dict[str, pd.DataFrame]:
    """A row for each origin and then the total, of the triangles in which several methods have weight."""
    triangles, held = fits[0].triangles, own_origins(fits[0].triangles)
    origins = np.array([*triangles.periods.origin_labels, "total"], dtype=object)
    records = []
    for row, used in enumerate(np.asarray(weights.any(axis=1))):
        if used.sum() > 1:
            each_method = [_sds(fits[at], row, weights[row, :, at]) for at in np.flatnonzero(used).tolist()]
            one_year, whole = np.sum(each_method, axis=0)
            shares, shown = one_year / np.where(whole > 0, whole, 1), np.append(held[row], True)
            records += [(triangles.labels[row], *each) for each in zip(origins[shown], shares[shown], strict=True)]
    return {NAME: pd.DataFrame(records, columns=COLUMNS)} if records else {}


def shares_of(fit: Fit, label: str, by_origin: bool) -> Amounts | None:
    """Of each of a triangle's origins or of its total, if it is a blend of several methods."""
    if fit.settings["model"] != BLEND or (table := fit.tables.get(NAME)) is None:
        return None
    shares = table["emerged"].to_numpy(float)[table["triangle"] == label]
    return None if not len(shares) else shares[:-1] if by_origin else shares[-1:]


def _sds(fit: Fit, row: int, weights: Amounts) -> Amounts:
    """Of one method's part of each origin and of the total: over one year, and over the whole run-off."""
    triangles, forecast = fit.triangles, fit._forecast
    parts = reserves.by_origin(triangles, forecast, row).reshape(-1, len(weights)).T * weights[:, None]
    parts, count = np.vstack([parts, parts.sum(axis=0)]), parts.shape[1]
    next_year = triangles.future[row] & (triangles.periods.cell_ends <= triangles.valuation[row] + 12)
    news = [forecast.future[row][..., next_year[future_cells(triangles)]]]
    if forecast.next_case is not None and not np.isnan(forecast.next_case[row]).any():
        news.append(forecast.next_case[row])
    seen = np.concatenate(news, axis=-1, dtype=float)
    return np.array([revisions(parts, seen.reshape(count, seen.shape[-1]).T).std(axis=1), parts.std(axis=1)])
