"""Which triangles learn from one another."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.datasets.schedule_p import FIRST_YEAR, LAST_YEAR, naic
from slr_jax.data.triangles.arrays import cropped, take, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.shared.pools import grouped, pools_named
from slr_jax.results.case_reserves import has_case_reserves

EARLIEST_LOAN = FIRST_YEAR + 2
"""The first valuation at which the NAIC data show enough development to lend."""
ENOUGH = 64
"""Triangles without case reserves are joined by others of their line up to this number."""


class Members(NamedTuple):
    name: str
    triangles: Triangles
    """Those to forecast, and then those that only lend their past."""
    wanted: int
    reported: bool
    beside_cases: bool = False
    """Whether these have payments alone, in a line whose other triangles are fitted with their case reserves."""

    @property
    def own(self) -> Triangles:
        return cropped(take(self.triangles, np.arange(self.wanted)))


def pools(triangles: Triangles, pool: str, use_reported: bool, borrow: str | None) -> list[Members]:
    """A pool has one valuation, so that no triangle learns from after its own.

    Triangles with case reserves are fitted among themselves. The others learn from their payments too.
    """
    lines = [{"line": line or borrow, "all": "all", "none": ""}[pool] for line in triangles.lines]
    names = [f"line {line}" if line else label for line, label in zip(lines, triangles.labels, strict=True)]
    rows_of = {
        (name, valuation): rows[places]
        for name, rows in pools_named(triangles, names).items()
        for valuation, places in grouped(triangles.valuation[rows].tolist()).items()
    }
    found, joint = [], has_case_reserves(triangles) & use_reported
    payments = (np.abs(triangles.incremental) > 0).sum(axis=(1, 2))
    for (line, valuation), rows in rows_of.items():
        name = f"{line} at {valuation_label(valuation)}"
        with_case, without = rows[joint[rows]], rows[~joint[rows]]
        busiest = with_case[np.argsort(-payments[with_case], kind="stable")][: max(ENOUGH - len(without), 0)]
        for wanted, lenders, reported in ((with_case, rows[:0], True), (without, busiest, False)):
            if len(wanted):
                members = cropped(take(triangles, np.append(wanted, lenders)))
                members = _with_naic(members, borrow, reported) if borrow else members
                title, beside = name if reported else f"{name}, payments alone", not reported and len(with_case) > 0
                found.append(Members(title, members, len(wanted), reported, beside))
    return found


def _with_naic(members: Triangles, line: str, reported: bool) -> Triangles:
    """Add the line's panel companies, as known at the last year end on or before the valuation."""
    panel = without_outcomes(naic("panel", valuation=min(int(members.valuation[0]) // 12 - 1, LAST_YEAR)))
    lends = (np.array(panel.lines) == line) & ~np.isin(panel.labels, members.labels)
    return combined([members, take(panel, np.flatnonzero(lends & (has_case_reserves(panel) | (not reported))))])
