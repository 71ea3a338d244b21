"""Which future cells a model with an effect for each origin and each development can forecast."""

from typing import NamedTuple

import numpy as np

from slr_jax.results.notes import cell_notes
from slr_jax.triangles.container import Mask, Triangles, past_cells


class Reach(NamedTuple):
    cells: Mask
    """The future cells of origins that are not dormant, in developments that one of those has reached."""
    notes: list[str]
    reasons: list[str]
    """Why a triangle cannot be forecast, or ""."""


def reach(triangles: Triangles, known: Mask, dormant: Mask, kind: str) -> Reach:
    """`known` marks the cells that the model is fitted to, and `kind` is what they are, such as "increment"."""
    live = ~dormant[:, :, None]
    known = known & live
    seen = (past_cells(triangles) & live).max(axis=1, keepdims=True)
    cells = triangles.future & live & seen
    blind = cells & ~(known.any(axis=1, keepdims=True) & known.any(axis=2, keepdims=True))
    reasons = cell_notes(
        f"no {kind} of the same origin or development is known for the cells", blind, triangles.periods
    )

    notes = [""] * len(triangles)
    for row in np.flatnonzero((triangles.future & live & ~seen).any(axis=(1, 2))):
        notes[row] = (
            f"no origin with premium or losses is past development {seen[row].sum()}, so the reserve stops there"
        )
    remedy = ": fill the gap, or choose another model"
    return Reach(cells, notes, [reason and reason + remedy for reason in reasons])


def freedom(known: Mask) -> np.ndarray:
    """Each triangle's known cells less the effects that they estimate."""
    return known.sum(axis=(1, 2)) - known.any(axis=2).sum(axis=1) - known.any(axis=1).sum(axis=1) + 1
