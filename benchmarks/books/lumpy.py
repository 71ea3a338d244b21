"""Steady simulated books of few and lumpy claims, by quarter and by month."""

from dataclasses import replace

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import Bench, calibration, in_units, paired, standings
from benchmarks.common.claims import Book, simulate
from benchmarks.common.pages import fixed, markdown

GRAINS = {
    "quarterly": (Book(months=3, origins=24), 200),
    "monthly": (Book(months=1, origins=36, years_to_report=0.15, years_to_settle=0.75), 100),
}
"""A book, and how many of it there are for each number of claims. A bias of 5 % needs hundreds to show."""
CLAIMS = (40, 160, 640)


def section(bench: Bench) -> str:
    rows = pd.concat(_scores(bench, grain, reported) for grain in GRAINS for reported in (False, True))
    keys = ["grain", "given", "model"]
    table, sparsest = standings(rows, *keys), rows[rows.claims == min(CLAIMS)]

    def biases(own: pd.DataFrame) -> pd.Series:
        return own.groupby(keys, sort=False).apply(_bias, include_groups=False)

    columns = {
        "books": table.grain,
        "given": table.given,
        "model": table.model,
        "triangles": fixed(table.triangles, 0),
        "bias, %": biases(rows),
        "in the sparsest third": biases(sparsest),
    }
    return markdown({**columns, **calibration(table)}, left=3)


def bias(mean: pd.Series, actual: pd.Series) -> tuple[float, float]:
    """The summed forecasts over the summed outcomes, less one, and its standard error."""
    ratio = mean.sum() / actual.sum()
    return ratio - 1, (mean - ratio * actual).std() * np.sqrt(len(actual)) / actual.sum()


def _bias(rows: pd.DataFrame) -> str:
    """Amounts are per claim, so that a large book counts no more than a small one."""
    share, error = bias(rows["mean"] / rows.claims, rows.actual / rows.claims)
    return f"{100 * share:+z.0f} ± {100 * error:.0f}"


def _scores(bench: Bench, grain: str, reported: bool) -> pd.DataFrame:
    book, count = GRAINS[grain]
    books = [replace(book, claims=claims) for claims in CLAIMS * count]
    triangles = simulate(books, bench.seed, reported=reported)
    rows = paired(in_units(bench.beside_mack(triangles, slr.Auto(pool="none")).summary("triangle"), triangles))
    claims = {label: own.claims for label, own in zip(triangles.labels, books, strict=True)}
    given = "payments, case reserves" if reported else "payments"
    return rows.assign(grain=grain, given=given, claims=rows.triangle.map(claims))
