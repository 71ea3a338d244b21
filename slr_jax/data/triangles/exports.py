"""Triangles as a long DataFrame, and as a `chainladder.Triangle`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import TriangleArrays, held_cells
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.errors import InputError

if TYPE_CHECKING:
    import chainladder


def to_frame(triangles: TriangleArrays) -> pd.DataFrame:
    cells = triangle, origin, development = np.nonzero(held_cells(triangles))
    return pd.DataFrame(
        {
            "triangle": np.array(triangles.labels, dtype=object)[triangle],
            "origin": np.array(triangles.periods.origin_labels)[origin],
            "development": development + 1,
            "incremental": triangles.incremental[cells],
            "cumulative": triangles.cumulative[cells],
        }
    )


def to_chainladder(triangles: TriangleArrays) -> "chainladder.Triangle":
    try:
        import chainladder
    except ImportError:
        raise InputError("chainladder is not installed. Run: pip install 'slr-jax[chainladder]'") from None
    periods = triangles.periods
    if np.ptp(triangles.valuation):
        raise InputError("A chainladder.Triangle has one valuation, and these triangles differ. Convert them apart.")
    if (triangles.known_incremental & ~triangles.known_cumulative).any():
        raise InputError("chainladder would take an unknown increment for zero. Fill in the gaps first.")
    cells = triangle, origin, development = np.nonzero(triangles.known_cumulative)
    # Numbered origins need dates, and are given the years that follow 2000.
    shift = 12 * 2000 if periods.origin_starts[-1] < 12 * 1000 else 0
    starts = np.array([f"{valuation_label(start + shift + 1)}-01" for start in periods.origin_starts], "datetime64[D]")
    ends = (periods.cell_ends + shift - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]") - 1
    amounts = {
        "paid": triangles.cumulative[cells],
        "reported": triangles.reported[cells],
        "premium": triangles.premium[triangle, origin],
    }
    amounts = {name: values for name, values in amounts.items() if not np.isnan(values).all()}
    labels = np.array(triangles.labels, dtype=object)[triangle]
    frame = pd.DataFrame({"triangle": labels, "origin": starts[origin], "end": ends[origin, development], **amounts})
    converted = chainladder.Triangle(  # type: ignore[abstract]
        frame, origin="origin", development="end", index="triangle", columns=list(amounts), cumulative=True
    )
    if periods.development_months > {"Y": 12, "S": 6, "Q": 3, "M": 1}[converted.development_grain]:
        grain = {12: "Y", 6: "S", 3: "Q"}[periods.development_months]
        return converted.grain(f"O{converted.origin_grain}D{grain}")
    return converted
