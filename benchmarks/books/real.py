"""Real annual triangles from a folder, each alone: from its payments, and with any case reserves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import AUTO, REFERENCE, Bench, in_units, paired, standings, without
from benchmarks.common.pages import fixed, markdown
from slr_jax.data.datasets.schedule_p import has_naic_grain
from slr_jax.data.triangles.arrays import take
from slr_jax.data.triangles.reshaping import combined
from slr_jax.evaluation.contest import held_out
from slr_jax.results.case_reserves import has_case_reserves

HIDDEN = 1 / 3
VALUATION = 12 * 2001
"""Any year's end would do: triangles that share one share a grid, and so a compiled program."""


def section(bench: Bench) -> str:
    if bench.outside is None:
        raise slr.InputError("The real triangles are not shipped with SLR. Give their folder with --outside.")
    books, parts = annual_triangles(bench.outside), []
    with_cases = take(books, np.flatnonzero(has_case_reserves(books)))
    for given, triangles in {"payments": without(books, "reported"), "payments, case reserves": with_cases}.items():
        if len(triangles):
            scores = in_units(bench.beside_mack(triangles, slr.Auto(pool="none")).summary("triangle"), triangles)
            parts.append(paired(scores).assign(given=given))
    rows = pd.concat(parts)
    rows = rows.assign(file=rows.triangle.str.partition("/")[0].map("`{}`".format))
    by_file = standings(rows, "given", "model", "file")
    means = {"triangles": "sum", "crps": "mean", "sd_ratio": "median", "coverage": "mean"}
    overall = [
        standings(rows, "given", "model").assign(file="all, each triangle alike"),
        by_file.groupby(["given", "model"], as_index=False).agg(means).assign(file="all, each file alike"),
    ]
    table = pd.concat([*overall, by_file[by_file.given == "payments"]])
    mack, auto = table[table.model == REFERENCE], table[table.model == AUTO]
    return markdown(
        {
            "file": auto.file,
            "given": auto.given,
            "triangles": fixed(auto.triangles, 0),
            "CRPS, %": fixed(100 * auto.crps, 1),
            "Mack's": fixed(100 * mack.crps, 1),
            "median sd over Mack's": fixed(auto.sd_ratio, 2),
            "90 % coverage": fixed(auto.coverage, 2),
            "Mack's coverage": fixed(mack.coverage, 2),
        },
        left=2,
    )


def annual_triangles(folder: Path) -> slr.Triangles:
    """Every annual triangle in the folder's CSV files, with the last diagonals as outcomes."""
    files = {path.stem: slr.read(path, cumulative=True) for path in sorted(folder.glob("*.csv"))}
    each = [
        _cut_and_moved(triangles.select(label), f"{name}/{label}")
        for name, triangles in files.items()
        if has_naic_grain(triangles.periods)
        for label in triangles.labels
    ]
    if not each:
        raise slr.InputError(f"{folder} holds no annual triangle. Give a folder of cumulative triangles in CSV files.")
    return without(combined(each), "premium")


def _cut_and_moved(triangle: slr.Triangles, label: str) -> slr.Triangles:
    diagonals = (triangle.valuation[0] - triangle.periods.origin_starts[0]) // 12
    cut = held_out(triangle, max(round(diagonals * HIDDEN), 1))
    starts = np.array(cut.periods.origin_starts) + VALUATION - cut.valuation[0]
    periods = replace(cut.periods, origin_starts=tuple(starts.tolist()))
    return replace(cut, labels=(label,), periods=periods, valuation=np.array([VALUATION]))
