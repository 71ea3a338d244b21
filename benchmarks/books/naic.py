"""Backtests on NAIC: the panel, the panel with less data, and the triangles outside it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import AUTO, REFERENCE, Bench, calibration, in_units, paired, standings, without
from benchmarks.common.pages import fixed, markdown
from slr_jax.models.shared.pools import Pooling
from slr_jax.results.summary import FITTED

VALUATIONS = (1997, 2007)
HIDDEN = {
    "payments, case reserves, premium": (),
    "payments, premium": ("reported",),
    "payments": ("reported", "premium"),
}


def panel(bench: Bench) -> str:
    results = {year: bench.beside_mack(slr.datasets.naic("panel", valuation=year), slr.Auto()) for year in VALUATIONS}
    rows = pd.concat(paired(own.summary("triangle")).assign(valuation=year) for year, own in results.items())
    totals = pd.concat(own.summary("total").assign(valuation=year) for year, own in results.items())
    overall = standings(rows, "valuation", "model")
    return "\n\n".join(
        [
            markdown({"valuation": overall.valuation, "model": overall.model, **_scores(overall)}, left=2),
            "By line:",
            _by_line(standings(rows, "valuation", "model", "line")),
            "The total of each line:",
            _line_totals(totals),
        ]
    )


def payments(bench: Bench) -> str:
    return _with_less(bench, "line", ["payments, premium", "payments"])


def alone(bench: Bench) -> str:
    return _with_less(bench, "none", ["payments, case reserves, premium", "payments"])


def off_panel(bench: Bench) -> str:
    """Tiny premiums would swamp a mean of ratios to them, so CRPS is summed and set against the summed premium."""
    parts, counts = [], []
    for year in VALUATIONS:
        every, inside = (slr.datasets.naic(line, valuation=year) for line in ("all", "panel"))
        scores = bench.beside_mack(every, slr.Auto()).summary("triangle")
        parts.append(paired(scores[~scores.triangle.isin(inside.labels)]).assign(valuation=year))
        own = scores[(scores.model == AUTO) & (scores.status != "no_losses")]
        means = own["mean"][own.status.isin(FITTED)]
        counts.append(
            f"At {year} `auto` gives a finite reserve to {np.isfinite(means).sum()} of all {len(own)} triangles with "
            f"losses, and a negative one to {(means < 0).sum()}."
        )
    table = standings(pd.concat(parts), "valuation", "model")
    columns = {
        "valuation": table.valuation,
        "model": table.model,
        "triangles": fixed(table.triangles, 0),
        "forecasts over outcomes": fixed(table.mean_over_actual, 2),
        "summed CRPS, %": fixed(100 * table.summed_crps, 2),
        "90 % coverage": fixed(table.coverage, 2),
        "KS": fixed(table.ks, 2),
    }
    return "\n\n".join([markdown(columns, left=2), "\n".join(counts)])


def _with_less(bench: Bench, pool: Pooling, offers: Sequence[str]) -> str:
    parts = []
    for year in VALUATIONS:
        whole = slr.datasets.naic("panel", valuation=year)
        for given in offers:
            result = bench.beside_mack(without(whole, *HIDDEN[given]), slr.Auto(pool=pool))
            # A premium that is hidden from the model still scales the scores.
            parts.append(paired(in_units(result.summary("triangle"), whole)).assign(valuation=year, given=given))
    table = standings(pd.concat(parts), "valuation", "given", "model")
    table = table[(table.model == AUTO) | (table.given == offers[0])]
    given = table.given.where(table.model == AUTO, "payments")
    return markdown({"valuation": table.valuation, "model": table.model, "given": given, **_scores(table)}, left=3)


def _scores(table: pd.DataFrame) -> Mapping[str, pd.Series]:
    return {"triangles": fixed(table.triangles, 0), "CRPS, %": fixed(100 * table.crps, 2), **calibration(table)}


def _by_line(table: pd.DataFrame) -> str:
    mack, auto = table[table.model == REFERENCE], table[table.model == AUTO]
    columns = {"valuation": auto.valuation, "line": auto.line, **_scores(auto)}
    macks = {"Mack's CRPS, %": fixed(100 * mack.crps, 2), "Mack's coverage": fixed(mack.coverage, 2)}
    return markdown(columns | macks, left=2)


def _line_totals(table: pd.DataFrame) -> str:
    mack, auto = table[table.model == REFERENCE], table[table.model == AUTO]
    columns = {
        "valuation": auto.valuation,
        "line": auto.line,
        "forecast over outcome": fixed(auto["mean"] / auto.actual, 2),
        "sd, % of forecast": fixed(100 * auto.sd / auto["mean"], 1),
        "CRPS, %": fixed(100 * auto.crps, 2),
        "percentile": fixed(auto.percentile, 2),
        "Mack's CRPS, %": fixed(100 * mack.crps, 2),
        "Mack's percentile": fixed(mack.percentile, 2),
    }
    return markdown(columns, left=2)
