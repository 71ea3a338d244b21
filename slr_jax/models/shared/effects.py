"""Which future cells a model with an effect for each origin and each development can forecast."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Mask, past_cells, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.notes import cell_causes
from slr_jax.results.remarks import Remark, Remarks

STOPS = Remark("stops_at_data", "the reserve stops at development {last}, the last with data")


class Reach(NamedTuple):
    cells: Mask
    """The future cells of origins that are not dormant, in developments that one of those has reached."""
    remarks: list[Remarks]
    reasons: list[str]
    """Why a triangle cannot be forecast, or ""."""


def reach(triangles: Triangles, known: Mask, dormant: Mask, kind: str) -> Reach:
    """`known` marks the cells that the model is fitted to, and `kind` is what they are, such as "increment"."""
    live = ~dormant[:, :, None]
    known = known & live
    cells, remarks = stopped_at_data(triangles.future & live, (past_cells(triangles) & live).max(axis=1))
    blind = cells & ~(known.any(axis=1, keepdims=True) & known.any(axis=2, keepdims=True))
    reasons = cell_causes(
        f"no {kind} of the same origin or development is known for the cells", blind, triangles.periods
    )

    remedy = ": fill the gap, or choose another model"
    return Reach(cells, remarks, [reason and reason + remedy for reason in reasons])


def stopped_at_data(future: Mask, seen: Mask) -> tuple[Mask, list[Remarks]]:
    """The `future` cells up to the last development that is `seen`, and a remark where this cuts one short.

    `seen` is by (triangle, development). Beyond it, a reserve would come from the prior alone.
    """
    reached = up_to_last(seen)
    cells = future & reached[:, None, :]
    short = (future & ~cells).max(axis=(1, 2))
    lasts = reached.sum(axis=1)
    return cells, [(STOPS.with_figures(last=last),) if cut else () for last, cut in zip(lasts, short, strict=True)]


def freedom(known: Mask) -> np.ndarray:
    """Each triangle's known cells less the effects that they estimate."""
    return known.sum(axis=(1, 2)) - known.any(axis=2).sum(axis=1) - known.any(axis=1).sum(axis=1) + 1
