"""The triangles that a review file names."""

import inspect

from pydantic import ValidationError, validate_call

from slr_jax.errors import InputError
from slr_jax.reading import read
from slr_jax.review.tables import Table
from slr_jax.triangles.container import Triangles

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
    return [Table(top.file, ("sources", str(number)), own) for number, own in enumerate(contents, 1)]


def triangles_of(top: Table) -> Triangles:
    batches = [_read(table) for table in source_tables(top)]
    with top.blamed():
        return read(batches) if len(batches) > 1 else batches[0]


def _read(table: Table) -> Triangles:
    table.allow(inspect.signature(read).parameters)
    given = table.content.get("source")
    names = given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names):
        raise table.error(f"A source is a path or a naic: name. {FORM}")
    sources = [name if name.startswith("naic:") else table.path(name) for name in map(str, names)]
    try:
        return validate_call(read)(**table.settings | {"source": sources})  # type: ignore[arg-type]
    except InputError as error:
        raise table.error(f"{error} {FLAGS}" if " --" in str(error) else str(error)) from None
    except ValidationError as error:
        problem = error.errors()[0]
        raise table.error(f"{problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}.") from None
