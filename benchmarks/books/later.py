"""NAIC triangles with what was reported after their valuation, which their outcomes do not hold."""

import numpy as np

import slr_jax as slr
from slr_jax.data.datasets import schedule_p
from slr_jax.data.triangles.container import from_cells


def squares(triangles: slr.Triangles) -> slr.Triangles:
    """The same companies and origins, known to their last development.

    A later `slr.datasets.naic` would lack the companies that stopped writing, and so flatter a forecast.
    """
    data = schedule_p._database()
    row = {key: index for index, key in enumerate(zip(data.lines, data.companies, strict=True))}
    own = np.ix_(
        [row[key] for key in zip(triangles.lines, triangles.companies, strict=True)],
        np.array(triangles.periods.origin_labels) - schedule_p.FIRST_YEAR,
    )
    return from_cells(
        triangles.labels,
        triangles.periods,
        data.paid[own],
        cumulative=True,
        reported=data.reported[own],
        premium=triangles.premium,
        lines=triangles.lines,
        companies=triangles.companies,
    )
