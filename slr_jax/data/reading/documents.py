"""The tables of all the sources to their triangles. One book's measures, premium and valuations are joined."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from slr_jax.data.reading.layout.cas_layout import in_plain_layout, is_cas_layout
from slr_jax.data.reading.layout.gathering import check_names, tables_of
from slr_jax.data.reading.layout.matching import join_measures
from slr_jax.data.reading.layout.meaning import refuse_mixed_measures, to_records
from slr_jax.data.reading.layout.parts import Part, check_measures, is_timed, parts_of
from slr_jax.data.reading.layout.records import Records, joined
from slr_jax.data.reading.layout.repeats import doubt_one_book, without_repeats
from slr_jax.data.reading.layout.roles import missing_paid_error
from slr_jax.data.reading.layout.runs import with_runs_joined
from slr_jax.data.reading.layout.sorting import without_workings
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.layout.unknowns import without_unknowns
from slr_jax.data.reading.layout.workings import holds_factors
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.values.assembly import assemble
from slr_jax.data.reading.words.bases import basis_of
from slr_jax.data.reading.words.captions import caption_measure, names_an_exercise
from slr_jax.data.reading.words.headings import role_of, same_name
from slr_jax.data.triangles.arrays import with_inferences
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.provenance import merged_sources
from slr_jax.data.triangles.reshaping import cut_back
from slr_jax.errors import InputError


class Book(NamedTuple):
    triangles: Triangles
    source: Source
    label: str
    """That of its triangle, if neither a key nor a title names it."""


def read_books(sources: Sequence[Source]) -> list[Book]:
    tables = tables_of(sources)
    parts = [part for source in sources for part in parts_of(tables[source], source)]
    for options in {id(source.options): source.options for source in sources}.values():
        check_measures([part for part in parts if part.options is options], options)
    books, others = _sorted(parts)
    counts = Counter(book.source for book in books)
    for source in counts:
        check_names(tables[source], source.options, measures=False)
    groups = {book: [_paid_records(book)] for book in books}
    files = {book: [book.source, *book.joined] for book in books}
    for part, book in join_measures(others, groups):
        files[book] += [part.source, *part.joined]
    return list(_assembled(groups, files, counts, sources))


def _sorted(parts: list[Part]) -> tuple[list[Part], list[Part]]:
    """The tables of paid amounts, each of another book, and those of other measures."""
    alone = len({part.source for part in parts}) == len(parts) and not any(part.asked for part in parts)
    if alone and len(parts) == 1:
        return parts, []
    measures = {part.measure if is_timed(part.table, part.options) else "by origin" for part in parts}
    if alone and not measures & {"paid", "by origin"} and len(measures - {"other"}) < 2:
        return with_runs_joined(parts), []  # Each file is read as it would be by itself, with a doubt.
    amounts = with_runs_joined(without_workings(parts))
    books = []
    for source in dict.fromkeys(part.source for part in amounts):
        paid = [part for part in amounts if part.measure == "paid" and part.source is source]
        chosen = [part for part in paid if same_name(part.caption, source.options.columns.get("paid", "?"))]
        books += chosen or paid
    if not books:
        raise InputError(
            f"{parts[0].source.place}: no table holds paid amounts. Give their file too, or say which table holds "
            f"them, as in {parts[0].advice('paid')}."
        )
    books = without_unknowns(without_repeats(books))
    doubt_one_book(books)
    return books, [part for part in amounts if part.measure != "paid"]


def _assembled(
    groups: dict[Part, list[Records]],
    files: dict[Part, list[Source]],
    counts: Counter[Source],
    sources: Sequence[Source],
) -> Iterator[Book]:
    # What is said of a file that gave no triangle stays with all the others.
    unused = [source for source in sources if not any(source in book_sources for book_sources in files.values())]
    for book, group in groups.items():
        label = book.label or book.source.label
        triangles = assemble(joined(group), label, book.options)
        triangles = _at_cas_valuation(triangles, book) if is_cas_layout(book.table) else triangles
        for source in dict.fromkeys([*files[book], *unused]):
            triangles = source.remarks.attached_to(triangles)
        labels = triangles.labels
        if counts[book.source] > 1 and book.subject:
            labels = tuple(
                f"{book.subject}/{key_label}" if key_label != label else book.subject for key_label in labels
            )
        lines = merged_sources(source.file for source in files[book])
        yield Book(replace(triangles, labels=labels, sources=(lines,) * len(labels)), book.source, label)


def _at_cas_valuation(triangles: Triangles, book: Part) -> Triangles:
    newest_closes = triangles.periods.origin_starts[-1] + 12
    if book.options.valuation is not None or triangles.valuation.max() <= newest_closes:
        return triangles
    remark = f"a CAS file, valued at {valuation_label(newest_closes)}"
    say(book.table.place, f"{remark}. Later cells are kept as outcomes.")
    return with_inferences(cut_back(triangles, newest_closes), [remark] * len(triangles))


def _paid_records(book: Part) -> Records:
    table, options, label = book.table, book.options, book.label or book.source.label
    if is_cas_layout(table):
        table = in_plain_layout(table, [*options.columns.values(), *options.keys, *options.where])
    if options.cumulative is None and not book.asked and holds_factors(table):
        raise InputError(
            f"{table.place}: the figures look like development factors, not amounts. Choose the amounts with --sheet "
            "or --range; if these are amounts, pass --cumulative or --incremental."
        )
    records = to_records(table, "paid", options)
    if "paid" not in records.amounts:
        raise missing_paid_error(table.place, [column.heading for column in table.columns])
    refuse_mixed_measures(records, options)
    heading = records.amounts["paid"].heading
    titles = [line for line in table.title if line == table.title[-1] or not names_an_exercise(line)]
    captions = [*reversed(titles), table.sheet.name]
    if not book.asked and (table.developments or role_of(heading, options) != "paid"):
        captions = [heading, *captions] if not table.developments else captions
        said = [(text, measure) for text in (*captions, label) if (measure := caption_measure(text, options))]
        said = [(text, measure) for text, measure in said if (text, measure) != (label, "other")]
        plain = records.amounts.keys() & {"reported", "case"} or records.shares
        if said and not plain and all(measure != "paid" for text, measure in said if text != label or len(said) == 1):
            name = said[0][0]
            advice = f"if that is right, pass --measure '{name}=paid'"
            records.remarks.doubt(f"read as paid amounts, although it is called {name!r}: {advice}")
    return replace(records, bases=records.bases | {"paid": basis_of(label) | records.bases["paid"]})
