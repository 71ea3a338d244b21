"""The sheets of one source to its triangles. Tables of paid, reported and premium for one subject are joined."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import Sheet
from slr_jax.reading.layout.cas_layout import in_plain_layout, is_cas_layout
from slr_jax.reading.layout.filters import check_filters, wanted_rows
from slr_jax.reading.layout.meaning import title_basis, to_records
from slr_jax.reading.layout.parts import Part, parts_of
from slr_jax.reading.layout.records import Records, joined
from slr_jax.reading.layout.repeats import CHOOSE, without_repeats
from slr_jax.reading.layout.roles import missing_paid_error
from slr_jax.reading.layout.table import Table
from slr_jax.reading.layout.tables import find_tables, no_table_error
from slr_jax.reading.layout.workings import holds_factors
from slr_jax.reading.options import Options
from slr_jax.reading.remarks import Remarks, say
from slr_jax.reading.values.assembly import assemble
from slr_jax.reading.words.bases import basis_of, conflict
from slr_jax.reading.words.captions import caption_measure, caption_topic, includes_expenses, names_an_exercise
from slr_jax.reading.words.headings import MEASURES, role_of, same_name, words
from slr_jax.triangles.container import Triangles, with_inferences
from slr_jax.triangles.periods import valuation_label
from slr_jax.triangles.reshaping import cut_back

COUNTS_TO_AMOUNTS = 0.02


def read_sheets(sheets: Sequence[Sheet], label: str, options: Options) -> list[Triangles]:
    remarks = Remarks(sheets[0].place if sheets else label)
    tables = _tables(sheets, remarks, options)
    _check_names(tables, options)
    if options.where:
        check_filters(tables, options)
        tables = [table for table in tables if wanted_rows(table, options).any()]
    if len(tables) == 1:
        return [remarks.attached_to(_lone_table(tables[0], label, options))]
    parts = parts_of(tables, remarks, options)
    paid = [part for part in parts if part.measure == "paid"]
    paid = [part for part in paid if same_name(part.caption, options.columns.get("paid", "?"))] or paid
    if not paid:
        raise InputError(f"{remarks.place}: no table holds paid amounts. {CHOOSE}, or pass --column paid=NAME.")
    paid = without_repeats(paid, remarks, options)
    groups = {words(part.subject): [_paid_records(part.table, label, options)] for part in paid}
    # A table with the very name of its paid amounts comes before one that only shares their topic.
    for part in sorted(parts, key=lambda part: words(part.subject) not in groups):
        if part.measure != "paid" and (match := _paid_beside(part, paid)):
            _join(part, match, groups[words(match.subject)], options)
        elif part.measure != "paid":
            remarks.infer(f"left out {part.name}, which matches no table of paid amounts")
    batches = []
    for part, group in zip(paid, groups.values(), strict=True):
        triangles = remarks.attached_to(assemble(joined(group), label, options))
        if len(paid) > 1 and part.subject:
            labels = tuple(f"{part.subject}/{own}" if own != label else part.subject for own in triangles.labels)
            triangles = replace(triangles, labels=labels)
        batches.append(triangles)
    return batches


def _tables(sheets: Sequence[Sheet], remarks: Remarks, options: Options) -> list[Table]:
    found = [list(find_tables(sheet, remarks, options)) for sheet in sheets]
    if any(not table.bare for tables in found for table in tables):
        # Beside tables with headers, loose numbers are someone's workings unless their name says otherwise.
        found = [[own for own in tables if not own.bare or options.sheets or options.ranges] for tables in found]
    missing = [sheet for sheet, tables in zip(sheets, found, strict=True) if not tables]
    if missing and (options.sheets or not any(found)):
        raise no_table_error(max(missing, key=len), options)
    for sheet in filter(len, missing):
        say(sheet.place, "left out, as it holds no triangle.")
    return [table for tables in found for table in tables]


def _check_names(tables: Sequence[Table], options: Options) -> None:
    """A name that was given outright must be a heading; a measure may instead name a sheet or some rows."""
    headings = list(dict.fromkeys(column.heading for table in tables for column in table.columns if column.heading))
    for role, name in [*options.columns.items(), *[("key", key) for key in (*options.keys, *options.where)]]:
        if any(same_name(heading, name) for heading in headings):
            continue
        elsewhere = (
            same_name(table.sheet.name, name) or name in table.title or any(c.first(name) >= 0 for c in table.columns)
            for table in tables
        )
        if role not in MEASURES or not any(elsewhere):
            raise InputError(f"{tables[0].place} has no column {name!r}. Its columns are {', '.join(headings[:30])}.")


def _lone_table(table: Table, label: str, options: Options) -> Triangles:
    cas = is_cas_layout(table)
    if cas:
        table = in_plain_layout(table, [*options.columns.values(), *options.keys, *options.where])
    if options.cumulative is None and holds_factors(table):
        raise InputError(
            f"{table.place}: the figures look like development factors, not amounts. Choose the amounts with --sheet "
            "or --range; if these are amounts, pass --cumulative or --incremental."
        )
    triangles = assemble(_paid_records(table, label, options), label, options)
    newest_closes = triangles.periods.origin_starts[-1] + 12
    if cas and options.valuation is None and triangles.valuation.max() > newest_closes:
        say(table.place, f"a CAS file, valued at {valuation_label(newest_closes)}. Later cells are kept as outcomes.")
        remark = f"a CAS file, valued at {valuation_label(newest_closes)}"
        return with_inferences(cut_back(triangles, newest_closes), [remark] * len(triangles))
    return triangles


def _paid_records(table: Table, label: str, options: Options) -> Records:
    records = to_records(table, "paid", options)
    if "paid" not in records.amounts:
        raise missing_paid_error(table.place, [column.heading for column in table.columns])
    heading = records.amounts["paid"].heading
    titles = [line for line in table.title if line == table.title[-1] or not names_an_exercise(line)]
    captions = [*reversed(titles), table.sheet.name]
    if table.developments or role_of(heading, options) != "paid":
        captions = [heading, *captions] if not table.developments else captions
        said = [(text, own) for text in (*captions, label) if (own := caption_measure(text, options))]
        said = [(text, own) for text, own in said if (text, own) != (label, "other")]
        plain = records.amounts.keys() & {"reported", "case"} or records.shares
        if said and not plain and all(own != "paid" for text, own in said if text != label or len(said) == 1):
            records.remarks.doubt(f"read as paid amounts, although it is called {said[0][0]!r}")
    return replace(records, bases=records.bases | {"paid": basis_of(label) | records.bases["paid"]})


def _paid_beside(part: Part, paid: list[Part]) -> Part | None:
    """The paid table of the same subject, or else the only one on the same topic and basis."""
    if same := [own for own in paid if words(own.subject) == words(part.subject)]:
        return same[0]
    topic = caption_topic(part.subject)
    alike = [own for own in paid if caption_topic(own.subject) == topic or (len(paid) == 1 and not topic)]
    if len(alike) > 1:
        alike = [own for own in alike if not conflict(title_basis(own.table), title_basis(part.table), "unit")]
    return alike[0] if len(alike) == 1 else None


def _join(part: Part, match: Part, group: list[Records], options: Options) -> None:
    """Add a table of reported losses or premium to its paid amounts, if it has the same keys, periods and basis."""
    name, paid, alike = part.name, group[0], words(part.subject) == words(match.subject)
    own = to_records(part.table, part.measure, options, paid.bases["paid"])
    same_keys = [words(key.heading) for _, key in own.keys] == [words(key.heading) for _, key in paid.keys]
    differs = next(filter(None, (conflict(basis, paid.bases["paid"], "unit") for basis in own.bases.values())), "")
    if differs and part.measure not in options.columns:
        paid.remarks.doubt(f"{name} is left out, as it is {differs}")
    elif part.measure == "reported" and part.measure not in options.columns and _counts_claims(own, paid):
        paid.remarks.doubt(f"left out {name}, which is too small to be reported losses")
    elif not alike and any(part.measure in other.amounts for other in group):
        paid.remarks.doubt(
            f"left out {name}, as another table gives the {part.measure}: choose with --sheet or --range"
        )
    elif not (same_keys and {*own.development.distinct[0]} <= {"", *paid.development.distinct[0]}):
        paid.remarks.doubt(f"left out {name}, whose keys or developments are not those of the paid amounts")
    else:
        measures = " and ".join(measure for measure in own.amounts if measure in MEASURES)
        say(own.place, f"read as the {measures} of the paid amounts in {paid.place}.")
        if part.measure != "premium" and includes_expenses(part.caption) != includes_expenses(match.caption):
            paid.remarks.doubt(f"of {match.name} and {name}, only one says that it includes expenses")
        group.append(own)


def _counts_claims(own: Records, paid: Records) -> bool:
    """A table of "reported claims" may count them. One in its own unit, or of loss ratios, is converted later."""
    if (
        "reported" not in own.amounts
        or own.shares
        or own.bases["reported"].get("unit") != paid.bases["paid"].get("unit")
    ):
        return False
    return bool(np.nansum(own.amounts["reported"].sizes) < COUNTS_TO_AMOUNTS * np.nansum(paid.amounts["paid"].sizes))
