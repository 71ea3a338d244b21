"""The triangles as they were fitted."""

from collections.abc import Iterator, Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, own_origins, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.report.columns import COLUMNS, Column
from slr_jax.report.parts import Record, Sheet, Table, laid_out


class Inputs:
    def __init__(self, triangles: Triangles) -> None:
        self._triangles, self._has_origin = triangles, own_origins(triangles)
        # Where an increment is missing the later cumulatives are too, so only the increments show what is known.
        hidden = (triangles.known_incremental & ~triangles.known_cumulative).any()
        measures = {
            "Cumulative paid": triangles.cumulative,
            **({"Incremental paid": triangles.incremental} if hidden else {}),
            "Reported losses": triangles.reported,
        }
        self._measures = {name: np.where(past_cells(triangles), cells, np.nan) for name, cells in measures.items()}

    def view(self, position: int) -> dict[str, Table]:
        held = {name: cells for name, cells in self._measures.items() if not np.isnan(cells[position]).all()}
        return {name: self._table(cells, [position], ["origin"]) for name, cells in held.items()}

    def sheets(self) -> Iterator[Sheet]:
        for name, cells in self._measures.items():
            if positions := np.flatnonzero(~np.isnan(cells).all(axis=(1, 2))).tolist():
                caption = "The input, by origin and development period."
                yield Sheet(name, caption, self._table(cells, positions, ["triangle", "origin"]))

    def _table(self, cells: Amounts, positions: Sequence[int], keys: Sequence[str]) -> Table:
        triangles = self._triangles
        names, origins = list(map(str, triangles.periods.development_labels)), triangles.periods.origin_labels
        records: list[Record] = [
            {"triangle": triangles.labels[at], "origin": origins[origin], "premium": triangles.premium[at, origin]}
            | dict(zip(names, cells[at, origin].tolist(), strict=True))
            for at in positions
            for origin in np.flatnonzero(self._has_origin[at])
        ]
        return laid_out(
            records, {key: COLUMNS[key] for key in (*keys, "premium")} | {name: Column(name) for name in names}
        )
