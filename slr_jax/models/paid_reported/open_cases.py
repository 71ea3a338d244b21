"""Saying so where a forecast without a tail leaves case reserves out."""

from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.case_reserves import has_case_reserves
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import Remark, Remarks
from slr_jax.results.reserves import total

NOTABLE, LARGE = 0.01, 0.1
"""Shares of the reserve from which what is left out is mentioned, and from which it needs attention."""
OPEN_CASES = Remark(
    "open_cases",
    "the reserve leaves out case reserves still open at the last development, {amount:amount} today and more as later "
    "origins reach it: set tail=true",
)


def open_case_remarks(triangles: Triangles, forecast: Forecast) -> list[Remarks]:
    """Origins that have reached the last development show what the others will leave open, for each unit paid."""
    rows, last = np.arange(len(triangles)), spans(triangles)[:, 2] - 1
    paid = triangles.cumulative[rows, :, last]
    case = triangles.reported[rows, :, last] - paid
    reserves = np.array([total(forecast, row).mean() for row in range(len(triangles))])
    still_open, reached = np.nansum(case, axis=1), np.where(np.isnan(case), 0.0, np.abs(paid)).sum(axis=1)
    in_the_end = (
        still_open * (np.abs(triangles.latest).sum(axis=1) + reserves) / np.maximum(reached, still_open + 1e-300)
    )
    left_out = np.where(has_case_reserves(triangles) & (still_open > 0), np.maximum(in_the_end, still_open), 0.0)
    large, notable = (left_out > share * np.abs(reserves) for share in (LARGE, NOTABLE))
    found = [
        OPEN_CASES.with_figures(amount=now).about(stake=stake) for now, stake in zip(still_open, left_out, strict=True)
    ]
    return [
        (remark if large[row] else replace(remark, severity="description"),) if notable[row] else ()
        for row, remark in enumerate(found)
    ]
