"""The walk from the chain ladder's reserve to `auto`'s: its table, and the note on a large gap."""

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_jax.models.paid_reported import steps
from slr_jax.models.paid_reported.outputs import STEPS_TABLE
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import Remark, Remarks
from slr_jax.results.reserves import mean_by_origin
from slr_kernels.chain_ladder.inputs import CANCELLATION

STEPS = {
    "pattern": "the smoothed or pooled pattern",
    "expected_losses": "expected losses",
    "recent_payments": "recent payments",
    "case_reserves": "case reserves",
    "case_adequacy": "a change in the adequacy of case reserves",
    "drift": "drift by calendar period",
    "large_claims": "the allowance for large claims",
    "tail": "the tail",
    "other": "causes that SLR cannot identify",
}
"""In order, each with its name in a note."""
FAR, MATERIAL = 0.2, 0.005
"""A gap is large when it exceeds both these shares: of the chain ladder's reserve, and of paid to date."""
GAP = Remark("walk", "well {side} the chain ladder, chiefly from {step}", "description")


def walk_table(triangles: Triangles, forecast: Forecast) -> pd.DataFrame:
    """A row for each origin of each fitted triangle, in which `chain_ladder` and the steps add up to `mean`."""
    mean, refused = mean_by_origin(triangles, forecast), np.array(forecast.unsupported or [""] * len(triangles)) != ""
    rows, origins = np.nonzero(own_origins(triangles) & (~refused & np.isfinite(mean).all(axis=1))[:, None])
    labels = triangles.periods.origin_labels
    keys = pd.DataFrame({"triangle": [triangles.labels[row] for row in rows], "origin": [labels[at] for at in origins]})
    # A triangle with no future cell has no steps.
    by_key = forecast.tables.get(STEPS_TABLE, pd.DataFrame(columns=[*keys, *steps.STEPS])).set_index(list(keys))
    reached = np.nan_to_num(by_key.reindex(pd.MultiIndex.from_frame(keys)).to_numpy(float))
    start, end = chain_ladder_reserves(triangles)[rows, origins], mean[rows, origins]
    tail = np.zeros_like(end) if forecast.tail is None else forecast.tail.mean(axis=(1, 2), dtype=float)[rows, origins]
    changes = np.diff(np.column_stack([start, reached, reached[:, -1] + tail, end]))
    return keys.assign(chain_ladder=start, **dict(zip(STEPS, changes.T, strict=True)), mean=end)


def gap_remarks(triangles: Triangles, walk: pd.DataFrame) -> list[Remarks]:
    """For each triangle far from the chain ladder, the largest step in the gap's direction."""
    totals = walk.groupby("triangle")[["chain_ladder", *STEPS]].sum().reindex(triangles.labels, fill_value=0.0)
    start, changes = totals["chain_ladder"].to_numpy(), totals[list(STEPS)].to_numpy()
    gaps, names = changes.sum(axis=1), list(STEPS.values())
    large = np.abs(gaps) > np.maximum(FAR * np.abs(start), MATERIAL * np.abs(triangles.latest).sum(axis=1))
    largest = (changes * np.sign(gaps)[:, None]).argmax(axis=1)
    return [
        (GAP.with_figures(side="above" if gap > 0 else "below", step=names[step]),) if far else ()
        for gap, step, far in zip(gaps, largest, large, strict=True)
    ]


def chain_ladder_reserves(triangles: Triangles) -> Amounts:
    """By (triangle, origin), on volume-weighted factors. A factor that is undefined or not positive is 1."""
    runoff = runoff_of(triangles)
    opening, paid = np.asarray(runoff.opening), np.where(runoff.linked, runoff.incremental, 0.0)
    volume = _net_sum(opening)
    factors = 1 + _net_sum(paid) / np.where(volume > 0, volume, np.inf) * (_net_sum(opening + paid) > 0)
    pattern = np.diff(np.cumprod(factors, axis=1), axis=1, prepend=0.0)
    so_far, to_come = (np.einsum("tij,tj->ti", np.asarray(cells), pattern) for cells in (runoff.counted, runoff.future))
    return np.asarray(runoff.latest) * to_come / np.where(so_far == 0, np.inf, so_far)


def _net_sum(cells: Amounts) -> Amounts:
    total = cells.sum(axis=1)
    return np.where(np.abs(total) > CANCELLATION * np.abs(cells).sum(axis=1), total, 0.0)
