"""A last diagonal that is off the cycle of the others, as when year ends are followed by a September."""

import numpy as np

from slr_jax.data.triangles.arrays import held_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import GRAIN_NAMES, valuation_label


def off_cycle_notes(triangles: Triangles) -> list[str]:
    """For each triangle, the cause and remedy if its last period is shorter or longer than the rest, or ""."""
    ends, step, notes = triangles.periods.cell_ends, triangles.periods.development_months, [""] * len(triangles)
    held = held_cells(triangles)
    for at in np.flatnonzero((held[..., 1:] & ~held[..., :-1]).any(axis=(1, 2))):
        *usual, last = np.unique(ends[held[at]]).tolist()
        cycle = int(np.gcd.reduce(np.diff(usual), initial=0)) if len(usual) > 1 else 0
        if cycle > step and cycle in GRAIN_NAMES and (last - usual[-1]) % cycle:
            notes[at] = (
                f"the last diagonal, {valuation_label(last)}, comes {last - usual[-1]} months after the one before, "
                f"and the others are {cycle} months apart, so no earlier period is like its own: pass --valuation "
                f"{valuation_label(usual[-1])} to leave it out, or give the diagonals {cycle} months apart up to it"
            )
    return notes


def diagonal_spacing(triangles: Triangles) -> int:
    """The months between the diagonals that hold a cell. A grid made for a diagonal since cut off may be finer."""
    periods = triangles.periods
    instants = np.unique(periods.cell_ends[held_cells(triangles).any(axis=0)])
    spacing = int(np.gcd.reduce(np.diff(instants), initial=periods.origin_months))
    return spacing if len(instants) > 1 and spacing in GRAIN_NAMES else periods.development_months
