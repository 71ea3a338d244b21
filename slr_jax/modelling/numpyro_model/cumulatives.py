"""Noticing a function that returns cumulatives where increments are wanted."""

import warnings

import numpy as np

from slr_jax.results.forecast import Floats
from slr_jax.triangles.container import Triangles, future_cells

NEARLY_ALL = 0.8
"""A next payment of this share of the paid to date looks like a cumulative."""
MATURE = 0.5
"""An origin whose last payment was over this share of its paid to date may well double again."""
DRAWS_READ = 100
NOTE = "the next payments are about as large as all paid to date: check that the function returns increments"


class CumulativesWarning(UserWarning):
    """A function's forecasts look like cumulatives."""


def cumulative_notes(future: Floats, triangles: Triangles, title: str) -> list[str]:
    """A note for each triangle that looks so, and a warning, if most of them do. A few may have grown that fast."""
    origins, developments = future_cells(triangles)
    before = origins, np.maximum(developments - 1, 0)
    paid, last = triangles.latest[:, origins], triangles.incremental[:, *before]
    is_next = triangles.future[:, origins, developments] & ~triangles.future[:, *before]
    judged = is_next & (paid > 0) & (np.abs(last) <= MATURE * paid)
    suspect = np.zeros(len(triangles), bool)
    for row in np.flatnonzero(judged.any(axis=1)):
        typical = np.median(future[row, :, :DRAWS_READ][..., judged[row]], axis=(0, 1))
        suspect[row] = np.median(typical / paid[row, judged[row]]) >= NEARLY_ALL
    if 2 * suspect.sum() <= judged.any(axis=1).sum():
        return [""] * len(triangles)
    message = (
        f"{title} seems to return cumulatives: in {suspect.sum()} of {len(triangles)} triangles the next payments are "
        "about as large as all paid to date, so the reserves are far too high. Return increments, as with "
        "`jnp.diff(cumulatives, axis=1, prepend=0)`."
    )
    warnings.warn(message, CumulativesWarning, stacklevel=2)
    return [NOTE if own else "" for own in suspect]
