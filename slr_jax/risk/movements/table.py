"""The movement between two runs, as a table."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Mask, own_origins
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.results.fit import Fit
from slr_jax.results.notes import clauses, joined
from slr_jax.risk.basis import some_of
from slr_jax.risk.movements.changes import PARTS, Change, one_sided, split
from slr_jax.risk.movements.paid import Paid, paid_since
from slr_jax.risk.movements.refits import steps_of
from slr_jax.risk.movements.runs import Runs, runs_of
from slr_jax.risk.payments import payments_of
from slr_jax.risk.rows import checked_by, table, total_label

PAYMENTS = ("expected", "actual", "percentile", "other_paid")
ULTIMATES = ("ultimate_before", *PARTS, "ultimate_after")


class _Line(NamedTuple):
    label: str
    status: str
    change: Change
    paid: Paid | None = None
    blank: tuple[str, ...] = ()
    """The ultimates of a run in which the triangle is unsupported."""

    @property
    def note(self) -> str:
        return joined(self.change.note, self.paid.note if self.paid else "")


def movement(
    before: Fit | str | Path, after: Fit | str | Path, by: Literal["origin", "triangle", "total"] = "origin"
) -> pd.DataFrame:
    """What was paid between two runs against what was expected, and why the mean ultimates changed.

    It refits the earlier run's settings on the later data, with the earlier seed and size of run. Amounts are
    undiscounted, with no added inflation or tail.

    Args:
        before: The earlier fit, or the file or folder that it was saved in.
        after: The later one.
        by: A row for each `"origin"` or `"triangle"`, or only the `"total"`.

    Returns:
        A table of the `expected` and `actual` payments, with the actual's `percentile`, and `other_paid`. Then
        `ultimate_before` and the parts that take it to `ultimate_after`: `restated`, `experience`, `new_developments`,
        `model_change`, `unsplit`, `new_origins` and `added_or_removed`.
    """
    return movements(before, after, [checked_by(by)])[0]


def movements(before: Fit | str | Path, after: Fit | str | Path, groupings: Sequence[str]) -> list[pd.DataFrame]:
    """A table for each `by`, from one set of refits."""
    runs = runs_of(before, after)
    lines, tables = list(_lines(runs)), []
    for by in groupings:
        records = [] if by == "total" else [record for line in lines for record in _own_records(runs, line, by)]
        tables.append(table([*records, *_total_records(runs, lines, by)], by, [*PAYMENTS, *ULTIMATES]))
    return tables


def _lines(runs: Runs) -> Iterator[_Line]:
    before, after = runs.ultimates(runs.before), runs.ultimates(runs.after)
    steps, causes = steps_of(runs, [label for label in runs.pairs if label in before and label in after])
    payments = dict(zip(runs.old.labels, payments_of(runs.before, None), strict=True))
    sides = {"earlier": (runs.before, runs.old), "later": (runs.after, runs.new)}
    origins = {
        side: dict(zip(triangles.labels, own_origins(triangles), strict=True)) for side, (_, triangles) in sides.items()
    }
    statuses = {side: dict(zip(triangles.labels, fit.status, strict=True)) for side, (fit, triangles) in sides.items()}
    for label in dict.fromkeys(runs.new.labels + runs.old.labels):
        found = {side: by_label[label] for side, by_label in statuses.items() if label in by_label}
        if label in before and label in after:
            change = split(runs, payments[label], before[label], after[label], steps.get(label) or causes[label])
        else:
            held = np.logical_or.reduce([origins[side][label] for side in found])
            alone = f"only in the {next(iter(found))} run" if len(found) == 1 else ""
            change = one_sided(held, before.get(label), after.get(label), alone)
        amiss = {side: status for side, status in found.items() if status in ("unsupported", "not_converged")}
        note = joined(
            *(f"{status.replace('_', ' ')} in the {side} run" for side, status in amiss.items()),
            f"labelled {label} in the earlier run" if label in runs.renamed else "",
            change.note,
        )
        ends = dict(zip(sides, ("ultimate_before", "ultimate_after"), strict=True))
        yield _Line(
            label,
            _worst(list(found.values())),
            change._replace(note=note),
            paid_since(runs, payments[label]) if label in before and label in runs.pairs else None,
            tuple(ends[side] for side, status in found.items() if status == "unsupported"),
        )


def _own_records(runs: Runs, line: _Line, by: str) -> Iterator[dict[str, object]]:
    head = {"triangle": runs.renamed.get(line.label, line.label), "status": line.status, "note": line.note}
    for record in _records(runs, [line], line.change.origins, by):
        yield record | head | dict.fromkeys(line.blank, np.nan)


def _total_records(runs: Runs, lines: Sequence[_Line], by: str) -> Iterator[dict[str, object]]:
    """Its ultimates are those of each run's own total, so a triangle that only one of them adds comes or goes."""
    earlier, later = ({fit.triangles.labels[at] for at in fit._total.members} for fit in (runs.before, runs.after))
    added = []
    for line in lines:
        if line.label in earlier & later:
            added.append(line)
        elif line.label in earlier | later:
            start, end = (line.change.figures[name] for name in ("ultimate_before", "ultimate_after"))
            ends = (start, None) if line.label in earlier else (None, end)
            added.append(_Line(line.label, "ok", one_sided(line.change.origins, *ends)))
    refusal = runs.after._total.refusal or runs.before._total.refusal
    blank = dict.fromkeys((*PAYMENTS, *ULTIMATES), np.nan) if refusal or not added else {}
    status = "unsupported" if blank else _worst([line.status for line in added])
    note = refusal or _total_note(runs, lines, earlier, later)
    origins = np.logical_or.reduce([line.change.origins for line in added or lines])
    for record in _records(runs, added, origins, by):
        yield record | {"triangle": total_label(runs.after), "status": status, "note": note} | blank


