"""The risk margin that a report leads with."""

import math
from collections.abc import Iterator, Sequence

from slr_jax.report.columns import COLUMNS, as_text
from slr_jax.report.parts import Record, Sheet, records_of, whole_table
from slr_jax.results.fit import Fit
from slr_jax.results.notes import without
from slr_jax.results.remarks import FITTED
from slr_jax.risk import Basis, cost_of_capital
from slr_jax.risk.estimators import level_of
from slr_jax.risk.measures import APRA, COST_OF_CAPITAL, LEVELS, level_of_margin, margins_of
from slr_jax.risk.rows import Row


class Margin:
    """`reserves` are the rows of each triangle, and then of the total."""

    def __init__(self, fit: Fit, basis: Basis | None, reserves: Sequence[Row], choice: float | str) -> None:
        self.level = level = level_of_margin(choice)
        self.table = margins_of(reserves, sorted({*LEVELS, level}), "triangle")
        self._capital = cost_of_capital(fit, basis=basis) if choice == COST_OF_CAPITAL else None
        chosen = records_of(self.table[self.table["level"] == level] if self._capital is None else self._capital)
        if self._capital is not None:
            self.rule = f"cost of capital, at {as_text(chosen[0]['rate'], COLUMNS['rate'])}"
        else:
            self.rule = ("APRA's rule, at " if choice == APRA else "VaR less the mean, at ") + as_text(
                level, COLUMNS["level"]
            )
        column = "apra_margin" if choice == APRA else "margin"
        self.records = [_record(row, record[column]) for row, record in zip(reserves, chosen, strict=True)]
        self.cautions = [without(record["note"], row.note) for row, record in zip(reserves, chosen, strict=True)]

    def sheets(self, basis: str) -> Iterator[Sheet]:
        yield Sheet("Risk margins", f"Errors are standard errors of the simulation. {basis}", whole_table(self.table))
        if self._capital is not None:
            caption = f"The margin is rate × capital × duration. The capital is the one-year VaR. {basis}"
            yield Sheet("Cost of capital", caption, whole_table(self._capital))


def _record(row: Row, margin: float) -> Record:
    booked = row.figures["mean"] + margin
    covered = level_of(row.figures["draws"], booked).value if row.head["status"] in FITTED else math.nan
    return {"risk_margin": margin, "booked": booked, "confidence": covered}
