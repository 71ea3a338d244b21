"""The model's own tables."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, Rows, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import counted_in_total, why_no_total
from slr_jax.models.tweedie.cohorts import Book
from slr_jax.models.tweedie.control_variates import quantiles
from slr_jax.models.tweedie.lines import Lines
from slr_jax.models.tweedie.power import Estimate, Profiles
from slr_jax.results.forecast import Floats
from slr_jax.results.tables import Tables

TOGETHER = "all lines"
LEVELS = (0.75, 0.95, 0.995)
COLUMNS = {
    "power": ["insurer", "triangle", "estimate", "low", "high", "used"],
    "moments": ["insurer", "triangle", "mean", "sd", "note"],
    "quantiles": ["insurer", "triangle", "level", "plain", "controlled"],
    "dependence": [
        *("insurer", "triangle", "other", "reserve_correlation", "cells"),
        *("pearson", "pearson_p", "spearman", "spearman_p", "kendall", "kendall_p"),
    ],
}
Row = tuple[object, ...]


def of_insurers(book: Book, members: Rows, reserves: Amounts, moments: Floats) -> Tables:
    """For insurers with equally many lines. `reserves` is by (triangle, chain, draw), and `moments` by insurer."""
    by_insurer, profiles = np.split(reserves, len(members)), book.profiles

    def rows_of(name: str, unit: int) -> Iterator[Row]:
        member, rows = members[unit], book.insurers[members[unit]]
        labels = [book.triangles.labels[row] for row in rows]
        if name == "power":
            by_line = [profiles.by_line[row] for row in rows]
            return power_rows(labels, by_line, profiles.by_insurer[member], book.powers[member])
        if name == "moments":
            return moment_rows(take(book.triangles, rows), moments[unit])
        if name == "quantiles":
            return quantile_rows(take(book.triangles, rows), by_insurer[unit], moments[unit])
        return dependence_rows(labels, by_insurer[unit], book.lines, profiles, rows)

    def table(name: str) -> pd.DataFrame:
        insurers = (book.triangles.companies[book.insurers[member][0]] for member in members)
        rows = [(insurer, *row) for unit, insurer in enumerate(insurers) for row in rows_of(name, unit)]
        return pd.DataFrame(rows, columns=COLUMNS[name])

    has_pairs = len(reserves) > len(members)
    return Tables({name: partial(table, name) for name in COLUMNS if has_pairs or name != "dependence"})


def power_rows(labels: Sequence[str], estimates: Sequence[Estimate], together: Estimate, used: float) -> Iterator[Row]:
    yield from ((label, *estimate, used) for label, estimate in zip(labels, estimates, strict=True))
    if len(labels) > 1:
        yield (TOGETHER, *together, used)


def moment_rows(triangles: Triangles, moments: Floats) -> Iterator[Row]:
    """E R = E E(R | θ) and Var R = E Var(R | θ) + Var E(R | θ), from the closed forms at each draw of θ."""
    labels = triangles.labels
    mean, sd, total_sd = np.moveaxis(moments.reshape(-1, len(labels), 3).astype(float), 2, 0)
    for line_moments in zip(labels, mean.mean(axis=0), np.sqrt((sd**2).mean(axis=0) + mean.var(axis=0)), strict=True):
        yield (*line_moments, "")
    if reason := why_no_total(triangles):
        yield (TOGETHER, np.nan, np.nan, reason)
    elif not counted_in_total(triangles).all():
        # The closed form of the sd is for all the lines at once.
        yield (TOGETHER, np.nan, np.nan, "one line is the sum of others: see the summary's total")
    elif len(labels) > 1:
        total = mean.sum(axis=1)
        yield (TOGETHER, total.mean(), np.sqrt((total_sd[:, 0] ** 2).mean() + total.var()), "")


def quantile_rows(triangles: Triangles, reserves: Amounts, moments: Floats) -> Iterator[Row]:
    """For each line, and for their total if they have one. `reserves` is by (line, chain, draw)."""
    count = len(triangles)
    reserves = reserves.reshape(count, -1)
    mean, sd, total_sd = moments.reshape(-1, count, 3).astype(float).T
    series = list(zip(triangles.labels, reserves, mean, sd, strict=True))
    if count > 1 and not why_no_total(triangles) and counted_in_total(triangles).all():
        series.append((TOGETHER, reserves.sum(axis=0), mean.sum(axis=0), total_sd[0]))
    for label, draws, means, sds in series:
        yield from ((label, *row) for row in zip(LEVELS, *quantiles(draws, means, sds, LEVELS), strict=True))


def dependence_rows(
    labels: Sequence[str], reserves: Amounts, lines: Lines, profiles: Profiles, rows: Rows
) -> Iterator[Row]:
    """For each pair of lines: the correlation of their reserves, and three of their own GLMs' residuals."""
    from scipy import stats

    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = np.atleast_2d(np.corrcoef(reserves.reshape(len(labels), -1)))
    residuals = np.array([_pearson_residuals(lines.at(row), profiles, row) for row in rows])
    for pair in combinations(range(len(labels)), 2):
        shared = residuals[list(pair)][:, ~np.isnan(residuals[list(pair)]).any(axis=0)]
        figures = [np.nan] * 6
        if shared.shape[1] > 2 and np.ptp(shared, axis=1).all():
            tests = stats.pearsonr(*shared), stats.spearmanr(*shared), stats.kendalltau(*shared, method="asymptotic")
            figures = [figure for test in tests for figure in (test.statistic, test.pvalue)]
        yield (labels[pair[0]], labels[pair[1]], correlation[pair], shared.shape[1], *figures)


def _pearson_residuals(line: Lines, profiles: Profiles, row: int) -> Amounts:
    """At the line's own power. An origin or development that is all zero has none, and an exact fit ties at zero."""
    power, paying = profiles.by_line[row].power, line.lifted > 0
    mean = np.outer(*profiles.effects(row, power))
    fitted = line.known & paying.any(axis=0) & paying.any(axis=1, keepdims=True)
    return np.where(fitted, np.round((line.lifted - mean) / mean ** (power / 2), 9), np.nan).ravel()
