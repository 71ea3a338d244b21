"""Real annual triangles from a folder, each alone and from its payments."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import AUTO, REFERENCE, Bench, geometric_mean, paired, standings, without
from benchmarks.common.pages import fixed, markdown
from slr_jax.data.datasets.schedule_p import has_naic_grain
from slr_jax.data.triangles.reshaping import combined
from slr_jax.evaluation.contest import held_out

HIDDEN = 1 / 3
VALUATION = 12 * 2001
"""Any year's end would do: triangles that share one share a grid, and so a compiled program."""


def section(bench: Bench) -> str:
    if bench.outside is None:
        raise slr.InputError("The real triangles are not shipped with SLR. Give their folder with --outside.")
    rows = paired(bench.beside_mack(annual_triangles(bench.outside), slr.Auto(pool="none")).summary("triangle"))
    rows = rows.assign(file=rows.triangle.str.partition("/")[0].map("`{}`".format))
    by_file = standings(rows, "model", "file")
    means = {"triangles": "sum", "crps_ratio": geometric_mean, "sd_ratio": geometric_mean, "coverage": "mean"}
    overall = [
        standings(rows, "model").assign(file="all, each triangle alike"),
        by_file.groupby("model", as_index=False).agg(means).assign(file="all, each file alike"),
    ]
    table = pd.concat([*overall, by_file])
    mack, auto = table[table.model == REFERENCE], table[table.model == AUTO]
    return markdown(
        {
            "file": auto.file,
            "triangles": fixed(auto.triangles, 0),
            "CRPS over Mack's": fixed(auto.crps_ratio, 2),
            "sd over Mack's": fixed(auto.sd_ratio, 2),
            "90 % coverage": fixed(auto.coverage, 2),
            "Mack's coverage": fixed(mack.coverage, 2),
        }
    )


def annual_triangles(folder: Path) -> slr.Triangles:
    """The payments of every annual triangle in the folder's CSV files, with the last diagonals as outcomes."""
    files = {path.stem: slr.read(path, cumulative=True) for path in sorted(folder.glob("*.csv"))}
    each = [
        _cut_and_moved(triangles.select(label), f"{name}/{label}")
        for name, triangles in files.items()
        if has_naic_grain(triangles.periods)
        for label in triangles.labels
    ]
    if not each:
        raise slr.InputError(f"{folder} holds no annual triangle. Give a folder of cumulative triangles in CSV files.")
    return without(combined(each), "reported", "premium")


def _cut_and_moved(triangle: slr.Triangles, label: str) -> slr.Triangles:
    diagonals = (triangle.valuation[0] - triangle.periods.origin_starts[0]) // 12
    cut = held_out(triangle, max(round(diagonals * HIDDEN), 1))
    starts = np.array(cut.periods.origin_starts) + VALUATION - cut.valuation[0]
    periods = replace(cut.periods, origin_starts=tuple(starts.tolist()))
    return replace(cut, labels=(label,), periods=periods, valuation=np.array([VALUATION]))
