"""Triangles that are named as totals, but are not just the sum of the others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slr_jax.data.reading.words.rows import total_scope
from slr_jax.data.reading.words.vocabulary import words
from slr_jax.data.triangles.arrays import Amounts

THE_REST = "(the rest)"
"""A summand that no triangle holds, so that a total counts the whole and not the parts which are given."""
NEAR, MOST_CELLS = 0.1, 0.9
SHOWN = 3
_SELECT = "choose the triangles with --select"


class NamedTotal(NamedTuple):
    row: int
    summands: list[str]
    """Empty if it is only doubted."""
    doubt: str


def named_totals(cells: Amounts, labels: Sequence[str], sums: Mapping[int, list[int]]) -> Iterator[NamedTotal]:
    """From (triangle, cell) amounts, and the exact sums among them."""
    scopes = {row: scope for row, label in enumerate(labels) if (scope := total_scope(label)) is not None}
    names = [set(words(label).split()) for label in labels] if scopes else []
    if not scopes or any("partial" in name for name in names):  # Beside partial losses, total ones are write-offs.
        return
    plain = [row for row in range(len(labels)) if row not in sums and cells[row].any()]
    in_sums = {part for parts in sums.values() for part in parts}
    for total, scope in scopes.items():
        others = [row for row in plain if row not in scopes or scopes[row] > scope]
        scoped = [row for row in others if scope <= names[row]]
        if total in sums:
            narrower = [other_scope for row, other_scope in scopes.items() if row not in sums and other_scope > scope]
            loose = [
                row
                for row in scoped
                if row not in in_sums and not any(other_scope <= names[row] for other_scope in narrower)
            ]
            if extra := [labels[row] for row in loose if _covers(cells[total], cells[row])]:
                yield NamedTotal(total, [], f"a total adds {_listed(extra)} to it: {_SELECT} if it holds that already")
        elif scoped or (others and len(scopes) == 1):
            rows = scoped or others
            yield from _inexact(total, cells[total], cells[rows], [labels[row] for row in rows], sure=bool(scoped))


def _inexact(row: int, total: Amounts, others: Amounts, labels: list[str], *, sure: bool) -> Iterator[NamedTotal]:
    """It is `sure` if the total's name takes in the others, as "Total" does and "Motor total" need not."""
    gap, named = total - others.sum(axis=0), _listed(labels)
    near = np.abs(gap).sum() < NEAR * np.abs(total).sum() and (sure or len(labels) > 1)
    covers = all(_covers(total, amounts) for amounts in others)
    if near and gap.sum() <= 0:
        yield NamedTotal(row, labels, f"read as the sum of {named}, although the figures differ")
    elif near or (covers and sure):
        doubt = f"read as holding {named} and more, so a total counts it alone: otherwise {_SELECT}, or rename it"
        yield NamedTotal(row, [*labels, THE_REST], doubt)
    elif covers:
        yield NamedTotal(row, [], f"a total adds {named} to it: {_SELECT} if it holds that already")


def _covers(total: Amounts, part: Amounts) -> bool:
    used = part != 0
    return bool((np.abs(total[used]) >= np.abs(part[used])).mean() >= MOST_CELLS)


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(labels[:SHOWN]) + (f" and {len(labels) - SHOWN:,} more" if len(labels) > SHOWN else "")
