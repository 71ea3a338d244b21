"""The movement since an earlier run, as the page and the workbook show it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slr_jax.report.columns import COLUMNS, Column, Marked
from slr_jax.report.parts import Record, Sheet, Table, records_of, strong, table, valuations
from slr_jax.report.waterfall import Bar, waterfall
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import Comparison
from slr_jax.risk.movements.table import movements

MEANINGS = {
    "restated": "Cells or premiums that the earlier run knew have changed.",
    "experience": "The earlier settings, refitted on the new diagonals.",
    "new_developments": "The triangle now reaches development periods that it did not.",
    "model_change": "Today's methods, selections and weights in place of the earlier ones.",
    "unsplit": "Experience and changes together, where the earlier settings cannot be refitted.",
    "new_origins": "Origins that began after the earlier valuation.",
    "added_or_removed": "Triangles and older origins that only one of the runs has.",
}
GROUPINGS = ("origin", "triangle", "total")
BEFORE, AFTER = "ultimate_before", "ultimate_after"
PAYMENTS = ("expected", "paid_since", "difference", "percentile", "other_paid")
UNUSUAL = 0.05
"""Payments this far into either end of their forecast are picked out."""


class MovementView(NamedTuple):
    bars: list[Bar]
    amounts: Column
    ultimates: Table
    payments: Table
    notes: str


def compared(before: Fit, after: Fit) -> Comparison:
    tables = movements(before, after, GROUPINGS)
    return Comparison(valuations(before.triangles), dict(zip(GROUPINGS, tables, strict=True)))


class Movement:
    def __init__(self, before: Fit | Comparison, after: Fit) -> None:
        self.since, tables = compared(before, after) if isinstance(before, Fit) else before
        self._origins, self._triangles = (list(map(_shown, records_of(tables[by]))) for by in ("origin", "triangle"))
        self._until = valuations(after.triangles)
        self._positions = {label: position for position, label in enumerate(after.triangles.labels)}
        self._by_label: dict[str, list[Record]] = {}
        for record in self._origins:
            self._by_label.setdefault(record["triangle"], []).append(record)
        self._totals = {record["triangle"]: record for record in self._triangles}

    def view(self, label: str | None) -> MovementView:
        """By origin, of one triangle or of the total."""
        total = self._triangles[-1] if label is None else self._totals[label]
        rows = [*self._by_label[total["triangle"]], strong(total | {"origin": "Total"})]
        steps = {name: total[name] for name in MEANINGS if total[name]}
        bars = []
        if np.isfinite([total[BEFORE], total[AFTER]]).all() and steps:
            named = [(COLUMNS[name].heading, MEANINGS[name], amount) for name, amount in steps.items()]
            bars = waterfall([*named, ("Change in the ultimate", "", total[AFTER] - total[BEFORE])], from_level=False)
        payments = table(rows, ["origin", *PAYMENTS])
        ultimates = self._table(rows, ["origin"])
        return MovementView(bars, ultimates.columns.get(AFTER, COLUMNS[AFTER]), ultimates, payments, total["note"])

    def by_triangle(self, most: int) -> Table:
        """Those whose old origins moved most, and the total."""
        *each, total = self._triangles
        each.sort(key=lambda record: -abs(np.nan_to_num(record[AFTER] - record[BEFORE] - record["new_origins"])))
        rows = [record | {"position": self._positions.get(record["triangle"])} for record in each[:most]]
        return self._table([*rows, strong(total)], ["triangle", "expected", "paid_since", "percentile"])

    @property
    def count(self) -> int:
        return len(self._triangles) - 1

    def sheets(self) -> Iterator[Sheet]:
        caption = f"From {self.since} to {self._until}: payments, and then mean ultimates as the models drew them."
        yield Sheet("Movement", caption, self._table(self._triangles, ["triangle", *PAYMENTS], ["note"]))
        yield Sheet("Movement by origin", caption, self._table(self._origins, ["triangle", "origin", *PAYMENTS]))

    def _table(self, rows: Sequence[Record], first: Sequence[str], last: Sequence[str] = ()) -> Table:
        """Without the parts that are zero throughout."""
        parts = [name for name in MEANINGS if any(_moves(row[name]) for row in rows)]
        headings = {BEFORE: f"Ultimate at {self.since}", AFTER: f"Ultimate at {self._until}"}
        return table(rows, [*first, BEFORE, *parts, AFTER, *last], **(headings if self.since != self._until else {}))


def _shown(record: Record) -> Record:
    percentile = record["percentile"]
    return record | {
        "paid_since": record["actual"],
        "difference": record["actual"] - record["expected"],
        "percentile": Marked(percentile, "flagged" if percentile < UNUSUAL or percentile > 1 - UNUSUAL else ""),
    }


def _moves(amount: float | Marked) -> bool:
    return not isinstance(amount, Marked) and abs(amount) > 0
