"""`read`: any sources to one batch of triangles."""

import os
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.reading.documents import read_sheets
from slr_jax.reading.formats.cells import Sheet
from slr_jax.reading.formats.delimited import read_delimited
from slr_jax.reading.formats.frames import read_array, read_frame, read_parquet
from slr_jax.reading.formats.ranges import parse_range, within
from slr_jax.reading.from_chainladder import read_chainladder
from slr_jax.reading.options import Options
from slr_jax.reading.remarks import say
from slr_jax.reading.values.labels import tidied
from slr_jax.reading.values.oddities import with_oddities, with_open_origin
from slr_jax.reading.values.sums import with_sums_marked
from slr_jax.reading.values.unstated import with_rival_bases, with_unit_doubts
from slr_jax.triangles.container import Triangles, with_inferences
from slr_jax.triangles.cycles import diagonal_spacing
from slr_jax.triangles.periods import valuation_label
from slr_jax.triangles.provenance import source_line
from slr_jax.triangles.reshaping import combined, valued_at
from slr_jax.triangles.spellings import parse_grain, parse_valuation, parse_year_end
from slr_jax.triangles.summing import coarsened

UNNAMED = "triangle"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
NOTES_SAID = 5


class _Batch(NamedTuple):
    triangles: Triangles
    path: tuple[str, ...]
    """What can tell its labels from another source's: the folders and the stem of its file."""
    already_read: bool = False


def read(
    source: Any,
    *,
    cumulative: bool | None = None,
    valuation: int | str | date | None = None,
    grain: str | None = None,
    select: str | Sequence[str] = (),
    total: bool = False,
    columns: Mapping[str, str] | None = None,
    keys: str | Sequence[str] = (),
    sheets: str | Sequence[str] = (),
    aggregate: str | None = None,
    development_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    where: Mapping[str, object] | None = None,
    ranges: str | Sequence[str] = (),
    year_end: int | str | None = None,
) -> Triangles:
    """Read triangles from files, tables or the NAIC data.

    An argument beats the file's own words, which beat inference. What is inferred is logged to the "slr_jax" logger,
    and what could be read two ways raises `InputError`.

    Args:
        source: A path (CSV, TSV, a workbook or Parquet), "-" for standard input, an open file, a `naic:` name, a
            DataFrame, a NumPy array or a `chainladder.Triangle`; or a list of them.
        cumulative: Whether the amounts are cumulative.
        valuation: Cut back to this year, quarter, month or date. Later cells become outcomes.
        grain: "year", "half", "quarter" or "month"; or origin and development apart, as in "year/quarter".
        select: Keep the triangles with these labels, in which `*` and `?` are wildcards.
        total: Add the triangles together.
        columns: Headings by role, as in `{"origin": "UWY", "paid": "Net paid"}`. The roles are origin, development,
            valuation, payment (its date), paid, reported, case, ibnr, premium, line and company.
        keys: The columns that tell the triangles apart.
        sheets: The sheets of a workbook to read.
        aggregate: "sum" adds the rows that fall in one cell.
        development_unit: What developments count: "year", "half", "quarter" or "month".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2020 is the first of February.
        encoding: Of a text file, such as "cp1251".
        where: Keep the rows with these values, as in `{"type": ["Payment", "Recovery"]}`; `*` matches anything.
        ranges: The cells to read, such as "B2:G7" or "Motor!B2:G7".
        year_end: The last month of a fiscal year, such as 6 or "June".

    Returns:
        One batch, on a grid that holds them all.
    """
    options = Options(
        cumulative=cumulative,
        columns={role: str(name) for role, name in (columns or {}).items()},
        keys=_several(keys),
        sheets=_several(sheets),
        aggregate=aggregate,
        valuation=None if valuation is None else parse_valuation(valuation),
        grain=None if grain is None else parse_grain(grain),
        development_unit=None if development_unit is None else parse_grain(development_unit)[1],
        decimal=decimal,
        day_first=day_first,
        encoding=encoding,
        where={str(name): _several(values) or ("",) for name, values in (where or {}).items()},
        ranges=_several(ranges),
        year_start=None if year_end is None else parse_year_end(year_end) % 12,
    )
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("There is nothing to read. Give at least one source.")
    batches = [batch for number, one in enumerate(sources, 1) for batch in _load(one, number, options)]
    triangles = combined([_shaped(batch, options) for batch in _told_apart(batches)])
    if not all(batch.already_read for batch in batches):
        triangles = with_unit_doubts(with_sums_marked(with_rival_bases(triangles)))
    if patterns := _several(select):
        triangles = triangles.select(_matching(triangles.labels, patterns))
    if total:
        triangles = triangles.total()
    _say_notes(triangles)
    return triangles


