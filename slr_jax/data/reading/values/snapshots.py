"""Loss runs: each claim's cumulative amounts, listed again at each valuation."""

import numpy as np

from slr_jax.data.reading.formats.cells import Column
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.values.rows import Rows
from slr_jax.data.reading.words.headings import role_of
from slr_jax.data.triangles.arrays import Amounts


def claim_column(rows: Rows) -> Column | None:
    """The column that names each row's claim: by its heading, or as its cells recur from run to run in one origin."""
    holding, found = rows.holding("paid"), []
    for column in (column for column in rows.records.unused if len(column) and not column.blank.any()):
        role, codes = role_of(column.heading, Options()), column.distinct[1][holding].astype(np.int64)
        if role == "claim":
            return column
        origins, cells = rows.placement.origin[holding], rows.cell_of(holding)
        count, by_origin, by_cell = (
            len(np.unique(codes * (groups.max() + 1) + groups)) for groups in (0 * cells, origins, cells)
        )
        if role is None and by_origin == count and by_cell >= 0.95 * len(codes) >= 1.5 * count:
            found.append((count, column))
    return min(found, key=lambda count_and_column: count_and_column[0])[1] if found else None


def zero_before_first_claims(sums: Amounts, rows: Rows) -> Amounts:
    """An origin that has no row in a run, nor in any before it, had no claim yet."""
    known, ends = ~np.isnan(sums), rows.placement.periods.cell_ends
    runs = np.isin(ends, ends[known.any(axis=0)])
    before = ~np.logical_or.accumulate(known, axis=2) & known.any(axis=2, keepdims=True)
    return np.where(before & runs, 0.0, sums)


def with_closed_claims(rows: Rows, measure: str, sums: Amounts) -> Amounts:
    """A claim that drops out of later runs has not been paid back, so it stays at its last amount."""
    claims = claim_column(rows)
    if claims is None or measure in rows.records.shares:
        return sums
    holding, ends = rows.holding(measure), rows.placement.periods.cell_ends
    claim, cell = claims.distinct[1][holding], rows.cell_of(holding)
    valued, last = ends.flat[cell % ends.size], np.zeros(claim.max() + 1, int)
    np.maximum.at(last, claim, valued)
    final = valued == last[claim]
    leaving = np.bincount(cell[final], rows.values[measure][holding][final], sums.size).reshape(sums.shape)
    carried = (leaving.cumsum(axis=2) - leaving) * np.isin(ends, valued)
    if not carried.any():
        return sums
    rows.records.remarks.infer("claims that drop out of later runs stay at their last amounts")
    return np.where(carried != 0, np.nan_to_num(sums) + carried, sums)
