"""The triangles printed in the models' papers.

- `penn` (personal and commercial auto), `tweedie_sim1`, `tweedie_sim2`: Avanzi, Taylor, Vu and Wong (2016).
- `workers_comp_18x10`: Sriram and Shi (2020).
- `negative_increments_9x9`: de Alba, with the six decimal points that the slides' text had lost.
"""

from importlib.resources import files

import numpy as np
import pandas as pd

from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError

FILES = {
    "negative_increments_9x9": ["negative_increments_9x9"],
    "penn": ["penn_personal_auto", "penn_commercial_auto"],
    "tweedie_sim1": ["tweedie_sim1_line1", "tweedie_sim1_line2"],
    "tweedie_sim2": ["tweedie_sim2_line1", "tweedie_sim2_line2"],
    "workers_comp_18x10": ["workers_comp_18x10"],
}


def paper(name: str) -> Triangles:
    """The triangles printed in one of the models' papers.

    Args:
        name: `penn`, `tweedie_sim1`, `tweedie_sim2`, `workers_comp_18x10` or `negative_increments_9x9`.

    Returns:
        Its triangles, with premium where the paper gives it.
    """
    if name not in FILES:
        raise InputError(f"Unknown data set {name!r}. Choose one of {', '.join(FILES)}.")
    folder = files("slr_jax.data.datasets") / "data"
    tables = [pd.read_csv(folder / f"{stem}.csv", index_col="origin") for stem in FILES[name]]
    paid = np.stack([table.drop(columns="premium", errors="ignore") for table in tables])
    premium = np.stack([table["premium"] for table in tables]) if "premium" in tables[0] else None
    periods = Periods.annual(int(tables[0].index[0]), *paid.shape[1:])
    return from_cells(FILES[name], periods, paid, cumulative=False, premium=premium)