def _load(source: Any, number: int, options: Options) -> list[_Batch]:
    unnamed = (f"source{number}", UNNAMED)
    _check_options_apply(source, options)
    if isinstance(source, Triangles):
        return [_Batch(source, unnamed, already_read=True)]
    if _is_naic(source):
        from slr_jax.datasets.schedule_p import naic_source

        return [_Batch(naic_source(source), (), already_read=True)]
    if _is_chainladder(source):
        return [_Batch(read_chainladder(source, UNNAMED, options), unnamed)]
    path: tuple[str, ...] = unnamed
    line = ""
    if isinstance(source, pd.DataFrame | pd.Series):
        sheets = [read_frame(pd.DataFrame(source), "DataFrame")]
    elif isinstance(source, np.ndarray):
        sheets = [read_array(source, "Array")]
    elif isinstance(source, str) and source == "-":
        content = _standard_input()
        sheets, path, line = _sheets(content, "Standard input", options), ("stdin",), source_line("-", content)
    elif isinstance(source, str | os.PathLike):
        # Path.expanduser would raise on a name such as ~$book.xlsx.
        file = Path(os.path.expanduser(source)).absolute()  # noqa: PTH111
        content = _content(file, str(source))
        sheets, path = _sheets(content, str(source), options), (*file.parent.parts[1:], file.stem)
        line = source_line(file.name, content)
    elif hasattr(source, "read"):
        content = source.read()
        options = replace(options, encoding="utf-8") if isinstance(content, str) else options
        sheets = _sheets(content.encode() if isinstance(content, str) else content, "Open file", options)
    else:
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, a DataFrame, a NumPy array or a chainladder.Triangle."
        )
    label = tidied(path[-1].encode(errors="replace").decode())
    found = read_sheets(sheets, label, options)
    return [_Batch(replace(own, sources=(line,) * len(own)), (*path[:-1], label)) for own in found]


def _is_naic(source: object) -> bool:
    return isinstance(source, str) and source.startswith("naic:")


def _is_chainladder(source: object) -> bool:
    return type(source).__module__.startswith("chainladder") and hasattr(source, "key_labels")


def _check_options_apply(source: object, options: Options) -> None:
    """No option is dropped without a word."""
    ready = isinstance(source, Triangles) or _is_naic(source)
    name = source if isinstance(source, str) else f"A {type(source).__name__}"
    if options.where and (ready or _is_chainladder(source)):
        raise InputError(f"{name} has no rows for --where to filter. Choose triangles with --select.")
    if options.ranges and (
        ready or _is_chainladder(source) or isinstance(source, pd.DataFrame | pd.Series | np.ndarray)
    ):
        raise InputError(f"{name} has no sheet for --range to cut. Leave it out.")
    given = {"--cumulative or --incremental": options.cumulative is not None, "--column": options.columns}
    if ready and (idle := [flag for flag, value in (given | {"--key": options.keys}).items() if value]):
        say(name, f"{idle[0]} does not apply to triangles that are already read.")


def _content(file: Path, place: str) -> bytes:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{place}: no such file. Check the path, or write naic:LINE for the NAIC data.") from None
    except OSError as error:
        raise InputError(f"Cannot read {place}: {error.strerror}. Give the path of a readable file.") from None


