"""Tables that do not say what they hold. Beside one that says it holds payments, none is added unasked."""

import numpy as np

from slr_jax.data.reading.layout.parts import Part
from slr_jax.data.reading.layout.workings import develop_alike
from slr_jax.data.reading.words.bases import REINSURANCE
from slr_jax.data.reading.words.captions import caption_measure, own_words
from slr_jax.data.reading.words.headings import same_name
from slr_jax.data.reading.words.rows import total_scope
from slr_jax.data.reading.words.vocabulary import phrase


def without_unknowns(books: list[Part]) -> list[Part]:
    # Frames are given one by one in code, and have no names to go by.
    named = [part for part in books if part.source.file or part.caption]
    stated, left_out = [part for part in named if part.stated and not _is_only_let_in(part)], []
    for part in named:
        if (part.stated and not part.shared_by) or _is_selected(part):
            continue
        paid = [book for book in stated if _says_more(book, part) and _share_origins(book, part)]
        if paid and not (_is_another_line(part, paid) or _is_another_basis(part, paid) or _is_their_sum(part, paid)):
            left_out.append(part)
            part.source.remarks.doubt(
                f"left out {part.name}, which does not say that it holds payments as {paid[0].name} does: pass "
                f"{part.advice('paid')} to add it, or case, reported, premium or ignore in place of paid"
            )
    books = [part for part in books if part not in left_out]
    _doubt_unlike([part for part in named if not (part.stated or part in left_out)])
    return books


def _is_only_let_in(part: Part) -> bool:
    """To say that a table called "Projected" is paid is to say nothing against the books beside it."""
    return part.asked and caption_measure(part.caption or part.source.stem, part.options) not in (None, "paid")


def _is_selected(part: Part) -> bool:
    return any(same_name(part.subject or part.source.label, label) for label in part.options.selected)


def _says_more(stated: Part, part: Part) -> bool:
    """What a sheet's or a file's name says of all its tables gives way to a table in it that says so itself."""
    return not part.stated or (not stated.shared_by and stated.table.place.startswith(part.shared_by))


def _share_origins(part: Part, other: Part) -> bool:
    return not (part.years and other.years) or bool(part.years & other.years)


def _is_another_line(part: Part, paid: list[Part]) -> bool:
    """The name "Marine" is understood beside "Motor paid", but not beside "Marine paid", nor beside "Paid"."""
    apart = bool(part.lines) and all(book.lines and not book.lines & part.lines for book in paid)
    names = own_words(f"{part.source.stem}, {part.caption}, {part.title}")
    other_measure = phrase("<reserves>|<recoveries>|<other_measure>").search(names)
    wide = [book.table for book in paid if book.table.developments and part.table.developments]
    if apart := apart and not other_measure and (not wide or any(develop_alike(part.table, table) for table in wide)):
        advice = f"Otherwise pass {part.advice('ignore')}, or its measure."
        part.source.remarks.infer(f"{part.name} is read as the paid amounts of another line", advice)
    return apart


def _is_another_basis(part: Part, paid: list[Part]) -> bool:
    """No total adds "Net" to "Gross paid"."""
    basis, *theirs = (each.basis.get(REINSURANCE) for each in (part, *paid))
    named = any(part.wider_topic == other.wider_topic for other in paid)
    return named and basis is not None and basis not in theirs and (basis != "gross" or None not in theirs)


def _is_their_sum(part: Part, paid: list[Part]) -> bool:
    """A table called "Total" is found to be a sum later. Unless it is, it may total payments and reserves."""
    tables = [book.table for book in (part, *paid)]
    if total_scope(part.subject or part.source.stem) is None or not all(table.developments for table in tables):
        return False
    whole, *sizes = (table.sizes for table in tables)
    alike = len(sizes) > 1 and all(addend.shape == whole.shape for addend in sizes)
    return alike and bool(np.nansum(np.abs(whole - sum(sizes))) <= 0.01 * np.nansum(whole))


def _doubt_unlike(unstated: list[Part]) -> None:
    """Titles in a language that is not known may hide a book's case reserves or its reported losses."""
    wide = sorted((part for part in unstated if part.table.developments), key=lambda part: not part.lines)
    for part in wide[1:]:
        if part.lines or not _share_origins(part, wide[0]):
            continue
        if not develop_alike(part.table, wide[0].table):
            part.source.remarks.doubt(
                f"{wide[0].name} and {part.name} do not say what they hold and develop differently, but a total adds "
                "both as payments: name each one's measure with --measure"
            )
        elif part.source is wide[0].source and total_scope(part.subject) is None:
            advice = "Otherwise name each one's measure with --measure."
            part.source.remarks.infer("tables that do not say what they hold are each read as paid amounts", advice)
