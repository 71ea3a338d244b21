"""The parts that the review of a fit and that of a backtest are both made of."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.report.columns import COLUMNS, Column, amount_decimals, is_missing
from slr_jax.triangles.container import Triangles
from slr_jax.triangles.periods import valuation_label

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
    """The named columns that hold something. All its amounts get the same decimals."""
    wanted = names.split() if isinstance(names, str) else names
    filled = [name for name in wanted if not all(is_missing(record.get(name)) for record in records)]
    amounts = [name for name in filled if COLUMNS[name].kind == "amount"]
    decimals = amount_decimals(record.get(name) for record in records for name in amounts)
    columns = {name: COLUMNS[name]._replace(heading=headings.get(name, COLUMNS[name].heading)) for name in filled}
    return Table(records, columns | {name: columns[name]._replace(decimals=decimals) for name in amounts})


def whole_table(frame: pd.DataFrame, **headings: str) -> Table:
    return table(frame.to_dict("records"), [name for name in frame.columns if name in COLUMNS], **headings)


def plain_table(frame: pd.DataFrame) -> Table:
    """A table whose columns have no format of their own."""
    return Table(frame.to_dict("records"), {name: Column(str(name), "text") for name in frame.columns})


def by_triangle(frame: pd.DataFrame) -> Mapping[str, list[Record]]:
    groups = defaultdict(list)
    for record in frame.to_dict("records"):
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


def data_settings(triangles: Triangles) -> dict[str, Any]:
    periods, bases = triangles.periods, "; ".join(dict.fromkeys(filter(None, triangles.bases)))
    return {
        "triangles": len(triangles),
        "valuation": valuations(triangles),
        "origins": f"{periods.origin_labels[0]} to {periods.origin_labels[-1]}",
        "developments": f"{periods.developments}, each of {counted(periods.development_months, 'month')}",
        **({"amounts": bases} if bases else {}),
    }


def run_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    run = {name: value for name, value in settings.items() if name not in ("model", "options", "versions")}
    return run | ({"warmup": "the model's own"} if run["warmup"] is None else {})


def setting_text(value: Any) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def findings_sheet(kinds: Mapping[str, Sequence[Finding]], triangles: Triangles) -> Sheet:
    def named(positions: Sequence[int]) -> str:
        more = f" and {len(positions) - NAMED_IN_A_CELL:,} more" if len(positions) > NAMED_IN_A_CELL else ""
        return ", ".join(triangles.labels[position] for position in positions[:NAMED_IN_A_CELL]) + more

    rows = [(kind, own.title, own.text, named(own.positions)) for kind, found in kinds.items() for own in found]
    frame = pd.DataFrame(rows, columns=["Kind", "Subject", "Detail", "Triangles"])
    return Sheet("Attention", "What needs attention, and then what only describes the figures.", plain_table(frame))


def settings_sheet(groups: Mapping[str, Mapping[str, Any]]) -> Sheet:
    rows = [(group, name, setting_text(value)) for group, own in groups.items() for name, value in own.items()]
    frame = pd.DataFrame(rows, columns=["Group", "Setting", "Value"])
    return Sheet("Settings", "What made these figures.", plain_table(frame))