def _records(runs: Runs, lines: Sequence[_Line], origins: Mask, by: str) -> Iterator[dict[str, object]]:
    """The sum of these lines, for each of the origins or for all together."""
    places, paid = np.flatnonzero(origins), [line.paid for line in lines if line.paid]
    for rows in places[:, None] if by == "origin" else [places]:
        record: dict[str, object] = {"origin": runs.old.periods.origin_labels[rows[0]]} if by == "origin" else {}
        record |= dict.fromkeys(PAYMENTS, np.nan)
        record |= {name: sum(line.change.figures[name][rows].sum() for line in lines) for name in ULTIMATES}
        if paid:
            record["other_paid"] = sum(payments.other[rows].sum() for payments in paid)
        if compared := [payments for payments in paid if payments.compared[rows].any()]:
            actual = sum(payments.actual[rows].sum() for payments in paid)
            record |= {"expected": sum(payments.expected[rows].sum() for payments in paid), "actual": actual}
            if all(payments.has_range for payments in compared):
                draws = np.sum([payments.draws[rows].sum(axis=0) for payments in paid], axis=0)
                record["percentile"] = (1 + np.sign(actual - draws).mean()) / 2
        yield record


def _total_note(runs: Runs, lines: Sequence[_Line], earlier: set[str], later: set[str]) -> str:
    """Each clause of the triangles' notes once, with those that it concerns."""
    concerned: dict[str, list[str]] = {}
    for line in lines:
        comes_or_goes = "leaves the total" if line.label in earlier else "joins the total"
        line_clauses = [comes_or_goes] if line.label in earlier ^ later else clauses(line.note)
        for clause in line_clauses:
            # The cells differ from triangle to triangle, and their own rows name them.
            general = "history restated" if " restated " in clause and len(lines) > 1 else clause
            concerned.setdefault(general, []).append(line.label)
    named = (
        clause if len(set(labels)) == len(lines) else f"{some_of(list(dict.fromkeys(labels)))}: {clause}"
        for clause, labels in concerned.items()
    )
    start, end = (valuation_label(int(triangles.valuation.max())) for triangles in (runs.old, runs.new))
    made_by, dependence = runs.before.settings["versions"]["slr-jax"], runs.before._total.dependence
    ranged = all(line.paid.has_range for line in lines if line.paid and line.label in earlier & later)
    return joined(
        f"from {start} to {end}, undiscounted",
        *named,
        f"the earlier run is of SLR {made_by}, and any change to its model since then counts as a change in the data"
        * (made_by != version("slr-jax")),
        f"for the percentile, {dependence}" if dependence and ranged else "",
    )


def _worst(statuses: Sequence[str]) -> str:
    return next(status for status in ("unsupported", "not_converged", "ok", "no_losses") if status in statuses)
