"""Tails, fitted on the first developments of NAIC triangles and scored against what was reported at the last."""

from dataclasses import replace

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import AUTO, REFERENCE, Bench, calibration, paired, standings
from benchmarks.books.later import squares
from benchmarks.common.pages import fixed, markdown
from slr_jax.data.triangles.arrays import CELL_FIELDS, Amounts
from slr_jax.evaluation.standings import with_compared
from slr_jax.models.registry import build_model
from slr_jax.results.scores import score
from slr_jax.risk.payments import payments_of

DEVELOPMENTS = 5


def section(bench: Bench) -> str:
    panel = slr.datasets.naic("panel")
    cut = first_developments(panel, DEVELOPMENTS)
    actual = (squares(panel).reported[:, :, -1] - cut.latest).sum(axis=1)
    with_tail = build_model("auto", ["tail=true"])
    mack = bench.fit(cut, slr.Mack())
    parts = [
        _scores(mack, actual, slr.risk.Basis(tail="fitted")).assign(model=REFERENCE),
        _scores(bench.fit(cut, slr.Auto()), actual).assign(model=AUTO),
        _scores(bench.fit(cut, with_tail), actual).assign(model=f"{AUTO}, `tail=true`"),
    ]
    rows = paired(with_compared(pd.concat(parts, ignore_index=True)))
    table = standings(rows, "model")
    columns = {
        "model": table.model.replace({REFERENCE: f"{REFERENCE}, fitted tail", AUTO: f"{AUTO}, no tail"}),
        "triangles": fixed(table.triangles, 0),
        "forecasts over outcomes": fixed(table.mean_over_actual, 2),
        "in the median triangle": fixed((rows["mean"] / rows.actual).groupby(rows.model, sort=False).median(), 2),
        "CRPS, %": fixed(100 * table.crps, 2),
    }
    lacking = sum(not own.has_tail for own in payments_of(mack, slr.risk.Basis(tail="fitted")))
    return f"{markdown({**columns, **calibration(table)})}\n\nMack's factors give no tail to {lacking} triangles."


def first_developments(triangles: slr.Triangles, count: int) -> slr.Triangles:
    cells = {name: getattr(triangles, name)[:, :, :count] for name in CELL_FIELDS}
    return replace(triangles, periods=replace(triangles.periods, developments=count), **cells)


def _scores(fit: slr.Fit, actual: Amounts, basis: slr.risk.Basis | None = None) -> pd.DataFrame:
    """As a backtest's by triangle, but of the reserve with its tail."""
    draws = np.stack([own.draws().sum(axis=0) for own in payments_of(fit, basis)])
    scores, premium = pd.DataFrame(score(draws, actual)), fit.triangles.premium.sum(axis=1)
    known = {"triangle": fit.triangles.labels, "status": fit.status, "actual": actual, "scale": premium}
    return scores.assign(**known, crps=scores.crps / premium)
