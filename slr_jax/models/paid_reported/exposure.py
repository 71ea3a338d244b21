"""A first estimate of each origin's ultimate, from its premium and its neighbours' losses."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.patterns import TINY, pattern

ROUNDS = 12
"""Of estimating the patterns from the exposures and the exposures from the patterns."""
FASTEST_GROWTH = 0.5
LATE_BELOW = 0.25
LEEWAY, FURTHEST_MOVE, LEAST_PEERS = 1.25, 3.0, 4


class Losses(NamedTuple):
    paid: Amounts
    cumulative: Amounts
    case: Amounts


def estimated_exposure(
    losses: Losses,
    volume: Amounts,
    funded: Mask,
    starts: Amounts,
    influence: Amounts,
    decay: float,
    constants: Constants,
) -> tuple[Amounts, Amounts]:
    """A generalised Cape Cod estimate: volume times the loss ratio of the neighbouring origins. Also the lateness."""
    paid, case = np.abs(losses.paid), np.abs(losses.case)
    reached = np.flatnonzero(~np.isnan(paid).all(axis=(0, 1))).max(initial=0) + 1
    latest_case = np.where(_last_known(case), case, np.nan)
    seen = np.nansum(paid, axis=2) + np.nansum(latest_case, axis=2)
    least = 0.5 * np.maximum(seen, np.nan_to_num(np.abs(losses.cumulative)).max(axis=2))

    apart = np.abs(starts[:, None] - starts)
    # An origin's own losses would flatter the exposure as a predictor of them, so they count only without premium.
    nearness = np.where(
        funded[:, :, None], constants.loss_ratio_decay**apart * (apart > 0), constants.volume_decay**apart
    )

    exposure = volume * (least.sum(axis=1) / volume.sum(axis=1))[:, None]
    for _ in range(ROUNDS):
        payout, outstanding = (pattern(cells, exposure, influence, decay) for cells in (paid, case))
        developed = ~np.isnan(paid) @ payout + ~np.isnan(latest_case) @ outstanding + TINY
        developed /= payout[:reached].sum() + outstanding[reached - 1] + TINY
        volume = np.where(funded, volume, (volume > 0) * _trend(seen / developed, starts))
        weights = nearness + 0.05 / (volume > 0).sum(axis=1)[:, None, None]
        loss_ratio = np.einsum("cik,ck->ci", weights, seen) / np.einsum("cik,ck->ci", weights, volume * developed)
        exposure = np.maximum(volume * loss_ratio, least)
    first = paid[:, :, 0] + np.nan_to_num(case[:, :, 0])
    lateness = funded * _lateness(exposure, first, 2 * least)
    held = _held_to_first_losses(exposure, first)
    return np.maximum(held + lateness * (exposure - held), least), lateness


def _lateness(exposure: Amounts, first: Amounts, so_far: Amounts) -> Amounts:
    """It rises from 0 to 1 as an origin's losses fall from a quarter of any other's first period to nothing."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(so_far > 0, first / exposure, np.nan)
        peers = ~np.isnan(ratio)[:, None, :] & ~np.eye(ratio.shape[1], dtype=bool)
        low = np.where(peers, ratio[:, None, :], np.inf).min(axis=2)
        shortfall = 1 - so_far / exposure / (LATE_BELOW * low)
    return np.where((peers.sum(axis=2) >= LEAST_PEERS) & ~np.isnan(first) & (shortfall > 0), shortfall, 0.0)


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


def _last_known(cells: Amounts) -> Mask:
    known = ~np.isnan(cells)
    return known & (np.cumsum(known[..., ::-1], axis=-1)[..., ::-1] == 1)
