"""The rule that turns any triangle into blocks of cells that a Dirichlet can take.

- A gap in the cumulatives is merged with the next known cell.
- A negative increment is merged with the periods before it (failing that, after it) until their sum is positive.
- A zero is nil: known only to be less than a small share of the origin's paid to date.
- An origin whose paid to date is not positive is left out of the likelihood.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.remarks import Remark, Remarks, together
from slr_kernels.dirichlet.likelihood import Blocks

NIL_SHARE = 1e-4
RESIDUE = 1e-11
"""A sum this small beside the origin's largest amount is the rounding error of a zero."""
MERGED = Remark("merged", "periods merged round a negative or missing increment at {cells}")
NIL = Remark("nil", "zero increments taken as too small to see at {cells}")
FROM_PREMIUM = Remark("from_premium", "no positive paid to date, so reserved from the premium, for origin {origins}")


class Block(NamedTuple):
    developments: list[int]
    amount: float


class Grouped(NamedTuple):
    blocks: Blocks
    """`Blocks` of NumPy arrays, by triangle."""
    amounts: Amounts
    """By (triangle, origin, development), with each block's amount spread evenly over its cells."""
    remarks: list[Remarks]


def grouped(triangles: Triangles) -> Grouped:
    """Each triangle's blocks, and remarks on what was merged, nil or left out."""
    count, origins, developments = triangles.cumulative.shape
    amounts = np.zeros((count, origins, developments))
    known, alone = np.zeros(amounts.shape, bool), np.zeros(amounts.shape, bool)
    threshold = np.full(count, NIL_SHARE)
    merges: list[list[tuple[int, list[int]]]] = [[] for _ in range(count)]
    for row, origin in np.ndindex(count, origins):
        blocks = origin_blocks(triangles.cumulative[row, origin], triangles.incremental[row, origin])
        for cells, amount in blocks:
            amounts[row, origin, cells], known[row, origin, cells] = amount / len(cells), True
            alone[row, origin, cells] = len(cells) == 1
            if len(cells) > 1:
                merges[row].append((origin, cells))
        if positive := [block.amount for block in blocks if block.amount > 0]:
            threshold[row] = min(threshold[row], min(positive) / sum(positive) / 2)

    # Room for a whole number of blocks an origin, so that similar batches share a compiled program.
    room = origins * max(-(-max(map(len, merges)) // origins), 1)
    merged, merged_origin = np.zeros((count, room, developments), bool), np.zeros((count, room), int)
    for row, of_triangle in enumerate(merges):
        for number, (origin, cells) in enumerate(of_triangle):
            merged[row, number, cells], merged_origin[row, number] = True, origin

    periods = triangles.periods
    nil = alone & (amounts == 0)
    unpaid = ~known.any(axis=2) & triangles.future.any(axis=2) & ((triangles.premium > 0) | (triangles.latest != 0))
    remarks = together(
        MERGED.at_cells(known & ~alone, periods), NIL.at_cells(nil, periods), FROM_PREMIUM.at_origins(unpaid, periods)
    )
    return Grouped(Blocks(known, alone, merged, merged_origin, threshold), amounts, remarks)  # type: ignore[arg-type]


def origin_blocks(cumulative: Amounts, incremental: Amounts) -> list[Block]:
    """One origin's known cells as single zeros and blocks with positive amounts; none if it has paid nothing net."""
    residue = RESIDUE * np.nanmax(np.abs([cumulative, incremental]), initial=0.0)

    def settled(block: Block) -> bool:
        return block.amount > residue or (len(block.developments) == 1 and block.amount >= -residue)

    blocks: list[Block] = []
    for block in _as_seen(cumulative, incremental):
        while blocks and not (settled(block) and settled(blocks[-1])):
            before = blocks.pop()
            block = Block(before.developments + block.developments, before.amount + block.amount)
        blocks.append(block)
    if not any(block.amount > residue for block in blocks):
        return []
    return [block if block.amount > residue else block._replace(amount=0.0) for block in blocks]


def _as_seen(cumulative: Amounts, incremental: Amounts) -> Iterator[Block]:
    """The steps between known cumulatives, then any increments known after the last of them."""
    first, paid = 0, 0.0
    for last in np.flatnonzero(~np.isnan(cumulative)).tolist():
        yield Block(list(range(first, last + 1)), cumulative[last] - paid)
        first, paid = last + 1, cumulative[last]
    for development in range(first, len(incremental)):
        if not np.isnan(incremental[development]):
            yield Block([development], incremental[development])
