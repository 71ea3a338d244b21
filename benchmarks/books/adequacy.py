"""How the reserve answers case reserves that are raised, with and without payments to confirm it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import Bench
from benchmarks.common.claims import Book, simulate
from benchmarks.common.pages import fixed, markdown
from slr_jax.results.case_reserves import has_case_reserves

WARNING = "case reserves have risen"
ONE_IN = 10
"""How many of a pool there are to each company that changes."""
STEADY = [Book(months=12, origins=10, claims=2_000)] * 60


class Change(NamedTuple):
    rises: tuple[float, ...]
    """On each of the last diagonals, oldest first."""
    payments_too: bool = False


IN_STEPS, AT_ONCE = (0.4 / 3, 0.8 / 3, 0.4), (0.4, 0.4, 0.4)
CHANGES = {
    "case reserves, in steps": Change(IN_STEPS),
    "case reserves, at once": Change(AT_ONCE),
    "payments too, in steps": Change(IN_STEPS, payments_too=True),
}


def section(bench: Bench) -> str:
    panel = slr.datasets.naic("panel")
    reserved = has_case_reserves(panel)
    steady = simulate(STEADY, bench.seed, premium=True)
    settings = {
        "the panel, alone": (panel, slr.Auto(pool="none"), reserved),
        "the panel, pooled": (panel, slr.Auto(), reserved & (np.arange(len(panel)) % ONE_IN == 0)),
        "steady books, alone": (steady, slr.Auto(pool="none"), has_case_reserves(steady)),
    }
    records = []
    for fitted, (books, model, chosen) in settings.items():
        before, macks_before = (bench.fit(books, own).summary() for own in (model, slr.Mack()))
        counted = chosen & (before["mean"] > 0) & (macks_before["mean"] > 0)
        for name, change in CHANGES.items():
            after, macks = (bench.fit(raised(books, change, chosen), own).summary() for own in (model, slr.Mack()))
            records.append(
                {
                    "fitted": fitted,
                    "change": name,
                    "triangles": counted.sum(),
                    "rise": (after["mean"] / before["mean"] - 1)[counted].median(),
                    "macks": (macks["mean"] / macks_before["mean"] - 1)[counted].median(),
                    "newly": (_warned(after) & ~_warned(before))[counted].mean(),
                    "anyway": _warned(before)[counted].mean(),
                }
            )
    table = pd.DataFrame(records)
    columns = {
        "fitted": table.fitted,
        "raised": table.change,
        "triangles": table.triangles,
        "median rise, %": fixed(100 * table.rise, 1),
        "Mack's, %": fixed(100 * table.macks, 1),
        "newly warned": fixed(table.newly, 2),
        "warned with no change": fixed(table.anyway, 2),
    }
    return markdown(columns, left=2)


def raised(triangles: slr.Triangles, change: Change, chosen: np.ndarray) -> slr.Triangles:
    """With the change made to the last diagonals of the chosen triangles."""
    periods = triangles.periods
    back = (triangles.valuation[:, None, None] - periods.cell_ends) // periods.development_months
    rise = sum(share * (back == count) for count, share in enumerate(change.rises[::-1])) * chosen[:, None, None]
    more_paid = rise * change.payments_too * np.nan_to_num(triangles.incremental)
    return replace(
        triangles,
        incremental=triangles.incremental + more_paid,
        cumulative=triangles.cumulative + more_paid.cumsum(axis=2),
        reported=triangles.reported + more_paid.cumsum(axis=2) + rise * (triangles.reported - triangles.cumulative),
    )


def _warned(summary: pd.DataFrame) -> pd.Series:
    return summary.attention.str.contains(WARNING, regex=False)
