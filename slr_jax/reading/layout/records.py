"""Tables of every layout to one: a row for each origin, development and set of amounts, still as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import TEXT, Column, Positions, constant, stacked
from slr_jax.reading.layout.roles import (
    Roles,
    missing_paid_error,
    rivals_error,
    take_development,
    take_keys,
    take_measure_column,
    take_optional,
    take_paid,
    take_period,
)
from slr_jax.reading.layout.tables import Table
from slr_jax.reading.options import Options, say
from slr_jax.reading.words import headings as vocabulary
from slr_jax.reading.words.headings import MEASURES, calendar_period, role_of, says_cumulative, words


@dataclass(frozen=True)
class Records:
    place: str
    separator: str
    keys: list[tuple[str, Column]]
    """Each key column after its role."""
    origin: Column
    development: Column
    timing: str
    """What `development` holds: "development", "valuation", "payment", or "" in a table of premiums alone."""
    amounts: dict[str, Column]
    """By measure. "increments" is there if paid is given both ways."""
    cumulative: dict[str, bool | None]
    """What the headings or the title say of each measure."""
    unit: int | None = None
    """The months in one unit of development, if a heading says."""
    unused: list[Column] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Positions) -> "Records":
        return replace(
            self,
            keys=[(role, column.take(rows)) for role, column in self.keys],
            origin=self.origin.take(rows),
            development=self.development.take(rows),
            amounts={measure: column.take(rows) for measure, column in self.amounts.items()},
        )


def to_records(table: Table, measure: str, options: Options) -> Records:
    """`measure` is what the table's amounts are, where their own heading does not say."""
    roles: Roles = {}
    for at, column in enumerate(table.columns):
        if at not in table.developments and not (table.developments and at == table.row_labels):
            roles.setdefault(role_of(column.heading, options), []).append(column)
    keys, kinds = take_keys(roles, options), take_measure_column(roles, options)
    records = (_wide if table.developments else _long)(table, roles, keys, measure, options)
    if kinds is not None and measure in records.amounts:
        kinds = _filled_down(kinds).take(np.arange(len(records)) % len(kinds))
        records = _split_by_measure(records, kinds, measure, options)
    unused = [column for group in roles.values() for column in group if column.heading and not column.blank.all()]
    if unused:
        say(table.place, f"not used: the column{'s' * (len(unused) > 1)} {', '.join(c.heading for c in unused)}.")
    caption = says_cumulative(" ".join([*table.title, table.sheet.name]))
    stated = {name: caption if said is None else said for name, said in records.cumulative.items()}
    return replace(records, cumulative=stated, unused=unused)


def joined(parts: Sequence[Records]) -> Records:
    """Tables of the same triangles, each with other measures, as one. The first holds paid."""
    first = parts[0]
    if len(parts) == 1:
        return first

    def cells(part: Records, measure: str) -> Column:
        owner = next(other for other in parts if measure in other.amounts)
        return part.amounts[measure] if part is owner else constant(measure, "", len(part), part.place)

    return replace(
        first,
        keys=[(role, stacked([part.keys[at][1] for part in parts])) for at, (role, _) in enumerate(first.keys)],
        origin=stacked([part.origin for part in parts]),
        development=stacked([part.development for part in parts]),
        amounts={name: stacked([cells(part, name) for part in parts]) for own in parts for name in own.amounts},
        cumulative={name: said for part in reversed(parts) for name, said in part.cumulative.items()},
    )


