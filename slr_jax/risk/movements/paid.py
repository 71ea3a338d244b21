"""What was paid between two valuations, beside what the earlier run expected."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, held_cells, own_origins, take
from slr_jax.models.chain_ladder.reported import FIXED_PATTERN
from slr_jax.results.notes import joined
from slr_jax.risk.movements.runs import Runs
from slr_jax.risk.payments import Payments

NO_PERCENTILE = "no percentile is given, as the earlier run paid reported losses on a fixed pattern"


class Paid(NamedTuple):
    """By origin. Only origins that are `compared` have anything in `draws`, `expected` and `actual`."""

    compared: Mask
    draws: Amounts
    expected: Amounts
    actual: Amounts
    other: Amounts
    """Paid where the earlier run had no cell: in new origins and new developments."""
    note: str
    has_range: bool
    """Whether the draws vary as one period's payments do, so that the actual has a place among them."""


def paid_since(runs: Runs, payments: Payments) -> Paid:
    """`payments` are the earlier run's, of a triangle that the later has too."""
    first, second = runs.pairs[runs.old.labels[payments.index]]
    old, new = take(runs.old, [first]), take(runs.new, [second])
    since = (old.periods.cell_ends > old.valuation) & (old.periods.cell_ends <= new.valuation)
    forecast = since & old.future[0] & own_origins(new)[0][:, None]
    actual = _paid_in(forecast, new.incremental[0], new.cumulative[0])
    compared = forecast.any(axis=1) & ~np.isnan(actual)
    beyond = _paid_in(since & ~forecast & held_cells(new)[0], new.incremental[0], new.cumulative[0])

    origins, developments = np.array(runs.places(runs.before))[payments.cells[0]], payments.cells[1]
    weights = (np.arange(len(compared))[:, None] == origins) & forecast[origins, developments] & compared[:, None]
    draws, exact = weights @ payments.draws()[: len(origins)], payments.exact_means()
    expected = draws.mean(axis=1) if exact is None else weights @ exact[: len(origins)]
    unknown = [str(label) for label, amount in zip(old.periods.origin_labels, actual, strict=True) if np.isnan(amount)]
    note = f"actual and expected leave out origin {', '.join(unknown)}, whose payments are unknown" if unknown else ""
    # By its text, since a run of an earlier format has no kinds.
    fixed = any(FIXED_PATTERN.text in remark.text for remark in runs.before._remarks[payments.index])
    note = joined(note, NO_PERCENTILE * fixed)
    return Paid(compared, draws, expected, np.where(compared, actual, 0.0), beyond, note, not fixed)


def _paid_in(cells: Mask, incremental: Amounts, cumulative: Amounts) -> Amounts:
    """By origin, over a run of cells. The cumulatives at its two ends bridge a gap within it."""
    paid = np.where(cells, incremental, 0.0).sum(axis=1)
    edges = -np.diff(cells.astype(int), axis=1, append=0)
    return np.where(np.isnan(paid), np.where(edges != 0, edges * cumulative, 0.0).sum(axis=1), paid)
