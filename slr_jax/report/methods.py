"""A blend's methods side by side, with their weights and the selected ultimate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.data.triangles.exposure import whole_period_premium
from slr_jax.report.charts.marks import INK, SERIES, Axis, Chart, Mark, named
from slr_jax.report.columns import COLUMNS, Column, Marked
from slr_jax.report.parts import Record, Sheet, Table, laid_out, own_table, strong
from slr_jax.results.case_reserves import latest_case_reserves
from slr_jax.results.fit import Fit
from slr_jax.risk.rows import ratio, total_label

NAME, SELECTED = "methods", "selected"
KNOWN = ("premium", "latest", "reported")


class MethodsView(NamedTuple):
    table: Table
    chart: Chart


class Methods:
    def __init__(self, fit: Fit, frame: pd.DataFrame) -> None:
        self._fit, triangles = fit, fit.triangles
        self.names = [name for name in frame["method"].unique() if name != SELECTED]
        axes = [triangles.labels, triangles.periods.origin_labels, [*self.names, SELECTED]]
        full = frame.set_index(["triangle", "origin", "method"]).reindex(pd.MultiIndex.from_product(axes))
        ultimates, self._weights = (full[name].to_numpy().reshape(*map(len, axes)) for name in ("ultimate", "weight"))
        known = [
            whole_period_premium(triangles).premium,
            triangles.latest,
            triangles.latest + latest_case_reserves(triangles),
        ]
        self._has_origin = own_origins(triangles)
        # By (triangle, origin, column): what is known, each method's ultimate, and the selected one.
        self._amounts = np.where(self._has_origin[..., None], np.dstack([*known, ultimates]), 0.0)

    @classmethod
    def of(cls, fit: Fit) -> "Methods | None":
        frame = own_table(fit, NAME, "triangle origin method weight latest reserve ultimate")
        return None if frame is None else cls(fit, frame)

    def view(self, position: int) -> MethodsView:
        """One triangle by origin."""
        has_origin = self._has_origin[position]
        origins = [
            label for label, held in zip(self._fit.triangles.periods.origin_labels, has_origin, strict=True) if held
        ]
        table = self._table(self._by_origin(position), ["origin"], "Weight")
        return MethodsView(table, self._chart(origins, self._amounts[position, has_origin]))

    def totals(self, positions: Sequence[int]) -> Table:
        """These triangles' totals, and then the total of all."""
        labels, sums, members = self._fit.triangles.labels, self._amounts.sum(axis=1), self._fit._total.members
        records = [{"triangle": labels[at], "position": at} | self._record(sums[at]) for at in positions]
        if members and len(labels) > 1:
            records.append(strong({"triangle": total_label(self._fit)} | self._record(sums[members].sum(axis=0))))
        return self._table(records, ["triangle"], "")

    def sheets(self) -> Iterator[Sheet]:
        labels = self._fit.triangles.labels
        if len(labels) > 1:
            yield Sheet("Methods", "Each method's ultimate, undiscounted.", self.totals(range(len(labels))))
        records = [{"triangle": label} | record for at, label in enumerate(labels) for record in self._by_origin(at)]
        caption = "Each method's ultimate, undiscounted, and its weight. One that has no weight is grey."
        yield Sheet("Methods by origin", caption, self._table(records, ["triangle", "origin"], "Weight of {}"))

    def _by_origin(self, position: int) -> list[Record]:
        labels, amounts = self._fit.triangles.periods.origin_labels, self._amounts[position]
        records = [
            {"origin": labels[at]} | self._record(amounts[at], self._weights[position, at, :-1].tolist())
            for at in np.flatnonzero(self._has_origin[position])
        ]
        return [*records, strong({"origin": "Total"} | self._record(amounts.sum(axis=0)))]

    def _record(self, amounts: Amounts, weights: Sequence[float] = ()) -> Record:
        premium, latest, reported, *each, selected = amounts.tolist()
        record: Record = {f"ultimate {place}": ultimate for place, ultimate in enumerate(each)}
        for place, weight in enumerate(weights):
            record |= {f"weight {place}": Marked(weight, "quiet")} if weight else {}
            record |= {} if weight else {f"ultimate {place}": Marked(each[place], "faint")}
        chosen = {"reserve": selected - latest, "loss_ratio": ratio(selected, premium)}
        return record | {"latest": latest, "reported": reported, "selected": Marked(selected, "selected")} | chosen

    def _table(self, records: Sequence[Record], keys: Sequence[str], weight_heading: str) -> Table:
        columns = {name: COLUMNS[name] for name in (*keys, "latest", "reported")}
        decimals = (
            0 if np.allclose(np.nan_to_num(100 * self._weights), np.nan_to_num(100 * self._weights).round()) else 1
        )
        for place, name in enumerate(self.names):
            columns[f"ultimate {place}"] = Column(name)
            columns[f"weight {place}"] = Column(weight_heading.format(name), "percent", decimals)
        return laid_out(records, columns | {name: COLUMNS[name] for name in ("selected", "reserve", "loss_ratio")})

    def _chart(self, origins: Sequence[object], amounts: Amounts) -> Chart:
        premium, ultimates, x = amounts[:, 0], amounts[:, len(KNOWN) :].T, np.arange(len(origins))
        as_ratios = bool((premium > 0).all())
        *each, selected = ultimates / premium if as_ratios else ultimates
        marks = [
            Mark("line", SERIES[place % len(SERIES)], x, values, label=name)
            for place, (name, values) in enumerate(zip(self.names, each, strict=True))
        ]
        marks.append(Mark("dots", INK, x, selected, label="Selected ultimate"))
        y = Axis(kind="percent" if as_ratios else "amount")
        return Chart(marks, named("", origins), y, "Ultimate loss ratio" if as_ratios else "Ultimate")
