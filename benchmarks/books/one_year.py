"""The stated one-year sd against real refits a year later."""

import numpy as np
import pandas as pd
from scipy import stats

import slr_jax as slr
from benchmarks.books.bench import AUTO, REFERENCE, Bench
from benchmarks.books.later import squares
from benchmarks.common.pages import fixed, markdown
from slr_jax.models.base import Model

VALUATION = 1997


def section(bench: Bench) -> str:
    today = slr.datasets.naic("panel", valuation=VALUATION)
    next_year = squares(today).at(VALUATION + 1)
    models = {REFERENCE: slr.Mack(), f"{AUTO}, pooled": slr.Auto(), f"{AUTO}, alone": slr.Auto(pool="none")}
    results = pd.DataFrame({name: standardised(bench, model, today, next_year) for name, model in models.items()})
    inside = (results.abs() <= stats.norm.ppf(0.95)).sum() / results.count()
    columns = {
        "model": results.columns,
        "triangles": results.count(),
        "root mean square": fixed(np.sqrt((results**2).mean()), 2),
        "mean": fixed(results.mean(), 2),
        "largest in size": fixed(results.abs().max(), 1),
        "within ±1.64": fixed(inside, 2),
    }
    return markdown(columns)


def standardised(bench: Bench, model: Model, today: slr.Triangles, next_year: slr.Triangles) -> pd.Series:
    """Each triangle's claims development result over its stated sd, where it has one."""
    first = bench.fit(today, model)
    before, after = (fit.summary().set_index("triangle") for fit in (first, bench.fit(next_year, model)))
    sd = slr.risk.one_year(first).set_index("triangle").one_year_sd[before.index]
    return (before.latest + before["mean"] - after.latest - after["mean"]) / sd.where(sd > 0)
