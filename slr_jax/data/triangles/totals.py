"""Which triangles a total may add: none twice, and none whose amounts are of another kind."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, TriangleArrays

REINSURANCE_BASES = ("gross", "net", "ceded")
UNITS = {"units": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
SHOWN = 3
FEWEST_PAYMENTS = 3
"""Two books can agree by chance in fewer cells than this."""
AGREEING = 0.8
"""The share of their common payments in which two copies of a book agree."""
ROUNDING, LARGE = 1.0, 1000.0
"""A payment may differ by so much between copies whose payments are so large, and by less in proportion."""
MOST_RIVALS = 8


def counted_in_total(triangles: TriangleArrays) -> Mask:
    """The triangles that hold every amount once.

    A sum gives way to its summands if they are all there. If only some are, they give way to it.
    """
    counted, present = dict.fromkeys(triangles.labels, True), set(triangles.labels)
    for label, text in zip(triangles.labels, triangles.summands, strict=True):
        summands = set(text.splitlines())
        if summands and summands <= present:
            counted[label] = False
        else:
            counted |= dict.fromkeys(summands & present, False)
    sums = {label: set(text.splitlines()) for label, text in zip(triangles.labels, triangles.summands, strict=True)}
    for label in [label for label, summands in sums.items() if summands and counted[label]]:
        counted[label] = not any(counted[other] and sums[label] < summands for other, summands in sums.items())
    return np.array(list(counted.values()))


def apart_from_parts(triangles: TriangleArrays, pools: Sequence[str]) -> list[str]:
    """The name of each triangle's pool, with one of its own for a sum that would have its own parts as peers."""
    pool_of = dict(zip(triangles.labels, pools, strict=True))
    return [
        f"{label} (a sum)" if any(pool_of.get(part) == pool for part in summands.splitlines()) else pool
        for label, pool, summands in zip(triangles.labels, pools, triangles.summands, strict=True)
    ]


def double_counting_note(triangles: TriangleArrays) -> str:
    """What `counted_in_total` leaves out, in words, or ""."""
    left_out = [label for label, kept in zip(triangles.labels, counted_in_total(triangles), strict=True) if not kept]
    more = f" and {len(left_out) - SHOWN:,} more" if len(left_out) > SHOWN else ""
    return f"leaves out {', '.join(left_out[:SHOWN])}{more}, which would be counted twice" if left_out else ""


def why_no_total(triangles: TriangleArrays) -> str:
    """The cause and remedy if the triangles cannot be added, or ""."""
    first_of: dict[str, tuple[str, str]] = {}
    counted = counted_in_total(triangles) if any(triangles.summands) else np.ones(len(triangles), bool)
    for label, basis, is_counted in zip(triangles.labels, triangles.bases, counted, strict=True):
        # A sum in thousands that gives way to its parts adds nothing in its own unit.
        for word in (word for word in basis_words(basis) if is_counted or word not in UNITS):
            other, other_word = first_of.setdefault(aspect_of(word), (label, word))
            if other_word != word:
                return (
                    f"{other} ({other_word}) and {label} ({word}) differ in {aspect_of(word)}, so there is no total: "
                    "keep one kind with --select or --where"
                )
    return ""


def basis_words(basis: str) -> list[str]:
    return basis.split(", ") if basis else []


def unit_of(basis: str) -> float | None:
    return next((UNITS[word] for word in basis_words(basis) if word in UNITS), None)


def shared_basis(bases: Iterable[str]) -> str:
    """The words of these bases, without those that conflict."""
    words = list(dict.fromkeys(word for basis in bases for word in basis_words(basis)))
    rivals = Counter(map(aspect_of, words))
    return ", ".join(word for word in words if rivals[aspect_of(word)] == 1)


def aspect_of(word: str) -> str:
    """What one word of a basis describes. A key's value is written "heading: value"."""
    if word in REINSURANCE_BASES:
        return "reinsurance basis"
    return "unit" if word in UNITS else word.partition(": ")[0] if ": " in word else "currency"


def copies(triangles: TriangleArrays, members: Sequence[int]) -> list[tuple[int, int]]:
    """The position of an earlier member and of its copy, for each copy.

    A copy is the same book, though it may be rounded, older or a little restated.
    Only books that nearly share one of their largest payments are compared, so thousands take little time.
    """
    paid = triangles.incremental.reshape(len(triangles), -1)
    largest = np.argsort(-np.nan_to_num(np.abs(paid)), axis=1)[:, : 2 * FEWEST_PAYMENTS]
    rounded = np.where(np.abs(paid) < LARGE, np.round(paid, 6), np.round(paid, -1))
    holders: dict[tuple[int, float], list[int]] = defaultdict(list)
    found = []
    for row in members:
        cells = largest[row][np.abs(paid[row, largest[row]]) > 0].tolist()
        alike = [holders[cell, rounded[row, cell].item()] for cell in cells]
        rivals = sorted({other for rows in alike for other in rows[:MOST_RIVALS]})
        if (first := next((other for other in rivals if _same_book(paid[other], paid[row])), None)) is not None:
            found.append((first, row))
            continue
        for rows in alike:
            rows.append(row)
    return found


def _same_book(first: Amounts, second: Amounts) -> bool:
    common = np.abs(first) + np.abs(second) > 0
    first, second = first[common], second[common]
    same = np.abs(first - second) <= ROUNDING * min(np.abs(first).mean() / LARGE, 1.0)
    return len(set(first[same].tolist())) >= FEWEST_PAYMENTS and bool(same.mean() >= AGREEING)
