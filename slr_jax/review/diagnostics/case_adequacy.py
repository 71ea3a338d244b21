"""Paid over reported losses, diagonal by diagonal."""

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import period_labels
from slr_jax.models.chain_ladder.averages import quotient
from slr_jax.models.chain_ladder.selections import Selections
from slr_jax.review.diagnostics.links import checked


def paid_to_reported(triangles: Triangles) -> pd.DataFrame:
    """Paid over reported losses on each diagonal. A fall means slower settlement, or stronger case reserves.

    Args:
        triangles: One or more, with reported losses.

    Returns:
        A table with a row for each triangle and `calendar` period, and a column of ratios for each development: `1`,
        `2` and so on. `relative` is the diagonal's paid over what its reported losses give at each development's
        average ratio, so diagonals of different ages can be compared.
    """
    checked(triangles, Selections(measure="reported"))
    periods = triangles.periods
    known = past_cells(triangles) & triangles.known_cumulative & (triangles.reported > 0)
    paid, reported = (np.where(known, amounts, 0.0) for amounts in (triangles.cumulative, triangles.reported))
    usual = quotient(paid.sum(axis=1, keepdims=True), reported.sum(axis=1, keepdims=True), 0.0)

    ends, diagonal = np.unique(periods.cell_ends, return_inverse=True)
    laid = np.zeros((3, len(triangles), len(ends), periods.developments))
    laid[:, :, diagonal.reshape(known.shape[1:]), np.arange(periods.developments)] = [paid, reported, usual * reported]
    rows, places = np.nonzero(laid[1].any(axis=2))
    paid, reported, expected = laid[:, rows, places]
    starts = (ends[places] - periods.development_months).tolist()
    return pd.DataFrame(
        {
            "triangle": [triangles.labels[row] for row in rows],
            "calendar": period_labels(starts, periods.development_months),
            **{str(place + 1): ratios for place, ratios in enumerate(quotient(paid, reported).T)},
            "relative": quotient(paid.sum(axis=1), expected.sum(axis=1)),
        }
    )
