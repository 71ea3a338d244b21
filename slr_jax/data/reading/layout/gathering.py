"""The tables in every sheet of every source, and whether they have the columns and rows that the options name."""

from collections.abc import Sequence

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.data.reading.layout.filters import check_filters, wanted_rows
from slr_jax.data.reading.layout.forms import without_form_marks
from slr_jax.data.reading.layout.parts import asked_measure, is_timed
from slr_jax.data.reading.layout.premiums import premium_table, with_origins_down
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.layout.tables import find_tables, no_table_error
from slr_jax.data.reading.layout.unheaded import with_calendar_heading, with_own_valuation
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.captions import caption_measure
from slr_jax.data.reading.words.headings import MEASURES, same_name
from slr_jax.errors import InputError

Found = list[tuple[Sheet, list[Table]]]


def tables_of(sources: Sequence[Source]) -> dict[Source, list[Table]]:
    found = {source: [_found(sheet, source) for sheet in source.sheets] for source in sources}
    timed = (
        is_timed(table, source.options) for source, sheets in found.items() for _, tables in sheets for table in tables
    )
    if sum(map(len, found.values())) > 1 and not any(timed):
        # Beside a triangle, a list with no dates is a summary. Without one, each may be a loss run.
        for source, sheets in found.items():
            runs = (with_own_valuation(sheet, [source.stem, source.folder], source.options) for sheet, _ in sheets)
            found[source] = [_found(sheet, source) for sheet in runs]
    tables = {source: _kept(sheets, source) for source, sheets in found.items()}
    for options in {id(source.options): source.options for source in sources}.values():
        alike = [table for source in sources if source.options is options for table in tables[source]]
        check_names(alike, options)
        if options.where:
            check_filters(alike, options)
    return {
        source: [table for table in kept if not source.options.where or wanted_rows(table, source.options).any()]
        for source, kept in tables.items()
    }


def check_names(tables: Sequence[Table], options: Options, *, measures: bool = True) -> None:
    """A name that was given outright must be a heading; a measure may instead name a sheet or some rows."""
    headings = list(dict.fromkeys(column.heading for table in tables for column in table.columns if column.heading))
    for role, name in [*options.columns.items(), *[("key", key) for key in (*options.keys, *options.where)]]:
        if any(same_name(heading, name) for heading in headings) or (role in MEASURES and not measures):
            continue
        elsewhere = (
            same_name(table.sheet.name, name) or name in table.title or any(c.first(name) >= 0 for c in table.columns)
            for table in tables
        )
        if role not in MEASURES or not any(elsewhere):
            raise InputError(f"{tables[0].place} has no column {name!r}. Its columns are {', '.join(headings[:30])}.")


def _found(sheet: Sheet, source: Source) -> tuple[Sheet, list[Table]]:
    remarks, options = source.remarks, source.options
    sheet = with_calendar_heading(without_form_marks(sheet, remarks), remarks, options)
    premium = _holds_premium(sheet, source)
    sheet = with_origins_down(sheet) if premium else sheet
    tables = list(find_tables(sheet, remarks, options))
    if premium and all(table.bare for table in tables) and (table := premium_table(sheet, options)):
        tables = [table]
    return sheet, tables


def _holds_premium(sheet: Sheet, source: Source) -> bool:
    if len(sheet) < 2:
        return False
    names = [" ".join(filter(None, sheet.row(0))), sheet.name, *source.names * (len(source.sheets) == 1)]
    said = (caption_measure(name, source.options) for name in names[:3])
    return (
        asked_measure(names, source.options)
        or next((measure for measure in said if measure not in (None, "other")), None)
    ) == "premium"


def _kept(found: Found, source: Source) -> list[Table]:
    options = source.options
    if any(not table.bare for _, tables in found for table in tables) and not (options.sheets or options.ranges):
        # Beside tables with headers, loose numbers are someone's workings unless the user names them.
        found = [
            (sheet, [table for table in tables if not table.bare or asked_measure([sheet.name], options)])
            for sheet, tables in found
        ]
    missing = [sheet for sheet, tables in found if not tables]
    if missing and (options.sheets or len(missing) == len(found)):
        raise no_table_error(max(missing, key=len), options)
    for sheet in filter(len, missing):
        if _holds_premium(sheet, source):
            source.remarks.doubt(f"left out {sheet.name}, in which no premium was found: give it a row for each origin")
        else:
            say(sheet.place, "left out, as it holds no triangle.")
    return [table for _, tables in found for table in tables]
