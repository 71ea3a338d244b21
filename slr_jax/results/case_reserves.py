"""The one rule for whether reported losses can be used, shared by the models and by what is made from a fit."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, held_cells, last_true, own_origins
from slr_jax.data.triangles.container import Triangles

BELOW_PAID = "reported losses are left out, since they are below paid: check that they are paid plus case reserves"
INCOMPLETE = (
    "reported losses are left out of the fit, since they are missing from too many cells: "
    "give them at each open origin's latest cell and through most of the past"
)


def has_case_reserves(triangles: Triangles) -> Mask:
    """Whether reported losses are usable, and ever exceed paid."""
    case = triangles.reported - triangles.cumulative
    return (case > 0).any(axis=(1, 2)) & (np.array(why_reported_is_unusable(triangles)) == "")


def why_reported_is_unusable(triangles: Triangles) -> list[str]:
    """For each triangle, the cause and remedy, or "". There is none if reported losses are absent or equal paid."""
    case = triangles.reported - triangles.cumulative
    known, developing = ~np.isnan(case), triangles.known_incremental[:, :, 1:]
    changes = (known[:, :, 1:] & known[:, :, :-1] & developing).sum(axis=(1, 2))
    steps = np.arange(case.shape[2])
    last_case, last_paid = (np.where(cells, steps, -1).max(axis=2) for cells in (known, triangles.known_cumulative))
    current = ((last_case == last_paid) | ~triangles.future.any(axis=2)).all(axis=1)
    complete = current & (2 * changes > developing.sum(axis=(1, 2)))
    # Recoveries make a few case reserves negative, but not both their sum today and their sum over the past.
    below = (np.nansum(case, axis=(1, 2)) < 0) & (np.nansum(_at_latest(triangles), axis=1) < 0)
    below |= ~(case > 0).any(axis=(1, 2))
    causes = np.select([below, ~complete], [BELOW_PAID, INCOMPLETE], "")
    return np.where((np.abs(case) > 0).any(axis=(1, 2)), causes, "").tolist()


def why_no_case_reserves(triangles: Triangles) -> list[str]:
    """A model needs the history of reported losses, but today's case reserves need only the last diagonal."""
    return [cause if cause == BELOW_PAID else "" for cause in why_reported_is_unusable(triangles)]


def latest_case_reserves(triangles: Triangles) -> Amounts:
    """By (triangle, origin): NaN where unknown or unusable, and zero for an origin that a triangle does not have."""
    usable = np.array(why_no_case_reserves(triangles)) == ""
    return np.where(own_origins(triangles), np.where(usable[:, None], _at_latest(triangles), np.nan), 0.0)


def _at_latest(triangles: Triangles) -> Amounts:
    """Reported less paid at the cell that gives each origin's paid to date. An older figure would misstate the case."""
    last = last_true(held_cells(triangles))[..., None]
    return np.take_along_axis(triangles.reported, last, axis=2)[..., 0] - triangles.latest