def _standard_input() -> bytes:
    return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()


def _sheets(content: bytes, place: str, options: Options) -> list[Sheet]:
    """The content tells the format, since a pipe has no name and a name can mislead."""
    ranges = [parse_range(text) for text in options.ranges]
    if content.startswith(WORKBOOK_MARKS):
        from slr_jax.reading.formats.workbooks import read_workbook

        sheets = read_workbook(content, place, options)
    else:
        if options.sheets:
            say(place, "--sheet does not apply, as this is not a workbook.")
        sheets = [
            read_parquet(content, place) if content.startswith(b"PAR1") else read_delimited(content, place, options)
        ]
    return within(sheets, ranges) if ranges else sheets


def _told_apart(batches: list[_Batch]) -> list[_Batch]:
    """Put as much of its source's path before a batch's labels as it takes to tell them from the others'."""
    renamed, repeats = list(batches), Counter((batch.path, batch.triangles.labels) for batch in batches)
    for depth in range(1, max(len(batch.path) for batch in batches) + 1):
        counts = Counter(label for batch in renamed for label in batch.triangles.labels)
        for at, (triangles, path, _) in enumerate(batches):
            if repeats[path, triangles.labels] == 1 and any(
                counts[label] > 1 for label in renamed[at].triangles.labels
            ):
                prefix = path[-depth:-1] if path[-1:] in (triangles.labels, (UNNAMED,)) else path[-depth:]
                labels = tuple("/".join([*prefix, label]) for label in triangles.labels)
                renamed[at] = batches[at]._replace(triangles=replace(triangles, labels=labels))
    return renamed


def _shaped(batch: _Batch, options: Options) -> Triangles:
    triangles = batch.triangles
    if options.valuation is not None:
        triangles = valued_at(triangles, options.valuation)
        if not batch.already_read and (spacing := diagonal_spacing(triangles)) > triangles.periods.development_months:
            # The finer grid served only diagonals that are now cut off, so it ends nothing early.
            triangles = replace(coarsened(triangles, triangles.periods.origin_months, spacing), notes=triangles.notes)
        if (valued := int(triangles.valuation.max())) < options.valuation:
            remark = f"valued at {valuation_label(valued)}, its last diagonal by that date"
            say(triangles.labels[0], f"{remark}.")
            triangles = with_inferences(triangles, [remark] * len(triangles))
    if not batch.already_read:
        triangles = with_oddities(triangles)
    if options.grain:
        triangles = coarsened(triangles, *options.grain, options.year_start)
    _check_year_end(triangles, options)
    return triangles if batch.already_read and not options.grain else with_open_origin(triangles)


def _check_year_end(triangles: Triangles, options: Options) -> None:
    periods, first = triangles.periods, triangles.periods.origin_starts[0]
    if options.year_start is not None and first > 12 * 1000 and (first - options.year_start) % periods.origin_months:
        raise InputError(
            f"{triangles.labels[0]} has origins such as {periods.origin_labels[0]}, which do not fit that --year-end. "
            "Leave it out."
        )


def _matching(labels: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """A pattern that matches nothing is kept, for `Triangles.select` to refuse."""
    matches = [[p] if p in labels else [label for label in labels if fnmatchcase(label, p)] or [p] for p in patterns]
    return list(dict.fromkeys(label for found in matches for label in found))


def _say_notes(triangles: Triangles) -> None:
    notes = [(label, note) for label, note in zip(triangles.labels, triangles.notes, strict=True) if note]
    for label, note in notes[:NOTES_SAID]:
        say(label, f"{note}.")
    if len(notes) > NOTES_SAID:
        say(f"{len(notes) - NOTES_SAID:,} more triangles have notes", "slr check shows them all.")


def _several(names: object) -> tuple[str, ...]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return tuple(map(str, names))
    return () if names in (None, "") else (str(names),)
