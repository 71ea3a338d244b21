"""The triangles that a review file names."""

from dataclasses import fields

from pydantic import TypeAdapter, ValidationError

from slr_jax.data.reading.options import Request
from slr_jax.data.reading.sources import read_together
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.review.tables import Table

FORM = 'Give sources = ["paid.xlsx"], or a [[sources]] table for each, with source = "paid.xlsx" and how to read it.'
FLAGS = "Here, a flag is a key of a [[sources]] table, with the name that it has in slr.read."


def source_tables(top: Table) -> list[Table]:
    """Plain names are read together, as on the command line."""
    given = top.content.get("sources")
    entries = [given] if isinstance(given, str | dict) else given
    if not isinstance(entries, list) or not entries:
        raise top.error(f"There are no sources. {FORM}")
    if all(isinstance(entry, str) for entry in entries):
        return [Table(top.file, ("sources",), {"source": entries})]
    contents = [entry if isinstance(entry, dict) else {"source": entry} for entry in entries]
    return [Table(top.file, ("sources", str(number)), content) for number, content in enumerate(contents, 1)]


def triangles_of(top: Table) -> Triangles:
    """All are read together, so that one book's files are joined whatever tables name them."""
    tables = source_tables(top)
    requests = [_request(table) for table in tables]
    try:
        return read_together(requests)
    except InputError as error:
        named = [
            table
            for table, request in zip(tables, requests, strict=True)
            if any(str(name) in str(error) for name in request.sources())
        ]
        raise _error(named[-1] if named else tables[0] if len(tables) == 1 else top, error) from None


def _error(table: Table, error: InputError) -> InputError:
    return table.error(f"{error} {FLAGS}" if " --" in str(error) else str(error))


def _request(table: Table) -> Request:
    table.allow(field.name for field in fields(Request))
    given = table.content.get("source")
    names = given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names):
        raise table.error(f"A source is a path or a naic: name. {FORM}")
    sources = [name if name.startswith("naic:") else table.path(name) for name in map(str, names)]
    try:
        request = TypeAdapter(Request).validate_python(table.settings | {"source": sources})
        request.sources(), request.options()
    except InputError as error:
        raise _error(table, error) from None
    except ValidationError as error:
        problem = error.errors()[0]
        raise table.error(f"{problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}.") from None
    return request
