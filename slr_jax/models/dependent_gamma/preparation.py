"""From a user's increments to the positive numbers that the model is fitted to."""

from typing import NamedTuple

import numpy as np

from slr_jax.engine.lanes import Rows
from slr_jax.modelling.premium import usable_premium
from slr_jax.results.notes import cell_notes, joined
from slr_jax.triangles.container import Amounts, Mask, Triangles, past_cells

# A zero counts as less than half the smallest payment, and never as more than this share of a typical origin's losses.
HIGHEST_THRESHOLD = 0.001
# Small increments leave β far above γ, so that β sets each column's mean and γ its precision. Chosen by backtest.
UNIT_IN_ULTIMATES = 30
BETA_OF_A_WHOLE_UNIT = 50
SPARSE_BELOW = 1 / 3
"""A triangle with a smaller share of positive increments is pooled only with others like it."""


class Prepared(NamedTuple):
    """Arrays by (triangle, origin, development). The model sees (amounts / unit) ** power."""

    amounts: Amounts
    """Each known increment, or its threshold or floor; NaN elsewhere."""
    unit: Amounts
    """By (triangle, origin)."""
    power: float
    follows_size: bool
    sparse: Mask
    """By triangle."""
    censored: Mask
    past: Mask
    future: Mask
    notes: list[str]

    @property
    def extent(self) -> Mask:
        return self.past | self.future

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.amounts)

    @property
    def log_x(self) -> Amounts:
        return np.where(self.known, self.power * np.log(self.amounts / self.unit[:, :, None]), 0)


def prepare(triangles: Triangles, power: float, unit: float | None, floor: float | None) -> Prepared:
    premium = usable_premium(triangles)
    has_premium = premium.premium.any(axis=1, keepdims=True)
    live = ~(premium.dormant & has_premium)[:, :, None]
    paid = np.where(live, triangles.incremental, np.nan)
    sparse = ((paid > 0).sum(axis=(1, 2)) < SPARSE_BELOW * np.isfinite(paid).sum(axis=(1, 2))) & (floor is None)
    # A few stray payments say nothing of a loss ratio or a pattern, so they are not projected.
    exposure = np.where(has_premium & ~premium.dormant & ~sparse[:, None], premium.premium, 1.0)
    paid_an_origin = np.where(paid > 0, paid, 0).sum(axis=(1, 2)) / live.sum(axis=(1, 2))
    own_unit = np.where(sparse[:, None], paid_an_origin[:, None], exposure * _losses_per_exposure(paid, exposure))
    if floor is None:
        altered = censored = paid <= 0
        smallest = np.where(paid > 0, paid, np.inf).min(axis=(1, 2), keepdims=True)
        bound = np.minimum(smallest / 2, HIGHEST_THRESHOLD * own_unit[:, :, None])
        rule = "not positive, so censored"
    else:
        altered, censored, bound = paid < floor, np.zeros(paid.shape, bool), np.full(paid.shape, floor)
        rule = f"raised to the floor of {floor:g}"
    notes = cell_notes(rule, altered, triangles.periods)
    uses_premium = ~sparse & (unit is None)
    return Prepared(
        amounts=np.where(altered, bound, paid),
        unit=own_unit * UNIT_IN_ULTIMATES if unit is None else np.full(exposure.shape, unit),
        power=power,
        follows_size=unit is None,
        sparse=sparse,
        censored=censored,
        past=past_cells(triangles) & live,
        future=triangles.future & live,
        notes=[joined(*both) for both in zip(notes, np.where(uses_premium, premium.notes, ""), strict=True)],
    )


def _losses_per_exposure(paid: Amounts, exposure: Amounts) -> Amounts:
    """The sum over developments of each one's payments per unit of the exposure that has reached it."""
    reached = np.where(np.isnan(paid), 0, exposure[:, :, None]).sum(axis=1)
    payments = np.where(paid > 0, paid, 0).sum(axis=1)
    return np.divide(payments, reached, out=np.zeros_like(reached), where=reached > 0).sum(axis=1, keepdims=True)


def typical_beta(prepared: Prepared, rows: Rows) -> Amounts:
    """Where a pool's prior on each β is centred: at 1, as in the paper, unless the unit follows size.

    Then β grows about as the inverse root of its column's mean. A column with no data continues the smallest so far.
    """
    known = prepared.known[rows]
    if not prepared.follows_size:
        return np.ones(known.shape[2])
    cells = known.sum(axis=(0, 1))
    means = np.where(known, np.exp(prepared.log_x[rows]), 0).sum(axis=(0, 1)) / np.maximum(cells, 1)
    smallest = np.minimum.accumulate(np.where(cells > 0, means, means.max()))
    return BETA_OF_A_WHOLE_UNIT / np.sqrt(np.where(cells > 0, means, smallest))
