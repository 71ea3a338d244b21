"""The parts that the review of a fit and that of a backtest are both made of."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.files import Source
from slr_jax.report.columns import COLUMNS, Column, Marked, amount_decimals, is_missing, marked, unmarked
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import sources_of

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest
    from slr_jax.risk.basis import Basis

Record = dict[str, Any]


class Table(NamedTuple):
    records: Sequence[Record]
    columns: dict[str, Column]


class Sheet(NamedTuple):
    name: str
    caption: str
    table: Table


class Finding(NamedTuple):
    """Something for the reader to know, and the positions of the triangles that it concerns, largest first."""

    tone: str
    """bad or warn if it calls for action, and otherwise info or good."""
    title: str
    text: str
    positions: Sequence[int] = ()


NOTHING = Finding("good", "Nothing was flagged", "")
NAMED_IN_A_CELL = 20


def table(records: Sequence[Record], names: str | Iterable[str], **headings: str) -> Table:
    wanted = names.split() if isinstance(names, str) else names
    columns = {name: COLUMNS[name] for name in wanted}
    return laid_out(
        records,
        columns | {name: COLUMNS[name]._replace(heading=headings[name]) for name in headings if name in columns},
    )


def laid_out(records: Sequence[Record], columns: Mapping[str, Column]) -> Table:
    """The columns that hold something. All its amounts get the same decimals."""
    # The first row settles it for most columns.
    first = records[0] if records else {}
    filled = {
        name: column
        for name, column in columns.items()
        if not is_missing(unmarked(first.get(name))) or _holds_something(records, name)
    }
    amounts = [name for name, column in filled.items() if column.kind == "amount"]
    values = [record.get(name) for name in amounts for record in records]
    plain = [value.value if isinstance(value, Marked) else value for value in values]
    decimals = amount_decimals(cast(list[float | None], plain))
    return Table(records, filled | {name: Column(filled[name].heading, "amount", decimals) for name in amounts})


def _holds_something(records: Sequence[Record], name: str) -> bool:
    return any(not is_missing(unmarked(record.get(name))) for record in records)


def strong(record: Record) -> Record:
    """As a row of totals."""
    return {name: marked(value, "strong") for name, value in record.items()}


def own_table(fit: Fit, name: str, columns: str) -> pd.DataFrame | None:
    """One of SLR's tables, if the fit has it. A user's model may have another by the same name."""
    frame = fit.tables.get(name)
    return frame if frame is not None and list(frame.columns) == columns.split() else None


def records_of(frame: pd.DataFrame) -> list[Record]:
    """As `to_dict("records")`, which takes several times as long."""
    names = list(frame.columns)
    return [
        dict(zip(names, row, strict=True))
        for row in zip(*(column.tolist() for _, column in frame.items()), strict=True)
    ]


def whole_table(frame: pd.DataFrame, **headings: str) -> Table:
    return table(records_of(frame), [name for name in frame.columns if name in COLUMNS], **headings)


def plain_table(frame: pd.DataFrame, prose: Sequence[str] = ()) -> Table:
    """A table whose columns have no format of their own."""
    columns = {
        name: Column(str(name), "number", amount_decimals(column.tolist()))
        if column.dtype.kind == "f"
        else Column(str(name), "prose" if name in prose else "text")
        for name, column in frame.items()
    }
    return Table(records_of(frame), columns)


def by_triangle(frame: pd.DataFrame) -> Mapping[str, list[Record]]:
    groups = defaultdict(list)
    for record in records_of(frame):
        groups[record["triangle"]].append(record)
    return groups


def counted(count: int, noun: str = "triangle") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def subject(triangles: Triangles) -> str:
    if len(triangles) == 1:
        return triangles.names[0] or triangles.labels[0]
    line, *others = set(triangles.lines)
    return counted(len(triangles)) + (f" of {line}" if line and not others else "")


def valuations(triangles: Triangles) -> str:
    first, *later = (valuation_label(int(instant)) for instant in np.unique(triangles.valuation))
    return f"{first} to {later[-1]}" if later else first


def data_settings(triangles: Triangles) -> dict[str, object]:
    periods, bases = triangles.periods, "; ".join(dict.fromkeys(filter(None, triangles.bases)))
    return {
        "triangles": len(triangles),
        "valuation": valuations(triangles),
        "origins": f"{periods.origin_labels[0]} to {periods.origin_labels[-1]}",
        "developments": f"{periods.developments}, each of {counted(periods.development_months, 'month')}",
        **({"amounts": bases} if bases else {}),
    }


def all_sources(result: "Fit | Backtest", basis: "Basis | None") -> list[Source]:
    """The files that a report rests on."""
    kept = result._reporting.sources if isinstance(result, Fit) else ()
    return [*sources_of(result.triangles), *kept, *(basis._sources if basis else ())]


def source_settings(sources: Iterable[Source]) -> dict[str, dict[str, object]]:
    """Two files may have one name, in different folders."""
    digests = defaultdict(list)
    for name, digest in dict.fromkeys(sources):
        digests[name].append(digest or "comes with SLR")
    return {"Sources (SHA-256)": {name: ", ".join(hashes) for name, hashes in digests.items()}} if digests else {}


def run_settings(settings: Mapping[str, object]) -> dict[str, object]:
    run = {name: value for name, value in settings.items() if name not in ("model", "options", "versions")}
    return run | ({"warmup": "the model's own"} if run["warmup"] is None else {})


def setting_text(value: object) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def findings_sheet(kinds: Mapping[str, Sequence[Finding]], triangles: Triangles) -> Sheet:
    def named(positions: Sequence[int]) -> str:
        more = f" and {len(positions) - NAMED_IN_A_CELL:,} more" if len(positions) > NAMED_IN_A_CELL else ""
        return ", ".join(triangles.labels[position] for position in positions[:NAMED_IN_A_CELL]) + more

    rows = [
        (kind, finding.title, finding.text, named(finding.positions))
        for kind, found in kinds.items()
        for finding in found
    ]
    frame = pd.DataFrame(rows, columns=["Kind", "Subject", "Detail", "Triangles"])
    return Sheet(
        "Attention",
        "What needs attention, and then what only describes the figures.",
        plain_table(frame, ["Detail", "Triangles"]),
    )


def settings_sheet(groups: Mapping[str, Mapping[str, object]]) -> Sheet:
    rows = [
        (group, name, setting_text(value)) for group, settings in groups.items() for name, value in settings.items()
    ]
    frame = pd.DataFrame(rows, columns=["Group", "Setting", "Value"])
    return Sheet("Settings", "What made these figures.", plain_table(frame, ["Value"]))
