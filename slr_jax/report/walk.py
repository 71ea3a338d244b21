"""A fit's walk from the chain ladder, as the page and the workbook show it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from slr_jax.report.columns import COLUMNS
from slr_jax.report.parts import Record, Sheet, Table, by_triangle, own_table, table, whole_table
from slr_jax.report.waterfall import Bar, Step, waterfall
from slr_jax.results.fit import Fit

NAME = "walk"
MEANINGS = {
    "chain_ladder": "Paid to date, developed by the triangle's own volume-weighted factors.",
    "pattern": "Factors smoothed, with outlying payments damped, and blended with those of any peers.",
    "expected_losses": "Each origin's expected losses count too, and not only its paid to date.",
    "recent_payments": "An origin's latest payments count for more than its early ones.",
    "case_reserves": "Case reserves count, as far as they differ from what paid to date implies.",
    "case_adequacy": "Case reserves have shifted against payments, and part of that is put down to practice.",
    "drift": "Recent calendar periods ran high or low, in payments or in case reserves, and that fades slowly.",
    "large_claims": "Large claims and other outliers, which the steps above leave out.",
    "tail": "Payments after the last development period.",
    "other": "What the uncertainty of the parameters adds to the mean, and simulation error.",
    "mean": "The model's mean.",
}
START, *STEPS, END = MEANINGS
BASIS = "Undiscounted, and before any inflation or tail that the basis adds."


class WalkView(NamedTuple):
    bars: list[Bar]
    origins: Table


class Walk:
    def __init__(self, fit: Fit) -> None:
        frame = own_table(fit, NAME, f"triangle origin {' '.join(MEANINGS)}")
        self.present = frame is not None
        self._frame = pd.DataFrame() if frame is None else frame
        self._origins = fit.triangles.periods.origin_labels

    def view(self, labels: Sequence[str]) -> WalkView | None:
        """The sum of these triangles' walks, without the steps that are zero throughout."""
        sums: dict[int | str, Record] = {}
        for record in (record for label in labels for record in self._records.get(label, [])):
            row = sums.setdefault(record["origin"], {"origin": record["origin"], **dict.fromkeys(MEANINGS, 0.0)})
            row |= {name: row[name] + record[name] for name in MEANINGS}
        rows = [sums[origin] for origin in self._origins if origin in sums]
        if not any(row[name] for row in rows for name in MEANINGS):
            return None
        names = [START, *(name for name in STEPS if any(row[name] for row in rows)), END]
        total = {name: sum(row[name] for row in rows) for name in names}
        bars = waterfall([_step(*step) for step in total.items()], from_level=True)
        return WalkView(bars, table([*rows, {"origin": "Total", **total}], ["origin", *names], mean="Reserve"))

    def sheet(self) -> Sheet:
        caption = f"The chain ladder's reserve and the steps add up to the model's. {BASIS}"
        return Sheet("Walk", caption, whole_table(self._frame, mean="Reserve"))

    @cached_property
    def _records(self) -> dict[str, list[Record]]:
        return dict(by_triangle(self._frame))


def _step(name: str, amount: float) -> Step:
    return "Reserve" if name == END else COLUMNS[name].heading, MEANINGS[name], amount
