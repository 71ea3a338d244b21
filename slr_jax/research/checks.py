"""Posterior predictive checks: would the fitted model make triangles like these?"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Amounts, Mask, take, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.replicates import from_fit
from slr_jax.models.saved import model_of
from slr_jax.research.simulation import as_triangles, check_size
from slr_jax.results.fit import Fit

Statistic = Callable[[Triangles], ArrayLike]


def paid_to_date(triangles: Triangles) -> Amounts:
    return triangles.latest.sum(axis=1)


def latest_diagonal(triangles: Triangles) -> Amounts:
    """Payments of the latest period, where a calendar trend shows."""
    newest = triangles.periods.cell_ends == triangles.valuation[:, None, None]
    return np.nansum(np.where(newest, triangles.incremental, 0), axis=(1, 2))


def share_not_positive(triangles: Triangles) -> Amounts:
    return _share(triangles.incremental <= 0, triangles)


def roughness(triangles: Triangles) -> Amounts:
    """The absolute departures from each development's average link ratio, over the absolute payments."""
    before, paid = triangles.cumulative[:, :, :-1], triangles.incremental[:, :, 1:]
    linked = ~np.isnan(before + paid)
    before, paid = np.where(linked, before, 0), np.where(linked, paid, 0)
    expected = before * _ratio(paid.sum(axis=1), before.sum(axis=1))[:, None, :]
    return _ratio(np.abs(paid - expected).sum(axis=(1, 2)), np.abs(paid).sum(axis=(1, 2)))


STATISTICS = {
    statistic.__name__: statistic for statistic in (paid_to_date, latest_diagonal, share_not_positive, roughness)
}


def predictive_check(
    fit: Fit, statistics: Mapping[str, Statistic] | None = None, *, replicates: int = 400, seed: int = 0
) -> pd.DataFrame:
    """Set statistics of each triangle against those of triangles drawn from its posterior.

    Args:
        fit: A fit that `slr.simulate` takes.
        statistics: Named functions from `Triangles` to one number a triangle. By default `paid_to_date`,
            `latest_diagonal`, `share_not_positive` of the increments, and `roughness`: the absolute departures from
            the average link ratios, over the absolute payments.
        replicates: How many triangles to draw for each.
        seed: The same seed gives the same table.

    Returns:
        A row for each fitted triangle and statistic: the `observed` value, the replicates' `q5`, `q50` and `q95`, and
        its `percentile` among them, with ties halved. One near 0 or 1 marks what the model cannot reproduce. The data
        are used twice, so a middling one is weak evidence that it can.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"A predictive check needs a Fit, not a {type(fit).__name__}. Make one with slr.fit.")
    chosen = STATISTICS if statistics is None else statistics
    if not isinstance(chosen, Mapping) or not chosen or not all(map(callable, chosen.values())):
        raise InputError('Give statistics as named functions: {"paid": lambda own: own.latest.sum(axis=1)}.')
    check_size(replicates, seed)
    drawn = from_fit(fit, model_of(fit), replicates, seed)
    real, simulated = without_outcomes(take(fit.triangles, np.flatnonzero(drawn.made))), as_triangles(drawn)
    tables = []
    for name, statistic in chosen.items():
        observed = _values(name, statistic, real)
        others = _values(name, statistic, without_outcomes(simulated)).reshape(replicates, -1)
        # A statistic that the model holds fixed differs from itself by rounding alone.
        tied = np.isclose(others, observed, rtol=1e-9, atol=0)
        percentile = np.where(tied, 0.5, others < observed).mean(axis=0)
        columns = {
            "triangle": real.labels,
            "statistic": name,
            "observed": observed,
            **{f"q{level}": np.percentile(others, level, axis=0) for level in (5, 50, 95)},
            "percentile": np.where(np.isnan(observed + others.sum(axis=0)), np.nan, percentile),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _values(name: str, statistic: Statistic, triangles: Triangles) -> Amounts:
    values = np.asarray(statistic(triangles), float)
    if values.shape != (len(triangles),):
        raise InputError(
            f"The statistic {name!r} gave shape {values.shape} for {len(triangles)} triangles. Return one number for "
            "each, as by summing over axis=(1, 2)."
        )
    if np.isnan(values).all():
        raise InputError(f"The statistic {name!r} gave only NaN. Unknown cells are NaN, so use np.nansum or its kin.")
    return values


def _share(cells: Mask, triangles: Triangles) -> Amounts:
    return cells.sum(axis=(1, 2)) / triangles.known_incremental.sum(axis=(1, 2))


def _ratio(top: Amounts, bottom: Amounts) -> Amounts:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
