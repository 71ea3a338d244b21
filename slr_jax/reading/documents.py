"""The sheets of one source to its triangles. Tables of paid, reported and premium for one subject are joined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import Sheet
from slr_jax.reading.layout.cas_layout import in_plain_layout, is_cas_layout
from slr_jax.reading.layout.records import Records, joined, to_records
from slr_jax.reading.layout.roles import missing_paid_error
from slr_jax.reading.layout.tables import Table, find_tables, no_table_error
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.assembly import assemble
from slr_jax.reading.words.headings import caption_measure, caption_subject, role_of, same_name, words
from slr_jax.triangles.container import Triangles
from slr_jax.triangles.periods import valuation_label
from slr_jax.triangles.reshaping import cut_back


class _Part(NamedTuple):
    subject: str
    caption: str
    records: Records


def read_sheets(sheets: Sequence[Sheet], label: str, options: Options) -> list[Triangles]:
    tables = _tables(sheets, options)
    _check_names(tables, options)
    if len(tables) == 1:
        return [_lone_table(tables[0], label, options)]
    parts = [part for table in tables if (part := _part(table, tables, options))]
    paid = [part for part in parts if "paid" in part.records.amounts]
    paid = [part for part in paid if same_name(part.caption, options.columns.get("paid", "?"))] or paid
    if not paid:
        raise InputError(
            f"{sheets[0].place}: no table holds paid amounts. Choose one with --sheet or --column paid=NAME."
        )
    groups: dict[str, list[_Part]] = {}
    for part in paid:
        if (first := groups.setdefault(words(part.subject), [part])[0]) is not part:
            raise InputError(
                f"{part.records.place}: {first.caption or 'one table'} and {part.caption or 'another'} both hold paid "
                "amounts of the same name. Choose one with --sheet, or give each a title of its own."
            )
    for part in parts:
        if "paid" not in part.records.amounts:
            group = groups.get(words(paid[0].subject if len(paid) == 1 and not part.subject else part.subject))
            if group and _matches(part.records, group[0].records):
                group.append(part)
            else:
                say(part.records.place, f"left out {part.caption}, which matches no table of paid amounts.")
    return [_group(group, label, len(groups) > 1, options) for group in groups.values()]


def _tables(sheets: Sequence[Sheet], options: Options) -> list[Table]:
    found = [list(find_tables(sheet, options)) for sheet in sheets]
    missing = [sheet for sheet, tables in zip(sheets, found, strict=True) if not tables]
    if missing and (options.sheets or not any(found)):
        raise no_table_error(max(missing, key=len), options)
    for sheet in filter(len, missing):
        say(sheet.place, "left out, as it holds no triangle.")
    return [table for tables in found for table in tables]


def _check_names(tables: Sequence[Table], options: Options) -> None:
    """A name that was given outright must be a heading; a measure may instead name a sheet or some rows."""
    headings = list(dict.fromkeys(column.heading for table in tables for column in table.columns if column.heading))
    for role, name in [*options.columns.items(), *[("key", key) for key in options.keys]]:
        if any(same_name(heading, name) for heading in headings):
            continue
        elsewhere = (
            same_name(table.sheet.name, name) or name in table.title or any(c.first(name) >= 0 for c in table.columns)
            for table in tables
        )
        if role not in ("paid", "reported", "case", "premium") or not any(elsewhere):
            raise InputError(f"{tables[0].place} has no column {name!r}. Its columns are {', '.join(headings[:30])}.")


def _lone_table(table: Table, label: str, options: Options) -> Triangles:
    cas = is_cas_layout(table)
    if cas:
        table = in_plain_layout(table, [*options.columns.values(), *options.keys])
    records = to_records(table, "paid", options)
    if "paid" not in records.amounts:
        raise missing_paid_error(table.place, [column.heading for column in table.columns])
    measures = (caption_measure(caption, options) for caption in (*table.title, table.sheet.name, label))
    unnamed = table.developments or role_of(records.amounts["paid"].heading, options) != "paid"
    if unnamed and "reported" not in records.amounts and next(filter(None, measures), "") in ("reported", "case"):
        say(table.place, "read as paid amounts, although its name says otherwise.")
    triangles = assemble(records, label, options)
    newest_closes = triangles.periods.origin_starts[-1] + 12
    if cas and options.valuation is None and triangles.valuation.max() > newest_closes:
        say(table.place, f"a CAS file, valued at {valuation_label(newest_closes)}. Later cells are kept as outcomes.")
        return cut_back(triangles, newest_closes)
    return triangles


def _part(table: Table, tables: Sequence[Table], options: Options) -> _Part | None:
    """A table among several goes by its sheet's name, and by its title if it shares the sheet."""
    neighbours = sum(other.sheet is table.sheet for other in tables)
    captions = [table.sheet.name] if neighbours < len(tables) else []
    if neighbours > 1:
        titles = [line for line in table.title if not words(line).startswith(("development", "age ", "lag "))]
        captions += titles[-1:]
    caption = " ".join(captions)
    measure = next(filter(None, (caption_measure(text, options) for text in reversed(captions))), None)
    if measure == "other":
        say(
            table.place,
            f"left out {caption}, which does not hold amounts. To read it, pass --column 'paid={captions[-1]}'.",
        )
        return None
    measure = measure or caption_measure(" ".join(table.title), options)
    records = to_records(table, measure if measure and measure != "other" else "paid", options)
    return _Part("/".join(filter(None, map(caption_subject, captions))), caption, records)


def _matches(other: Records, paid: Records) -> bool:
    same_keys = [words(key.heading) for _, key in other.keys] == [words(key.heading) for _, key in paid.keys]
    return same_keys and {*other.development.distinct[0]} <= {"", *paid.development.distinct[0]}


def _group(group: Sequence[_Part], label: str, several: bool, options: Options) -> Triangles:
    subject, _, records = group[0]
    for part in group[1:]:
        say(part.records.place, f"read as the {' and '.join(part.records.amounts)} of {group[0].caption or label}.")
    triangles = assemble(joined([part.records for part in group]), label, options)
    if not (several and subject):
        return triangles
    return replace(triangles, labels=tuple(f"{subject}/{own}" if records.keys else subject for own in triangles.labels))
