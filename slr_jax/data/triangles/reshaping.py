"""Cutting triangles back to an earlier valuation, and putting batches on one grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import (
    TEXT_FIELDS,
    Amounts,
    SomeTriangles,
    TriangleArrays,
    cropped,
    held_cells,
)
from slr_jax.data.triangles.limits import check_size
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.errors import InputError


def cut_back(triangles: SomeTriangles, instants: ArrayLike) -> SomeTriangles:
    """The triangles as known at these instants, or at their own valuation if that is earlier.

    Later cells become outcomes. Origins and developments that no triangle had reached by then are dropped.
    """
    ends = triangles.periods.cell_ends
    limits = np.minimum(triangles.valuation, instants)
    past = ends <= limits[:, None, None]
    if not (past & held_cells(triangles)).any():
        raise InputError(
            f"No cell is known by {valuation_label(int(limits.max()))}: the first is valued "
            f"{valuation_label(int(ends.min()))}. Choose a later valuation, or hold out fewer diagonals."
        )
    later = np.where(triangles.known_incremental, triangles.incremental, triangles.outcomes)
    last_diagonal = limits - (limits - ends[0, 0]) % triangles.periods.development_months
    earlier = replace(
        triangles,
        valuation=last_diagonal,
        cumulative=np.where(past, triangles.cumulative, np.nan),
        incremental=np.where(past, triangles.incremental, np.nan),
        reported=np.where(past, triangles.reported, np.nan),
        outcomes=np.where(past, np.nan, later),
    )
    return cropped(earlier)


def valued_at(triangles: SomeTriangles, instant: int) -> SomeTriangles:
    """`cut_back`, refusing a valuation that the data do not reach."""
    newest = int(triangles.valuation.max())
    if instant > newest:
        raise InputError(
            f"{triangles.labels[0]} is known up to {valuation_label(newest)}, so it cannot be valued at "
            f"{valuation_label(instant)}. Choose a valuation no later than that."
        )
    return cut_back(triangles, instant)


def hold_out(triangles: SomeTriangles, diagonals: int) -> SomeTriangles:
    """Each triangle without its last `diagonals` development periods of calendar time, which become outcomes."""
    if diagonals < 0:
        raise InputError(f"Cannot hold out {diagonals} diagonals. Give a number from 0 upwards.")
    return cut_back(triangles, triangles.valuation - diagonals * triangles.periods.development_months)


def unknown_until(triangles: SomeTriangles, instants: ArrayLike) -> SomeTriangles:
    """Cells that end before a book began are not zeros, and nor is the next increment a development from zero."""
    early = triangles.periods.cell_ends <= np.reshape(instants, (-1, 1, 1))
    if not early.any():
        return triangles
    hidden = early | (np.diff(early, axis=2, prepend=False) & ~early)
    return replace(
        triangles,
        cumulative=np.where(early, np.nan, triangles.cumulative),
        reported=np.where(early, np.nan, triangles.reported),
        incremental=np.where(hidden, np.nan, triangles.incremental),
    )


def combined(batches: Sequence[SomeTriangles]) -> SomeTriangles:
    """Batches of one grain as one batch, on the union of their origins."""
    if len(batches) == 1:
        return batches[0]
    grids = [replace(batch.periods, origin_starts=(), developments=0) for batch in batches]
    for batch, grid in zip(batches, grids, strict=True):
        offset = (batch.periods.origin_starts[0] - batches[0].periods.origin_starts[0]) % grid.origin_months
        if grid != grids[0] or offset:
            raise InputError(
                f"{_described(batches[0])}, but {_described(batch)}. "
                "Bring them to the same periods with --grain and --valuation, or read them separately."
            )
    starts = sorted({start for batch in batches for start in batch.periods.origin_starts})
    developments = max(batch.periods.developments for batch in batches)
    check_size("The batch", sum(map(len, batches)), len(starts), developments)

    def stacked(name: str, *shape: int) -> Amounts:
        values, row = np.full((sum(map(len, batches)), len(starts), *shape), np.nan), 0
        for batch in batches:
            origins = np.searchsorted(starts, batch.periods.origin_starts)
            block = values[row : row + len(batch)]
            (block[..., : batch.periods.developments] if shape else block)[:, origins] = getattr(batch, name)
            row += len(batch)
        return values

    texts = {name: tuple(text for batch in batches for text in getattr(batch, name)) for name in TEXT_FIELDS}
    return type(batches[0])(
        periods=replace(grids[0], origin_starts=tuple(starts), developments=developments),
        valuation=np.concatenate([batch.valuation for batch in batches]),
        premium=stacked("premium"),
        cumulative=stacked("cumulative", developments),
        incremental=stacked("incremental", developments),
        reported=stacked("reported", developments),
        outcomes=stacked("outcomes", developments),
        **texts,
    )


def _described(triangles: TriangleArrays) -> str:
    periods = triangles.periods
    start = f"from origin {periods.origin_labels[0]} and age {periods.first_age} months"
    return f"{triangles.labels[0]} is by {periods.grain} {start}"
