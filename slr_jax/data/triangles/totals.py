"""Which triangles a total may add: none twice, and none whose amounts are of another kind."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from slr_jax.data.triangles.arrays import Mask, TriangleArrays

REINSURANCE_BASES = ("gross", "net", "ceded")
UNITS = {"units": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
SHOWN = 3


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
