"""`read`: any sources to one batch of triangles."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from fnmatch import fnmatchcase

from slr_jax.data.reading.documents import read_books
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.loading import UNNAMED, Batch, file_of, load
from slr_jax.data.reading.options import Options, Request
from slr_jax.data.reading.remarks import say, say_notes
from slr_jax.data.reading.values.oddities import say_open_origins, with_oddities
from slr_jax.data.reading.values.sums import with_sums_marked
from slr_jax.data.reading.values.unstated import with_rival_bases, with_unit_doubts
from slr_jax.data.triangles.arrays import with_inferences
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.cycles import diagonal_spacing
from slr_jax.data.triangles.exposure import with_premium_terms
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.reshaping import combined, valued_at
from slr_jax.data.triangles.summing import coarsened
from slr_jax.errors import InputError


def read(
    source: object,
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
    measures: Mapping[str, str] | None = None,
    premium: str | None = None,
    keep_premium: bool = False,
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
        measures: What tables hold, by their title, sheet or file, as in `{"Table 2": "case"}`. The measures are paid,
            reported, case, premium and ignore; `"*"` names every table that does not say.
        premium: For an origin period that is not yet over: "earned" to date, or that of the "whole" period.
        keep_premium: Use every premium as given, even one that jumps away from its neighbours and its losses.

    Returns:
        One batch, on a grid that holds them all.
    """
    return read_together([Request(**locals())])


def read_together(requests: Sequence[Request]) -> Triangles:
    """Sources that each have options of their own, as one batch. Their tables are joined as any others are."""
    options = [request.options() for request in requests]
    given = [
        (source, request_options)
        for request, request_options in zip(requests, options, strict=True)
        for source in request.sources()
    ]
    _refuse_twice(given)
    loaded = _with_names(
        [load(source, number, source_options) for number, (source, source_options) in enumerate(given, 1)]
    )
    books = read_books([source for source in loaded if isinstance(source, Source)])
    batches: list[list[Batch]] = [[] for _ in requests]
    for one, (_, source_options) in zip(loaded, given, strict=True):
        read_here = [book for book in books if book.source is one]
        found = [Batch(book.triangles, (*book.source.path[:-1], book.label)) for book in read_here]
        batches[[id(each) for each in options].index(id(source_options))] += [one] if isinstance(one, Batch) else found
    finished = [
        _finished(request_batches, each, request.total)
        for request_batches, each, request in zip(batches, options, requests, strict=True)
        if request_batches
    ]
    several = [
        Batch(request_triangles, (f"source{number}", UNNAMED)) for number, request_triangles in enumerate(finished, 1)
    ]
    triangles = combined([batch.triangles for batch in _told_apart(several)])
    say_notes(triangles)
    return triangles


def _finished(batches: list[Batch], options: Options, total: bool) -> Triangles:
    triangles = combined([_shaped(batch, options) for batch in _told_apart(batches)])
    if not all(batch.already_read for batch in batches):
        triangles = with_unit_doubts(with_sums_marked(with_rival_bases(triangles)))
    triangles = with_premium_terms(triangles, options.premium, options.keep_premium)
    if options.selected:
        triangles = triangles.select(_matching(triangles.labels, options.selected))
    return triangles.total() if total else triangles


def _refuse_twice(given: Sequence[tuple[object, Options]]) -> None:
    """One file may serve twice only for other sheets, cells, rows, columns, triangles or dates."""
    seen = set()
    for source, options in given:
        file = file_of(source)
        name = os.path.realpath(file) if file else source if isinstance(source, str) else None
        sheets = {sheet.casefold() for sheet in options.sheets}
        choice = (
            sorted(sheets),
            options.ranges,
            options.where,
            options.columns,
            options.measures,
            options.selected,
            options.valuation,
        )
        if name and (name, repr(choice)) in seen:
            raise InputError(f"{source} is given twice, so its amounts would count twice. Give it once.")
        seen.add((name, repr(choice)))


def _with_names(loaded: list[Source | Batch]) -> list[Source | Batch]:
    """Among several, a file's name may give its book or its measure. So may its folder's, if the others' differ."""
    sources = [source for source in loaded if isinstance(source, Source)]
    files = [source for source in sources if source.file and len(sources) > 1]
    apart = len({source.path[:-1] for source in files}) > 1
    named = {source: replace(source, stem=source.label, folder="".join(source.path[-2:-1]) * apart) for source in files}
    return [named.get(source, source) if isinstance(source, Source) else source for source in loaded]


def _told_apart(batches: list[Batch]) -> list[Batch]:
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


def _shaped(batch: Batch, options: Options) -> Triangles:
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
    if options.grain or not batch.already_read:
        say_open_origins(triangles)
    return triangles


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
