"""The walk from the chain ladder's reserve to `auto`'s: its table, and the note on a large gap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.auto.book import books, ratio
from slr_jax.models.auto.projections import projections
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.lumpiness import fitted_factor
from slr_jax.models.paid_reported.pools import Members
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


def walk_table(triangles: Triangles, pools: Sequence[Members], forecast: Forecast) -> pd.DataFrame:
    """A row for each origin of each fitted triangle, in which `chain_ladder` and the steps add up to `mean`."""
    start, mean = chain_ladder_reserves(triangles), mean_by_origin(triangles, forecast)
    columns, reached, reserves = {"chain_ladder": start}, start, _projected(triangles, pools)
    if forecast.fitted_mean is not None:
        total = np.abs(reserves["large_claims"].sum(axis=1))
        for_few_claims, _ = fitted_factor(triangles.incremental, forecast.fitted_mean, total, CONSTANTS)
        reserves["large_claims"] *= for_few_claims[:, None]
    for name, reserve in reserves.items():
        columns[name], reached = reserve - reached, reserve
    tail = np.zeros_like(mean) if forecast.tail is None else forecast.tail.mean(axis=(1, 2), dtype=float)
    columns |= {"tail": tail, "other": mean - tail - reached, "mean": mean}

    refused = np.array(forecast.unsupported or [""] * len(triangles)) != ""
    rows, origins = np.nonzero(own_origins(triangles) & (~refused & np.isfinite(mean).all(axis=1))[:, None])
    labels = triangles.periods.origin_labels
    keys = {"triangle": [triangles.labels[row] for row in rows], "origin": [labels[origin] for origin in origins]}
    return pd.DataFrame(keys | {name: values[rows, origins] for name, values in columns.items()})


def gap_remarks(triangles: Triangles, walk: pd.DataFrame) -> list[Remarks]:
    """For each triangle far from the chain ladder, the largest step in the gap's direction."""
    totals = walk.groupby("triangle")[["chain_ladder", *STEPS]].sum().reindex(triangles.labels, fill_value=0.0)
    start, steps = totals["chain_ladder"].to_numpy(), totals[list(STEPS)].to_numpy()
    gaps, names = steps.sum(axis=1), list(STEPS.values())
    large = np.abs(gaps) > np.maximum(FAR * np.abs(start), MATERIAL * np.abs(triangles.latest).sum(axis=1))
    largest = (steps * np.sign(gaps)[:, None]).argmax(axis=1)
    return [
        (GAP.with_figures(side="above" if gap > 0 else "below", step=names[step]),) if far else ()
        for gap, step, far in zip(gaps, largest, large, strict=True)
    ]


def _projected(triangles: Triangles, pools: Sequence[Members]) -> dict[str, Amounts]:
    """The pools' projections, on the batch's grid."""
    row_of, starts = {label: row for row, label in enumerate(triangles.labels)}, triangles.periods.origin_starts
    reserves: dict[str, Amounts] = {}
    for book in books(pools):
        # Borrowed triangles may bring origins that the batch does not have.
        _, ours, theirs = np.intersect1d(starts, book.triangles.periods.origin_starts, return_indices=True)
        places = np.ix_(np.array([row_of[label] for label in book.labels]), ours)
        for name, values in projections(book).items():
            reserves.setdefault(name, np.zeros(triangles.premium.shape))[places] = values[book.wanted][:, theirs]
    return reserves


def chain_ladder_reserves(triangles: Triangles) -> Amounts:
    """By (triangle, origin), on volume-weighted factors. A factor that is undefined or not positive is 1."""
    runoff = runoff_of(triangles)
    opening, paid = np.asarray(runoff.opening), np.where(runoff.linked, runoff.incremental, 0.0)
    factors = 1 + ratio(_net_sum(paid), _net_sum(opening)) * (_net_sum(opening + paid) > 0)
    pattern = np.diff(np.cumprod(factors, axis=1), axis=1, prepend=0.0)
    so_far, to_come = (np.einsum("tij,tj->ti", np.asarray(cells), pattern) for cells in (runoff.counted, runoff.future))
    return np.asarray(runoff.latest) * to_come / np.where(so_far == 0, np.inf, so_far)


def _net_sum(cells: Amounts) -> Amounts:
    total = cells.sum(axis=1)
    return np.where(np.abs(total) > CANCELLATION * np.abs(cells).sum(axis=1), total, 0.0)
