"""Each table of reported losses, case reserves or premium to the paid amounts of its book."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from slr_jax.data.reading.formats.cells import without_clock
from slr_jax.data.reading.layout.meaning import to_records
from slr_jax.data.reading.layout.parts import Part
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.layout.workings import comes_down_to, is_staircase
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.bases import basis_of, conflict
from slr_jax.data.reading.words.captions import caption_measure, caption_topic, includes_expenses
from slr_jax.data.reading.words.headings import KEY_ROLES, MEASURES, role_of
from slr_jax.data.reading.words.periods import calendar_period, development_number
from slr_jax.data.reading.words.vocabulary import phrase, says, words

COUNTS_TO_AMOUNTS = 0.02
SPELT = {"case": "case reserves", "reported": "reported losses"}
Topic = frozenset[str]


def join_measures(parts: list[Part], books: dict[Part, list[Records]]) -> Iterator[tuple[Part, Part]]:
    """Add each part's records to those of its book, and give the pairs that were joined."""
    subjects = {(book.source, words(book.subject)) for book in books}
    # A table with the very name of its paid amounts comes before one that only shares their topic.
    for whole in sorted(parts, key=lambda part: (part.source, words(part.subject)) not in subjects):
        found = [(part, _book_of(part, list(books))) for part in _by_key(whole, books)]
        for part, book in found:
            if book and _join(part, book, books[book]):
                yield part, book
        if not any(book for _, book in found):
            # A whole file, or a triangle, is worth a look. A summary that repeats the premium is not.
            lost = is_staircase(whole.table) or not any(book.source is whole.source for book in books)
            (whole.source.remarks.doubt if lost else whole.source.remarks.infer)(
                f"left out {whole.name}, read as {SPELT.get(whole.measure, whole.measure)}, which matches no one "
                "table of paid amounts: name both after their book, or say what it holds with --measure"
            )


def _by_key(part: Part, books: dict[Part, list[Records]]) -> list[Part]:
    """One table with a column of lines may serve books that each have a table or a file."""
    keys = [column for column in part.table.columns if role_of(column.heading, part.options) in KEY_ROLES]
    if len(keys) != 1 or any(group[0].keys for group in books.values()):
        return [part]
    (texts, codes), rest = keys[0].distinct, [column for column in part.table.columns if column is not keys[0]]
    at = part.table.columns.index(keys[0])
    named = len(texts) == 1 or any(caption_topic(text) <= book.wider_topic for text in texts for book in books)
    if "" in texts or not named:
        return [part]

    def rows(code: int) -> Part:
        columns = [column.take(np.flatnonzero(codes == code)) for column in rest]
        developments = [position - (position > at) for position in part.table.developments]
        labels = part.table.row_labels - (part.table.row_labels > at)
        table = replace(part.table, columns=columns, developments=developments, row_labels=labels)
        return replace(part, table=table, subject=texts[code] if len(texts) > 1 else part.subject, asked=False)

    return list(map(rows, range(len(texts))))


def _book_of(part: Part, books: list[Part]) -> Part | None:
    """The book whose names agree with the table's, from the strictest sense to the loosest, if just one does."""
    near = [book for book in books if book.source is part.source]
    if same := [book for book in near if words(book.subject) == words(part.subject)]:
        return same[0]
    books = [book for book in near or books if not (book.lines and part.lines) or book.lines & part.lines]
    for agrees in _senses(part, sole=len(near or books) == 1):
        alike = list(filter(agrees, books))
        if len(alike) > 1:
            alike = [book for book in alike if not conflict(book.basis, part.basis, "unit")]
        if len(alike) == 1:
            return alike[0]
    return None


def _senses(part: Part, *, sole: bool) -> Iterator[Callable[[Part], bool]]:
    """`sole` says that there is just one book to choose from."""
    stem, folder = part.source.stem, caption_topic(part.source.folder)
    yield lambda book: book.wider_topic | caption_topic(book.source.folder) == part.wider_topic | folder
    yield lambda book: book.wider_topic == part.wider_topic
    yield lambda book: _plain(book.wider_topic) == _plain(part.wider_topic)
    if not caption_measure(stem, part.options) and not says("reserves", words(stem)):
        # The table itself says what it holds, so its title may name its book better than its file does.
        yield lambda book: caption_topic(book.subject or book.title) == caption_topic(part.subject or part.title)
    yield lambda book: bool(part.topic) and part.topic in (book.topic, caption_topic(book.source.stem))
    yield lambda book: sole and not _plain(part.wider_topic - caption_topic(stem * (book.source is part.source)))
    yield lambda book: sole and part.asked
    if sole and not any(says("other_view", word) for word in part.wider_topic):
        yield lambda book: part.measure == "premium" or comes_down_to(part.table, book.table)
    yield lambda book: part.asked and bool(book.wider_topic) and book.wider_topic <= part.wider_topic


def _plain(topic: Topic) -> Topic:
    wording = phrase(r"v?\d+|final|<total>|<year>|<reserves>|<other_measure>")
    return frozenset(word for word in topic if not wording.fullmatch(word))


