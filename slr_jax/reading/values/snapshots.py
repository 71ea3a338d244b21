"""Loss runs: each claim's cumulative amounts, listed again at each valuation."""

import numpy as np

from slr_jax.reading.options import Options
from slr_jax.reading.values.rows import Rows
from slr_jax.reading.words.headings import role_of
from slr_jax.triangles.container import Amounts


def zero_before_first_claims(sums: Amounts, rows: Rows) -> Amounts:
    """An origin that has no row in a run, nor in any before it, had no claim yet."""
    known, ends = ~np.isnan(sums), rows.placement.periods.cell_ends
    runs = np.isin(ends, ends[known.any(axis=0)])
    before = ~np.logical_or.accumulate(known, axis=2) & known.any(axis=2, keepdims=True)
    return np.where(before & runs, 0.0, sums)


def with_closed_claims(rows: Rows, measure: str, sums: Amounts) -> Amounts:
    """A claim that drops out of later runs has not been paid back, so it stays at its last amount."""
    claims = [own for own in rows.records.unused if len(own) and role_of(own.heading, Options()) == "claim"]
    if not claims or claims[0].blank.any() or measure in rows.records.shares:
        return sums
    holding, ends = rows.holding(measure), rows.placement.periods.cell_ends
    claim, cell = claims[0].distinct[1][holding], rows.cell_of(holding)
    valued, last = ends.flat[cell % ends.size], np.zeros(claim.max() + 1, int)
    np.maximum.at(last, claim, valued)
    final = valued == last[claim]
    leaving = np.bincount(cell[final], rows.values[measure][holding][final], sums.size).reshape(sums.shape)
    carried = (leaving.cumsum(axis=2) - leaving) * np.isin(ends, valued)
    if not carried.any():
        return sums
    rows.records.remarks.infer("claims that drop out of later runs stay at their last amounts")
    return np.where(carried != 0, np.nan_to_num(sums) + carried, sums)
