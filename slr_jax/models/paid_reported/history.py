"""The past of a pool in units of each company's size: exposures, the line's average patterns, and origins' states."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.paid_reported.constants import Constants

ROUNDS = 12
"""Of estimating the patterns from the exposures and the exposures from the patterns."""
TINY = 1e-6
FASTEST_GROWTH = 0.5
LEEWAY, FURTHEST_MOVE, LEAST_PEERS = 1.25, 3.0, 4


class History(NamedTuple):
    """Cells are by (company, origin, development). `paid` and `change` are NaN where unknown; states have no gaps."""

    size: Amounts
    """Each company's mean exposure in its own currency: the unit of everything else."""
    exposure: Amounts
    """A first estimate of each origin's ultimate, or zero if it is dormant."""
    paid: Amounts
    change: Amounts
    """In reported losses."""
    stock: Amounts
    recent: Amounts
    influence: Amounts
    """Each company's weight in the line's patterns."""


def past_of(triangles: Triangles, premium: Amounts, reported: bool, constants: Constants) -> History:
    """`premium` has been through the shared rule, so it is zero throughout for a company that has none."""
    years = triangles.periods.development_months / 12
    paid, decay = triangles.incremental, constants.pattern_decay**years
    case = triangles.reported - triangles.cumulative if reported else np.full_like(paid, np.nan)
    # A company that seldom pays says little about the pattern. Counting payments needs no currency.
    influence = ((np.abs(paid) > 0).sum(axis=(1, 2)) + 1) / (triangles.known_incremental.sum(axis=(1, 2)) + 1)
    exposure = _exposure(triangles, premium, case, influence, constants)
    size = _mean_of_live(exposure)
    exposure = exposure / size[:, None]
    paid, case, cumulative = (
        np.where(exposure[:, :, None] > 0, cells / size[:, None, None], np.nan)
        for cells in (paid, case, triangles.cumulative)
    )

    filled = np.where(np.isnan(paid), exposure[:, :, None] * pattern(paid, exposure, influence, decay), paid)
    expected_case = pattern(np.abs(case), exposure, influence, decay) + TINY
    stock, recent = np.empty_like(paid), np.empty_like(paid)
    for dev in range(paid.shape[2]):
        if reported:
            guess = expected_case[dev] * (stock[..., dev - 1] / expected_case[dev - 1] if dev else exposure)
        else:
            guess = filled[..., dev] + (stock[..., dev - 1] if dev else 0)
        known = (case if reported else cumulative)[..., dev]
        stock[..., dev] = np.where(np.isnan(known), guess, known)
        recent[..., dev] = filled[..., dev] + (constants.memory**years * recent[..., dev - 1] if dev else 0)
    return History(size, exposure, paid, paid + np.diff(case, axis=2, prepend=0.0), stock, recent, influence)


def pattern(cells: Amounts, exposure: Amounts, influence: Amounts, decay: float) -> Amounts:
    """The line's amount per unit of exposure at each development.

    From the third development on, one imagined origin repeats the development before, decayed. So a last column of
    zeros does not claim that nothing can be paid there.
    """
    weight = (influence / _mean_of_live(exposure))[:, None, None] * (~np.isnan(cells) & (exposure[:, :, None] > 0))
    amount, volume = (weight * np.nan_to_num(cells)).sum(axis=(0, 1)), (weight * exposure[:, :, None]).sum(axis=(0, 1))
    rates = amount / np.maximum(volume, TINY)
    for dev in range(1, len(rates)):
        if dev > 1 or not volume[dev]:
            rates[dev] = (amount[dev] + decay * rates[dev - 1]) / (volume[dev] + 1)
    return rates


