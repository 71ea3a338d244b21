"""From a user's increments to pools of the positive numbers that the model is fitted to."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, Rows, past_cells, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.shared.effects import stopped_at_data
from slr_jax.models.shared.pools import Pooling, pools_of
from slr_jax.models.shared.premium import usable_premium
from slr_jax.results.remarks import Remark, Remarks, together

# A zero counts as less than half the smallest payment, and never as more than this share of its origin's ultimate.
HIGHEST_THRESHOLD = 0.001
# Small increments leave β far above γ, so that β sets each column's mean and γ its precision. Chosen by backtest.
UNIT_IN_ULTIMATES = 30
SPARSE_BELOW = 1 / 3
"""A triangle with a smaller share of positive increments is pooled only with others like it."""
REGULAR_FROM = 2 / 3
"""A sparse triangle is merely short-tailed if this share of its cells are positive, up to its last payment."""
LEAST_SHARE_SEEN = 0.05
ROUNDS = 20
SPARSE = Remark("sparse", "mostly zeros{pooled}")
CENSORED = Remark("censored", "not positive, so censored at {cells}")
FLOORED = Remark("floored", "raised to the floor of {floor:g} at {cells}")


class Prepared(NamedTuple):
    """Arrays by (triangle, origin, development). The model sees (amounts / unit) ** power."""

    amounts: Amounts
    """Each known increment, or its threshold or floor; NaN elsewhere."""
    unit: Amounts
    """By (triangle, origin)."""
    weight: Amounts
    """By (triangle, origin): the multiple of its pool's α that the prior expects."""
    power: float
    follows_size: bool
    sparse: Mask
    """By triangle."""
    censored: Mask
    past: Mask
    future: Mask
    pools: dict[str, Rows]
    remarks: list[Remarks]

    @property
    def extent(self) -> Mask:
        return self.past | self.future

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.amounts)

    @property
    def log_x(self) -> Amounts:
        return np.where(self.known, self.power * np.log(self.amounts / self.unit[:, :, None]), 0)

    def typical_beta(self, rows: Rows, centre: float) -> Amounts:
        """Where a pool's prior on each β is centred: at 1, as in the paper, unless the unit follows size.

        Then β grows about as the inverse root of its column's mean. A column with no data takes the least so far.
        """
        known = self.known[rows]
        if not self.follows_size:
            return np.ones(known.shape[2])
        cells = known.sum(axis=(0, 1))
        x = np.exp(self.log_x[rows]) / self.weight[rows, :, None]
        means = np.where(known, x, 0).sum(axis=(0, 1)) / np.maximum(cells, 1)
        least = np.minimum.accumulate(np.where(cells > 0, means, means.max()))
        return centre / np.sqrt(np.where(cells > 0, means, least))


def prepare(triangles: Triangles, power: float, unit: float | None, floor: float | None, pool: Pooling) -> Prepared:
    premium = usable_premium(triangles)
    live = ~(premium.dormant & premium.premium.any(axis=1, keepdims=True))[:, :, None]
    paid = np.where(live, triangles.incremental, np.nan)
    sparse = ((paid > 0).sum(axis=(1, 2)) < SPARSE_BELOW * np.isfinite(paid).sum(axis=(1, 2))) & (floor is None)
    pools = pools_of(triangles, pool, ["sparse" * bool(thin) for thin in sparse])
    ultimates, from_premium = expected_ultimates(paid, premium.premium, sparse, list(pools.values()))
    if floor is None:
        altered = censored = paid <= 0
        smallest = np.where(paid > 0, paid, np.inf).min(axis=(1, 2), keepdims=True)
        bound, rule = np.minimum(smallest / 2, HIGHEST_THRESHOLD * ultimates[:, :, None]), CENSORED
    else:
        altered, censored = paid < floor, np.zeros(paid.shape, bool)
        bound, rule = np.full(paid.shape, floor), FLOORED.with_figures(floor=floor)

    reached = np.empty((len(triangles), paid.shape[2]), bool)
    for rows in pools.values():
        reached[rows] = up_to_last(np.isfinite(paid[rows]).max(axis=(0, 1)))
    future, stops = stopped_at_data(triangles.future & live, reached)
    remarks = together(
        stops,
        SPARSE.with_figures(pooled="" if pool == "none" else ", so pooled only with others like it").where(sparse),
        rule.at_cells(altered, triangles.periods),
        [remarks if used and unit is None else () for remarks, used in zip(premium.remarks, from_premium, strict=True)],
    )
    # α sets an origin's precision as well as its mean. With the origin's size in α, and not in its unit, a small
    # origin is as noisy as it should be, and does not set the pattern for large ones.
    average = ultimates.mean(axis=1, keepdims=True, where=live[:, :, 0])
    return Prepared(
        amounts=np.where(altered, bound, paid),
        unit=np.full(ultimates.shape, average * UNIT_IN_ULTIMATES if unit is None else unit),
        weight=np.where(live[:, :, 0] & (unit is None), (ultimates / average) ** power, 1.0),
        power=power,
        follows_size=unit is None,
        sparse=sparse,
        censored=censored,
        past=past_cells(triangles) & live & reached[:, None, :],
        future=future,
        pools=pools,
        remarks=remarks,
    )


def expected_ultimates(paid: Amounts, premium: Amounts, sparse: Mask, pools: list[Rows]) -> tuple[Amounts, Mask]:
    """By (triangle, origin), and whether each triangle's rest on its premium.

    An ultimate is the origin's premium, or 1, times the triangle's Cape Cod loss ratio on its pool's pattern, so a
    development that only a small origin has reached counts for little. A few stray payments say nothing of a loss
    ratio or a pattern, so they are only shared among the origins.
    """
    known, payments = np.isfinite(paid), np.where(paid > 0, paid, 0)
    paying = up_to_last(payments.sum(axis=1, keepdims=True) > 0)
    stray: Mask = sparse & ((payments > 0).sum(axis=(1, 2)) < REGULAR_FROM * (known & paying).sum(axis=(1, 2)))
    exposure = np.where((premium > 0) & ~stray[:, None], premium, 1.0)
    reached = (known * exposure[:, :, None]).sum(axis=1)
    projected = exposure.copy()
    for rows in pools:
        projected[rows] *= _loss_ratios(payments[rows].sum(axis=1), reached[rows])[:, None]
    shared = payments.sum(axis=(1, 2)) / known.any(axis=2).sum(axis=1)
    return np.where(stray[:, None], shared[:, None], projected), premium.any(axis=1) & ~stray


def _loss_ratios(payments: Amounts, reached: Amounts) -> Amounts:
    """Of one pool, from each triangle's payments and exposure by development: a row-by-column fit with its pattern.

    Every triangle has the same say in the pattern, whatever its size.
    """
    totals = payments.sum(axis=1, keepdims=True)
    shares, reached = (payments / totals).sum(axis=0), reached / totals
    ratios = 1 / reached.max(axis=1)
    for _ in range(ROUNDS):
        pattern = np.divide(shares, ratios @ reached, out=np.zeros_like(shares), where=shares > 0)
        ratios = 1 / np.maximum(reached @ (pattern / pattern.sum()), LEAST_SHARE_SEEN * reached.max(axis=1))
    return ratios
