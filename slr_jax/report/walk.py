"""A fit's walk from the chain ladder, as the page and the workbook show it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from slr_jax.report.columns import COLUMNS
from slr_jax.report.parts import Record, Sheet, Table, by_triangle, table, whole_table
from slr_jax.results.fit import Fit

NAME = "walk"
MEANINGS = {
    "chain_ladder": "Paid to date, developed by the triangle's own volume-weighted factors.",
    "pattern": "Factors smoothed, with outlying payments damped, and blended with those of any peers.",
    "expected_losses": "Part of the weight moves from paid to date to each origin's expected losses.",
    "recent_payments": "An origin's latest payments count for more than its early ones.",
    "case_reserves": "Case reserves, developed as in the past, take the place of paid to date.",
    "drift": "Recent calendar periods ran high or low, in payments or in case reserves, and that fades slowly.",
    "large_claims": "An allowance for outliers, which the steps above damp. It grows with the noise of the past.",
    "tail": "Payments after the last development period.",
    "other": "What these projections miss: the model's fitted weights, its rare extremes and simulation error.",
    "mean": "The model's mean.",
}
START, *STEPS, END = MEANINGS
BASIS = "Undiscounted, and before any inflation or tail that the basis adds."


class Bar(NamedTuple):
    """One line of a waterfall. `left` and `width` are shares of the whole width."""

    heading: str
    meaning: str
    amount: float
    kind: str
    """level, up or down."""
    left: float
    width: float


class WalkView(NamedTuple):
    bars: list[Bar]
    origins: Table


class Walk:
    def __init__(self, fit: Fit) -> None:
        frame = fit.tables.get(NAME)
        # A user's model may have a table of its own by this name.
        self.present = frame is not None and list(frame.columns) == ["triangle", "origin", *MEANINGS]
        self._frame = frame if self.present else pd.DataFrame()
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
        return WalkView(_bars(total), table([*rows, {"origin": "Total", **total}], ["origin", *names], mean="Reserve"))

    def sheet(self) -> Sheet:
        caption = f"The chain ladder's reserve and the steps add up to the model's. {BASIS}"
        return Sheet("Walk", caption, whole_table(self._frame, mean="Reserve"))

    @cached_property
    def _records(self) -> dict[str, list[Record]]:
        return dict(by_triangle(self._frame))


def _bars(total: dict[str, float]) -> list[Bar]:
    levels = [0.0, *accumulate(total.values())][:-1]
    low, span = min(levels), max(levels) - min(levels) or 1.0
    return [
        Bar(
            "Reserve" if name == END else COLUMNS[name].heading,
            MEANINGS[name],
            amount,
            "level" if name in (START, END) else "up" if amount > 0 else "down",
            (min(start, start + amount) - low) / span,
            abs(amount) / span,
        )
        for (name, amount), start in zip(total.items(), [*levels[:-1], 0.0], strict=True)
    ]
