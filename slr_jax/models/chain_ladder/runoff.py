"""Triangles as the chain ladder kernels take them."""

from typing import Any

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, held_cells, past_cells, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_kernels.chain_ladder.inputs import CANCELLATION, Runoff


def runoff_of(triangles: Triangles) -> Runoff:
    """The batch as NumPy arrays with a leading triangle axis."""
    observed = triangles.known_incremental
    incremental = np.where(observed, triangles.incremental, 0.0)
    opening = _openings(triangles)
    rounding = CANCELLATION * np.abs(incremental).sum(axis=2)
    # A negative start could cancel the rest of its column, and make the factor any size at all.
    linked = observed & (opening >= -rounding[..., None])
    arrays: dict[str, Any] = {
        "incremental": incremental,
        "opening": np.where(linked & (opening > rounding[..., None]), opening, 0.0),
        "latest": np.where(np.abs(triangles.latest) > rounding, triangles.latest, 0.0),
        "observed": observed,
        "linked": linked,
        "left_out": np.zeros_like(linked),
        "counted": observed | up_to_last(triangles.known_cumulative),
        "ahead": ~up_to_last(held_cells(triangles)) & (past_cells(triangles) | triangles.future),
        "future": triangles.future,
    }
    return Runoff(**arrays)


def _openings(triangles: Triangles) -> Amounts:
    """The cumulative before each cell, or NaN. After an unknown increment it is estimated from the other origins."""
    steps = triangles.incremental
    opening = np.full_like(steps, np.nan)
    opening[..., 1:] = triangles.cumulative[..., :-1]
    if not (triangles.known_incremental & ~triangles.known_cumulative).any():
        return opening
    for j in range(1, steps.shape[2] - 1):
        start, step = opening[..., j], steps[..., j]
        moved, volume = (np.where(np.isnan(start + step), 0, part).sum(axis=1, keepdims=True) for part in (step, start))
        growth = np.divide(moved, volume, out=np.zeros_like(moved), where=volume > 0)
        end = start + np.where(np.isnan(step), growth * start, step)
        opening[..., j + 1] = np.where(np.isnan(opening[..., j + 1]), end, opening[..., j + 1])
    return opening
