"""Tables of paid amounts that show one triangle again: copied, as increments, or completed."""

import re
from itertools import permutations

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.layout.meaning import title_basis, to_records
from slr_jax.reading.layout.parts import Part
from slr_jax.reading.options import Options
from slr_jax.reading.remarks import Remarks, say
from slr_jax.reading.words.bases import REINSURANCE, basis_of, conflict
from slr_jax.reading.words.captions import (
    OTHER_MEASURE,
    OTHER_VIEW,
    are_steps_of_one_book,
    caption_measure,
    caption_topic,
)
from slr_jax.reading.words.headings import words
from slr_jax.triangles.container import Amounts

CHOOSE = "Choose one with --sheet or --range"
_PART_OF = re.compile(r"\b(?:of which|thereof|our share)\b", re.IGNORECASE)


def without_repeats(paid: list[Part], remarks: Remarks, options: Options) -> list[Part]:
    """Two tables of one name with other figures are refused."""
    kept: dict[str, Part] = {}
    for part in paid:
        first = kept.get(words(part.subject))
        earlier = [first] if first else [own for own in kept.values() if own.table.place == part.table.place]
        copied = [own for own in kept.values() if _may_be_copy(part, own) and _restates(part, own, options, alike=True)]
        if any(_restates(part, own, options, alike=own is first) for own in earlier):
            say(part.table.place, f"left out the table at row {part.table.header_row}, which repeats an earlier one.")
        elif copied:
            remarks.infer(f"left out {part.caption}, which repeats {copied[0].caption}")
        elif first:
            raise InputError(
                f"{part.table.place}: {first.caption or 'one table'} and {part.caption or 'another'}, side by side or "
                f"apart, both hold paid amounts of the same name. {CHOOSE}, or give each a title of its own."
            )
        else:
            kept[words(part.subject)] = part
    books = _without_other_measures(list(kept.values()), remarks, options)
    _doubt_one_book(books, remarks)
    return books


def _may_be_copy(part: Part, other: Part) -> bool:
    """The sheet of a method often starts from a copy of the data."""
    sheets = part.table.sheet.name, other.table.sheet.name
    return sheets[0] != sheets[1] and are_steps_of_one_book(*sheets)


def _without_other_measures(parts: list[Part], remarks: Remarks, options: Options) -> list[Part]:
    """Beside "Motor paid", "Motor reserves" is no book of its own."""
    topics, kept = [_topic(part) for part in parts], []
    for part, topic in zip(parts, topics, strict=True):
        rest = {word for word in topic if not OTHER_MEASURE.fullmatch(word)}
        said = (caption_measure(text, options) for text in (part.caption, *part.table.title[-1:]))
        if rest != topic and rest in topics and "paid" not in said:
            remarks.infer(f"left out {part.caption}, which is not paid losses", "To read it, choose it with --sheet.")
        else:
            kept.append(part)
    return kept


def _doubt_one_book(parts: list[Part], remarks: Remarks) -> None:
    """Only the first such pair is named, as a note has little room."""
    topics = [_topic(part) for part in parts]
    for one, other in permutations(range(len(parts)), 2):
        first, part = parts[one], parts[other]
        extra = topics[other] - topics[one]
        narrows = topics[one] <= topics[other] and (
            not topics[one] or not extra or any(map(OTHER_VIEW.fullmatch, extra))
        )
        if (narrows or _PART_OF.search(part.caption) or _are_twins(first, part)) and not _differ_in_basis(first, part):
            remarks.doubt(
                f"{part.name} may be a part or another view of "
                f"{first.name}, and a total adds both: choose with --select"
            )
            return


def _topic(part: Part) -> set[str]:
    return set(caption_topic(part.subject).split())


def _are_twins(part: Part, other: Part) -> bool:
    one, another = part.table, other.table
    if one.place == another.place or not (one.developments and another.developments):
        return False
    return np.array_equal(one.sizes, another.sizes, equal_nan=True)


def _differ_in_basis(part: Part, other: Part) -> bool:
    """Then there is no total to doubt."""
    named = [basis_of(own.subject).get(REINSURANCE) for own in (part, other)]
    return named[0] != named[1] or bool(conflict(title_basis(part.table), title_basis(other.table)))


def _restates(part: Part, other: Part, options: Options, *, alike: bool) -> bool:
    """Whether it has the other's cells as increments or as cumulatives, or with more. Or as they are, if `alike`."""
    if not (part.table.developments and other.table.developments):
        return False
    own, theirs = part.table.sizes, other.table.sizes
    known = theirs > 0
    if own.shape != theirs.shape or known.sum() < 3:
        return False

    def agrees(cells: Amounts) -> bool:
        return bool(np.allclose(np.nan_to_num(cells)[known], theirs[known], rtol=1e-3, atol=1e-3 * theirs[known].max()))

    said = [to_records(each.table, "paid", options).cumulative["paid"] for each in (part, other)] if agrees(own) else []
    if said:
        return set(said) != {True, False} and (alike or (own > 0).sum() > known.sum())
    steps = np.abs(np.diff(np.nan_to_num(theirs), prepend=0))
    return agrees(np.abs(np.diff(np.nan_to_num(own), prepend=0))) or bool(
        np.allclose(np.nan_to_num(own)[known], steps[known], atol=1e-3 * theirs[known].max())
    )
