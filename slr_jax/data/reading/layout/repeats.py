"""Tables of paid amounts that show one triangle again: copied, as increments, or completed."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from slr_jax.data.reading.layout.meaning import title_basis, to_records
from slr_jax.data.reading.layout.parts import Part
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.bases import REINSURANCE, basis_of, conflict
from slr_jax.data.reading.words.captions import are_steps_of_one_book
from slr_jax.data.reading.words.vocabulary import phrase, says, words
from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError


def without_repeats(paid: list[Part]) -> list[Part]:
    """Two tables of one name and source with other figures are refused, unless only one says that it is paid."""
    kept: list[Part] = []
    for part in paid:
        near = [other for other in kept if other.source is part.source]
        first = next((other for other in near if words(other.subject) == words(part.subject)), None)
        earlier = [first] if first else [other for other in near if other.table.place == part.table.place]
        repeated = [other for other in earlier if _restates(part, other, alike=other is first)]
        copied = [other for other in near if _may_be_copy(part, other) and _restates(part, other, alike=True)]
        copied += [other for other in kept if _is_namesake(part, other) and _restates(part, other, alike=False)]
        if repeated:
            say(part.table.place, f"left out the table at row {part.table.header_row}, which repeats an earlier one.")
        elif copied:
            part.source.remarks.infer(f"left out {part.name}, which repeats {copied[0].name}")
        elif first and first.stated == part.stated:
            raise InputError(
                f"{part.table.place}: {first.caption or 'one table'} and {part.caption or 'another'}, side by side or "
                "apart, both hold paid amounts of the same name. Choose one with --sheet or --range, give each a "
                f"title of its own, or say what one holds, as in --measure 'row {part.table.header_row}=case'."
            )
        else:
            kept.append(part)
        if (originals := repeated or copied) and part.stated and not originals[0].stated:
            kept[kept.index(originals[0])] = replace(originals[0], stated=True, shared_by=part.shared_by)
    return kept


def _may_be_copy(part: Part, other: Part) -> bool:
    """The sheet of a method often starts from a copy of the data."""
    sheets = part.table.sheet.name, other.table.sheet.name
    return sheets[0] != sheets[1] and are_steps_of_one_book(*sheets)


def _is_namesake(part: Part, other: Part) -> bool:
    """Whether two files are like "paid cumulative" and "paid incremental"."""
    one, another = part.source, other.source
    beside = one is not another and bool(one.stem and another.stem) and one.folder == another.folder
    return beside and part.wider_topic == other.wider_topic


def doubt_one_book(books: list[Part]) -> None:
    """Only the first such pair of a source is named, as a note has little room."""
    doubted = set()
    for first, part in permutations(books, 2):
        if part.source in doubted or not _is_within(first, part) or (first.asked and part.asked):
            continue
        if not _differ_in_basis(first, part):
            doubted.add(part.source)
            part.source.remarks.doubt(
                f"{part.name} may be a part or another view of {first.name}, and a total adds both: "
                "choose with --select"
            )


def _is_within(first: Part, part: Part) -> bool:
    """Between files only a word such as "large" shows it, since the files of several books may be called anything."""
    if first.source is not part.source:
        extra = part.wider_topic - first.wider_topic if first.wider_topic < part.wider_topic else frozenset()
        return any(phrase("<other_view>|<not_amounts>|<ibnr>|<modelled>").fullmatch(word) for word in extra)
    extra = part.topic - first.topic
    marked = not first.topic or not extra or any(map(phrase(r"<other_view>|v?\d+").fullmatch, extra))
    return (first.topic <= part.topic and marked) or says("of_which", words(part.caption)) or _are_twins(first, part)


def _are_twins(part: Part, other: Part) -> bool:
    one, another = part.table, other.table
    if one.place == another.place or not (one.developments and another.developments):
        return False
    return np.array_equal(one.sizes, another.sizes, equal_nan=True)


def _differ_in_basis(part: Part, other: Part) -> bool:
    """Then there is no total to doubt."""
    named = [basis_of(book.subject).get(REINSURANCE) for book in (part, other)]
    return named[0] != named[1] or bool(conflict(title_basis(part.table), title_basis(other.table)))


def _restates(part: Part, other: Part, *, alike: bool) -> bool:
    """Whether it has the other's cells as increments or as cumulatives, or with more. Or as they are, if `alike`."""
    if not (part.table.developments and other.table.developments):
        return False
    sizes, theirs = part.table.sizes, other.table.sizes
    known = theirs > 0
    if sizes.shape != theirs.shape or known.sum() < 3:
        return False

    def agrees(cells: Amounts) -> bool:
        return bool(np.allclose(np.nan_to_num(cells)[known], theirs[known], rtol=1e-3, atol=1e-3 * theirs[known].max()))

    if agrees(sizes):
        said = {to_records(each.table, "paid", each.options).cumulative["paid"] for each in (part, other)}
        return said != {True, False} and (alike or (sizes > 0).sum() > known.sum())
    own_steps, steps = (np.abs(np.diff(np.nan_to_num(each), prepend=0)) for each in (sizes, theirs))
    return agrees(own_steps) or np.allclose(np.nan_to_num(sizes)[known], steps[known], atol=1e-3 * theirs[known].max())
