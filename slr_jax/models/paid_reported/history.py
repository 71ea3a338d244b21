"""The past of a pool in units of each company's size: exposures, and origins' states."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, own_origins
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.exposure import Losses, estimated_exposure
from slr_jax.models.paid_reported.patterns import TINY, mean_of_live, pattern
from slr_kernels.chain_ladder.inputs import CANCELLATION


class History(NamedTuple):
    """Cells are by (company, origin, development). `paid` and `change` are NaN where unknown; states have no gaps."""

    size: Amounts
    """Each company's mean exposure in its own currency: the unit of everything else."""
    exposure: Amounts
    """A first estimate of each origin's ultimate, or zero if it is dormant."""
    paid: Amounts
    change: Amounts
    """In reported losses."""
    paid_to_date: Amounts
    stock: Amounts
    recent: Amounts
    influence: Amounts
    """Each company's weight in the line's patterns."""
    cap: Amounts
    """By (company, origin): the most that one payment counts for in the states, the exposures and the patterns."""
    lateness: Amounts
    """By (company, origin): how far its losses are taken to be still unrecorded, from 0 to 1."""

    @property
    def counted(self) -> Amounts:
        return self.paid.clip(-self.cap[..., None], self.cap[..., None])


def past_of(triangles: Triangles, premium: Amounts, reported: bool, constants: Constants) -> History:
    """`premium` has been through the shared rule, so it is zero throughout for a company that has none."""
    years = triangles.periods.development_months / 12
    decay, funded = constants.pattern_decay**years, premium.sum(axis=1, keepdims=True) > 0
    case = triangles.reported - triangles.cumulative if reported else np.full_like(triangles.incremental, np.nan)
    has_losses = (np.abs([triangles.incremental, triangles.cumulative, case]) > 0).any(axis=(0, 3))
    # Without premium, the empty rows before a book began are no evidence of how it pays.
    volume = np.where(funded, premium, own_origins(triangles) & np.logical_or.accumulate(has_losses, axis=1))
    cap = _cap(triangles.incremental, volume, constants.cap)
    live, whole = (volume > 0) | has_losses, triangles.incremental
    paid = np.where(live[..., None], whole.clip(-cap[..., None], cap[..., None]), np.nan)
    cumulative, case = (
        triangles.cumulative - np.nancumsum(whole - paid, axis=2),
        np.where(live[..., None], case, np.nan),
    )
    # A company that seldom pays says little about the pattern. Counting payments needs no currency.
    influence = ((np.abs(paid) > 0).sum(axis=(1, 2)) + 1) / ((~np.isnan(paid)).sum(axis=(1, 2)) + 1)
    starts = np.asarray(triangles.periods.origin_starts) / 12
    exposure, lateness = estimated_exposure(
        Losses(paid, cumulative, case), volume, funded, starts, influence, decay, constants
    )
    size = mean_of_live(exposure)
    exposure = exposure / size[:, None]
    whole, paid, case, cumulative = (
        np.where(exposure[:, :, None] > 0, cells / size[:, None, None], np.nan)
        for cells in (whole, paid, case, cumulative)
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
    # A late origin goes on from the state that its exposure would lead one to expect.
    latest = triangles.periods.cell_ends + triangles.periods.development_months > triangles.valuation[0]
    for state in (stock, recent):
        others = np.where(np.isnan(paid) | (lateness[..., None] > 0), np.nan, state)
        state += (lateness * exposure)[..., None] * latest * pattern(others, exposure, influence, decay)
    change = whole + np.diff(case, axis=2, prepend=0.0)
    # A claim that settles at its reserve changes nothing, whatever the rounding of this sum.
    change[np.abs(change) <= CANCELLATION * (np.abs(whole) + np.abs(case))] = 0
    to_date = np.where(np.isnan(cumulative), filled.cumsum(axis=2), cumulative)
    return History(size, exposure, whole, change, to_date, stock, recent, influence, cap / size[:, None], lateness)


def _cap(paid: Amounts, volume: Amounts, multiple: float) -> Amounts:
    """A multiple of the company's second largest payment, for each unit of volume. Without one there is no cap."""
    shares = np.nan_to_num(np.abs(paid) / np.where(volume > 0, volume, np.nan)[..., None])
    cap = multiple * np.sort(shares.reshape(len(paid), -1))[:, -2:-1] * volume
    return np.where(cap > 0, cap, np.inf)