def _exposure(
    triangles: Triangles, premium: Amounts, case: Amounts, influence: Amounts, constants: Constants
) -> Amounts:
    """A generalised Cape Cod estimate: premium times the loss ratio of the neighbouring origins."""
    decay = constants.pattern_decay ** (triangles.periods.development_months / 12)
    paid, case, funded = np.abs(triangles.incremental), np.abs(case), premium.sum(axis=1, keepdims=True) > 0
    volume = np.where(funded, premium, own_origins(triangles))
    latest_case = np.where(_last_known(case), case, np.nan)
    seen = np.nansum(paid, axis=2) + np.nansum(latest_case, axis=2)
    least = 0.5 * np.maximum(seen, np.nan_to_num(np.abs(triangles.cumulative)).max(axis=2))

    starts = np.asarray(triangles.periods.origin_starts) / 12
    apart = np.abs(starts[:, None] - starts)
    # An origin's own losses would flatter the exposure as a predictor of them, so they count only without premium.
    nearness = np.where(
        funded[:, :, None], constants.loss_ratio_decay**apart * (apart > 0), constants.volume_decay**apart
    )

    exposure = volume * (least.sum(axis=1) / volume.sum(axis=1))[:, None]
    for _ in range(ROUNDS):
        payout, outstanding = (pattern(cells, exposure, influence, decay) for cells in (paid, case))
        developed = ~np.isnan(paid) @ payout + ~np.isnan(latest_case) @ outstanding + TINY
        developed /= payout.sum() + outstanding[-1] + TINY
        volume = np.where(funded, volume, (volume > 0) * _trend(seen / developed, starts))
        weights = nearness + 0.05 / len(starts)
        loss_ratio = np.einsum("cik,ck->ci", weights, seen) / np.einsum("cik,ck->ci", weights, volume * developed)
        exposure = np.maximum(volume * loss_ratio, least)
    return np.maximum(_held_to_first_losses(exposure, paid[:, :, 0] + np.nan_to_num(case[:, :, 0])), least)


def _trend(ultimates: Amounts, starts: Amounts) -> Amounts:
    """Steady growth at the median rate between pairs of origins with losses. It stands in for missing premium."""
    earlier, later = np.triu_indices(len(starts), 1)
    logs = np.ma.log(ultimates)
    rates = np.ma.median((logs[:, later] - logs[:, earlier]) / (starts[later] - starts[earlier]), axis=1)
    return np.exp(
        np.clip(np.ma.filled(rates, 0.0), -FASTEST_GROWTH, FASTEST_GROWTH)[:, None] * (starts - starts.mean())
    )


def _held_to_first_losses(exposure: Amounts, first: Amounts) -> Amounts:
    """Move an exposure whose first-period loss ratio lies well outside those of all the company's other origins.

    This catches a wrong premium that is too mild for the shared rule. The move starts from nothing and grows
    quickly, until the ratio is the others' mean.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(exposure > 0, first / exposure, np.nan)
        peers = ~np.isnan(ratio)[:, None, :] & ~np.eye(ratio.shape[1], dtype=bool)
        low = np.where(peers, ratio[:, None, :], np.inf).min(axis=2)
        high = np.where(peers, ratio[:, None, :], 0.0).max(axis=2)
        # Where first periods are erratic, or ever empty, they say little or nothing about the premium.
        leeway = np.maximum(LEEWAY, np.sqrt(high / low))
        whole_way = ratio * peers.sum(axis=2) / np.where(peers, ratio[:, None, :], 0.0).sum(axis=2)
        move = np.clip(
            (ratio / np.clip(ratio, low / leeway, high * leeway)) ** 3,
            np.minimum(whole_way, 1),
            np.maximum(whole_way, 1),
        )
        move = np.clip(move, 1 / FURTHEST_MOVE, FURTHEST_MOVE)
    return exposure * np.where((peers.sum(axis=2) >= LEAST_PEERS) & ~np.isnan(move), move, 1.0)


def _mean_of_live(exposure: Amounts) -> Amounts:
    return exposure.sum(axis=1) / (exposure > 0).sum(axis=1)


def _last_known(cells: Amounts) -> Mask:
    known = ~np.isnan(cells)
    return known & (np.cumsum(known[..., ::-1], axis=-1)[..., ::-1] == 1)
