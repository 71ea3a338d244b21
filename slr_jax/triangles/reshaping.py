"""Cutting triangles back to an earlier valuation, and putting several batches on one grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slr_jax.errors import InputError
from slr_jax.triangles.container import CELL_FIELDS, TEXT_FIELDS, Triangles, cropped
from slr_jax.triangles.periods import valuation_label


def cut_back(triangles: Triangles, instants: ArrayLike) -> Triangles:
    """The triangles as known at these instants, or at their own valuation if that is earlier.

    Later cells become outcomes. Origins and developments that no triangle had reached by then are dropped.
    """
    ends = triangles.periods.cell_ends
    limits = np.minimum(triangles.valuation, instants)
    past = ends <= limits[:, None, None]
    if not (past & (triangles.known_cumulative | triangles.known_incremental)).any():
        raise InputError(
            f"No cell is known by {valuation_label(int(limits.max()))}: the first is valued "
            f"{valuation_label(int(ends.min()))}. Choose a later valuation, or hold out fewer diagonals."
        )
    later = np.where(triangles.known_incremental, triangles.incremental, triangles.outcomes)
    known = {name: np.where(past, getattr(triangles, name), np.nan) for name in CELL_FIELDS if name != "outcomes"}
    last_diagonal = limits - (limits - ends[0, 0]) % triangles.periods.development_months
    return cropped(replace(triangles, valuation=last_diagonal, outcomes=np.where(past, np.nan, later), **known))


def hold_out(triangles: Triangles, diagonals: int) -> Triangles:
    """Each triangle without its last `diagonals` development periods of calendar time, which become outcomes."""
    if diagonals < 0:
        raise InputError(f"Cannot hold out {diagonals} diagonals. Give a number from 0 upwards.")
    return cut_back(triangles, triangles.valuation - diagonals * triangles.periods.development_months)


def combined(batches: Sequence[Triangles]) -> Triangles:
    """Batches of one grain as one batch, on the union of their origins."""
    if len(batches) == 1:
        return batches[0]
    grids = [replace(batch.periods, origin_starts=(), developments=0) for batch in batches]
    if len(set(grids)) > 1:
        raise InputError("The sources differ in grain. Read them separately.")
    starts = sorted({start for batch in batches for start in batch.periods.origin_starts})
    developments = max(batch.periods.developments for batch in batches)

    def stacked(name: str, *shape: int) -> NDArray[np.float64]:
        values, row = np.full((sum(map(len, batches)), len(starts), *shape), np.nan), 0
        for batch in batches:
            origins = np.searchsorted(starts, batch.periods.origin_starts)
            reach = [slice(batch.periods.developments)] if shape else []
            values[slice(row, row + len(batch)), origins, *reach] = getattr(batch, name)
            row += len(batch)
        return values

    return Triangles(
        periods=replace(grids[0], origin_starts=tuple(starts), developments=developments),
        valuation=np.concatenate([batch.valuation for batch in batches]),
        premium=stacked("premium"),
        **{name: stacked(name, developments) for name in CELL_FIELDS},
        **{name: tuple(text for batch in batches for text in getattr(batch, name)) for name in TEXT_FIELDS},
    )