def _join(part: Part, book: Part, group: list[Records]) -> bool:
    """Add a table's records to those of its paid amounts, if it has the same keys, periods and basis."""
    name, paid, options = part.name, group[0], part.options
    records = to_records(part.table, part.measure, options, paid.bases["paid"])
    if part.source is not book.source:
        records = replace(
            records, bases={measure: basis_of(part.source.stem) | basis for measure, basis in records.bases.items()}
        )
    records = _with_origins_like(_with_ages_like(_with_keys_like(records, paid), paid), paid, part)
    asked = part.asked or part.measure in options.columns
    differs = next(filter(None, (conflict(basis, paid.bases["paid"], "unit") for basis in records.bases.values())), "")
    if not records.amounts:
        return False
    if differs and not asked:
        paid.remarks.doubt(f"{name} is left out, as it is {differs}")
    elif part.measure == "reported" and not asked and _counts_claims(records, paid):
        paid.remarks.doubt(f"left out {name}, which is too small to be reported losses")
    elif any(part.measure in other.amounts for other in group):
        if words(part.subject) != words(book.subject) or part.source is not book.source:
            summary = part.measure == "premium" and part.source is book.source
            tell = paid.remarks.infer if summary else paid.remarks.doubt
            tell(f"left out {name}, as another table gives the {part.measure}: choose with --measure")
    elif not _has_same_axes(records, paid):
        paid.remarks.doubt(f"left out {name}, whose keys or developments are not those of the paid amounts")
    else:
        measures = " and ".join(SPELT.get(measure, measure) for measure in records.amounts if measure in MEASURES)
        say(records.place, f"read as the {measures} of the paid amounts in {paid.place}.")
        if differs:
            paid.remarks.doubt(f"{name} is used as asked, but is {differs} as the paid amounts are")
        if part.measure != "premium" and includes_expenses(part.caption) != includes_expenses(book.caption):
            paid.remarks.doubt(f"of {book.name} and {name}, only one says that it includes expenses")
        group.append(records)
        return True
    return False


def _has_same_axes(records: Records, paid: Records) -> bool:
    """Whether it has as many keys as the paid amounts, and no development that they lack."""
    same_keys = len(records.keys) == len(paid.keys)
    return same_keys and {*records.development.distinct[0]} <= {"", *paid.development.distinct[0]}


def _with_keys_like(records: Records, paid: Records) -> Records:
    """The same keys in the paid amounts' order and spelling, by their heading or their values. Else, one too many."""
    keys = []
    for _, wanted in paid.keys:
        spelt = {words(text): text for text in wanted.distinct[0]}
        headed = (key for key in records.keys if words(key[1].heading) == words(wanted.heading))
        valued = (key for key in records.keys if spelt.keys() & map(words, key[1].distinct[0]))
        if key := next(headed, None) or next(valued, None):
            texts = [text if text in spelt.values() else spelt.get(words(text), text) for text in key[1].distinct[0]]
            keys.append((key[0], key[1].respelt(texts)))
    return replace(records, keys=keys if len(keys) == len(records.keys) else [*paid.keys, *records.keys])


def _with_ages_like(records: Records, paid: Records) -> Records:
    """As many developments that are counted from 0 in one table may be counted from 1, or in months, in another."""
    texts = [each.development.distinct[0] for each in (records, paid)]
    if records.timing != "development" or len(texts[0]) != len(texts[1]) or any(map(calendar_period, chain(*texts))):
        return records
    ages = [np.array([development_number(text) for text in each], float) for each in texts]
    steps = [set(np.diff(np.sort(each))) for each in ages]
    if {1} not in steps or any(len(each) != 1 for each in steps):
        return records
    ranked = np.array(texts[1])[ages[1].argsort()]
    return replace(records, development=records.development.respelt(ranked[ages[0].argsort().argsort()].tolist()))


def _with_origins_like(records: Records, paid: Records, part: Part) -> Records:
    """Premium must be by the losses' periods. Beside dates of loss, that of a period stands under its first day."""
    loss = calendar_period(without_clock(paid.origin.at(np.arange(1)))[0])
    periods = [period for text in records.origin.distinct[0] if (period := calendar_period(text))]
    if records.timing or not loss or len(periods) < len(records.origin.distinct[0]) or periods[0].day:
        return records
    months = (part.options.grain or (12,))[0] if loss.day else loss.months
    if (loss.day and part.options.year_start) or (months != 1 and {period.months for period in periods} != {months}):
        paid.remarks.doubt(f"left out {part.name}, whose periods are not those of the losses")
        return replace(records, amounts={})
    days = [f"{period.start // 12}-{period.start % 12 + 1:02}-01" for period in periods]
    return replace(records, origin=records.origin.respelt(days)) if loss.day else records


def _counts_claims(records: Records, paid: Records) -> bool:
    """A table of "reported claims" may count them. One in its own unit, or of loss ratios, is converted later."""
    units = {each.get("unit") for each in (records.bases.get("reported", {}), paid.bases["paid"])}
    if "reported" not in records.amounts or records.shares or len(units) > 1:
        return False
    return bool(
        np.nansum(records.amounts["reported"].sizes) < COUNTS_TO_AMOUNTS * np.nansum(paid.amounts["paid"].sizes)
    )