def _wide(table: Table, roles: Roles, keys: list[tuple[str, Column]], measure: str, options: Options) -> Records:
    labels, columns = table.columns[table.row_labels], [table.columns[at] for at in table.developments]
    names = [column.heading for column in columns]
    header = f"{table.place}, row {table.header_row}"
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{header}: two columns are headed {repeated[0]}. Correct one; "
            "if two tables stand side by side, put one below the other or on a sheet of its own."
        )
    years = [int(text) for text in columns[0].text.to_pylist() if re.fullmatch(r"(?:19|20)\d\d", text)]
    if len(years) == len(labels) > 2 and (np.diff(years) == 1).all() and not calendar_period(labels[0]):
        raise columns[0].error(0, "these amounts look like origin years. Head the column origin, or make it the index.")
    column_of, row_of = np.divmod(np.arange(len(labels) * len(columns)), len(labels))
    across = Column("", pa.array(names, TEXT), np.zeros(len(names), bool), lambda at: f'{header}, column "{names[at]}"')
    origin, development = labels.take(row_of), across.take(column_of)
    on_its_side = role_of(labels.heading, options) == "development" and not calendar_period(labels[0])
    if on_its_side and all(map(calendar_period, names)):
        origin, development = development, origin
    amounts = {measure: replace(stacked(columns), heading=measure)}
    if premium := take_optional(roles, "premium", table.place):
        amounts["premium"] = premium.take(row_of)
    banner = re.search(r"\b(?:development|lag|age) (?:in )?\w+", words(" ".join([*table.title, labels.heading])))
    unit = vocabulary.stated_unit(development.heading or (banner[0] if banner else ""))
    stated = {measure: says_cumulative(f"{labels.heading} {names[0]}")}
    keys = [(role, _filled_down(column).take(row_of)) for role, column in keys]
    return Records(table.place, table.sheet.separator, keys, origin, development, "development", amounts, stated, unit)


def _long(table: Table, roles: Roles, keys: list[tuple[str, Column]], measure: str, options: Options) -> Records:
    place = table.place
    if not roles.keys() & {"origin", "year"}:
        raise InputError(f"{place}: found no origin column. Name it with --column origin=NAME.")
    origin = take_period(roles, "origin" if "origin" in roles else "year", place)
    if "year" in roles and not any(role in roles for role in vocabulary.TIME_ROLES):
        roles["development"] = roles.pop("year")
    timing, development = take_development(roles, place)
    amounts = take_paid(roles, measure, place) if timing else {}
    for other in MEASURES[1:]:
        # Beside a payment these describe its claim or its policy, and would be counted once for each payment.
        wanted = timing != "payment" or other in options.columns
        if wanted and (column := take_optional(roles, other, place)):
            amounts[other] = column
    if not amounts:
        raise missing_paid_error(place, [column.heading for column in table.columns])
    stated = {name: says_cumulative(column.heading) for name, column in amounts.items()}
    if timing == "payment":
        keys = [(role, _with_blanks_named(column)) for role, column in keys]
    else:
        origin, keys = _filled_down(origin), [(role, _filled_down(column)) for role, column in keys]
    development = development or constant("", "", len(origin), place)
    unit = vocabulary.stated_unit(development.heading)
    return Records(place, table.sheet.separator, keys, origin, development, timing, amounts, stated, unit)


def _split_by_measure(records: Records, kinds: Column, measure: str, options: Options) -> Records:
    texts, codes = kinds.distinct
    wanted = MEASURES[:1] if records.timing == "payment" else MEASURES
    amounts, stated = dict(records.amounts), dict(records.cumulative)
    for name in wanted:
        own = [text for text in texts if role_of(text, options) == name]
        if len(own) > 1:
            raise rivals_error(records.place, name, own)
        if own:
            amounts[name] = records.amounts[measure].only(codes == texts.index(own[0]))
            said = says_cumulative(own[0])
            stated[name] = records.cumulative[measure] if said is None else said
    if others := [text or "empty" for text in texts if role_of(text, options) not in wanted]:
        say(records.place, f"left out the rows whose {kinds.heading or 'measure'} is {' or '.join(others)}.")
    return replace(records, amounts=amounts, cumulative=stated)


def _filled_down(column: Column) -> Column:
    """A pivot table or a merged cell shows a label only where it changes. Other blanks stay blank."""
    blank = column.blank
    if not blank.any() or blank[0]:
        return column
    codes = column.distinct[1]
    if ((codes[1:] == codes[:-1]) & ~blank[1:]).any():
        return column
    return column.take(np.maximum.accumulate(np.where(blank, 0, np.arange(len(column)))))


def _with_blanks_named(key: Column) -> Column:
    """Payments that lack a key make a triangle of their own, so that none is lost."""
    return replace(key, text=pc.if_else(key.blank, pa.scalar("(blank)", TEXT), key.text))
