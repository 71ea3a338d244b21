"""Whether amounts are cumulative, and whether the cells after the last diagonal are mere filling."""

import re

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.captions import says_cumulative
from slr_jax.data.triangles.arrays import Amounts, Mask, last_true
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError

WORDS = {True: "cumulative", False: "incremental"}
SAY_WHICH = "Pass --cumulative or --incremental to say which."
FEWEST_STEPS = 3
CREEP = 0.1
"""The most that an index adds to a payment in one period."""


def looks(paid: Amounts) -> NDArray[np.int64]:
    """For each triangle, 1 if it is plainly cumulative, -1 if plainly incremental, and 0 if it could be either.

    Cumulative amounts end near their peak and seldom fall. Increments end far below their peak.
    """
    # With gaps closed up, a row is judged by the amounts that it has.
    paid = np.take_along_axis(paid, np.argsort(np.isnan(paid), axis=2, kind="stable"), axis=2)
    rising, falling = _trends(np.abs(paid))
    # Rows that rise and then drop to zero may be cumulative, with zeros where nothing is known.
    falling &= ~_trends(np.where(paid == 0, np.nan, np.abs(paid)))[0]
    rising &= ~is_level(np.abs(paid))
    return rising.astype(int) - (falling & ~_levels_off(np.abs(paid)))


def _factors(size: Amounts) -> Amounts:
    linked = size[:, :, 1:] * size[:, :, :-1] > 0
    after, before = (np.where(linked, part, 0).sum(axis=1) for part in (size[:, :, 1:], size[:, :, :-1]))
    return np.divide(after, before, out=np.full_like(after, np.nan), where=before > 0)


def is_level(size: Amounts) -> Mask:
    """Annuities are level, or creep up with an index. Cumulatives rise most at first, however little that is."""
    growth = _factors(size) - 1
    if not growth.shape[1]:
        return np.zeros(len(size), bool)
    later = np.nansum(growth[:, 1:], axis=1) / np.maximum((~np.isnan(growth[:, 1:])).sum(axis=1), 1)
    return (np.fmax.reduce(growth, axis=1) <= CREEP) & ((later >= 0.5 * growth[:, 0]) | (growth[:, 0] <= 0))


def _levels_off(size: Amounts) -> Mask:
    """Increments fall towards nothing. Rows that fall to a level and stay there may be cumulative, as incurred can."""
    factors = _factors(size)
    if factors.shape[1] < 2:
        return np.zeros(len(size), bool)
    last, level = last_known(factors), np.nancumprod(np.concatenate([np.ones((len(size), 1)), factors], axis=1), axis=1)
    steepest = np.fmin.reduce(factors, axis=1)
    steady = (np.abs(last - 1) < 0.1) & (np.abs(last - 1) < 0.5 * (1 - steepest))
    return steady & (level[:, -1] >= 0.25 * level.max(axis=1))


def _trends(size: Amounts) -> tuple[Mask, Mask]:
    change = np.diff(size, axis=2)
    rises, falls = (np.where(sign * change > 0, sign * change, 0).sum(axis=(1, 2)) for sign in (1, -1))
    mature = _mature(size)
    peak = np.where(mature, np.fmax.reduce(size, axis=2), 0).sum(axis=1)
    last = np.where(mature, last_known(size), 0).sum(axis=1)
    enough = ((size[:, :, 1:] + size[:, :, :-1] > 0).sum(axis=(1, 2)) >= FEWEST_STEPS) & (peak > 0)
    return enough & (last >= 0.9 * peak) & (falls <= 0.25 * rises), enough & (last <= 0.6 * peak)


def infer_cumulative(paid: Amounts, remarks: Remarks, *, stated: bool | None, name: str = "") -> bool:
    """What is `stated` holds, with a doubt if the amounts disagree. A file's name is only a hint."""
    seen = plain_reading(paid)
    if stated is not None:
        if seen == (not stated):
            remarks.doubt(f"read as {WORDS[stated]}, although the amounts look {WORDS[not stated]}")
        return stated
    if not np.nan_to_num(paid).any() or np.isnan(paid[:, :, 1:]).all():
        return True
    # "incr" may be short for incurred or increase, so only the whole word can stand against the amounts.
    hinted = says_cumulative(name) if seen is None or re.search("umul|crement|krement", name.casefold()) else None
    readings = {seen, hinted} - {None}
    if len(readings) != 1:
        raise InputError(f"{remarks.place}: the amounts could be cumulative or incremental. {SAY_WHICH}")
    cumulative = bool(readings.pop())
    reason = "its name says" if seen is None else "the rows keep rising" if seen else "the rows fall away"
    remarks.infer(f"read as {WORDS[cumulative]}, as {reason}", f"If that is wrong, pass --{WORDS[not cumulative]}.")
    return cumulative


def plain_reading(paid: Amounts) -> bool | None:
    """Whether the triangles are cumulative, if nine in ten of those that show it agree."""
    votes = looks(paid)
    cumulative, incremental = int((votes > 0).sum()), int((votes < 0).sum())
    if max(cumulative, incremental) <= 9 * min(cumulative, incremental):
        return None
    return cumulative > incremental


def reported_is_cumulative(reported: Amounts, increments: Amounts) -> bool:
    """Beside paid increments, reported amounts are cumulative if the latest of them nearly cover paid to date."""
    mature = _mature(reported)
    paid = np.abs(np.nansum(increments, axis=2))[mature].sum()
    return bool(mature.any() and paid > 0 and np.abs(last_known(reported))[mature].sum() >= 0.9 * paid)


def filling(paid: Amounts, idle: Mask, periods: Periods, valuation: int | None) -> tuple[Mask, Mask]:
    """The cells after the last diagonal that has any that is not `idle`.

    The second mask keeps those that are plainly filling: they complete a rectangle from where a triangle would end.
    """
    known, ends = ~np.isnan(paid), periods.cell_ends
    origins = known.max(axis=2)
    oldest, newest, last = origins.argmax(axis=1), last_true(origins), last_true(known.max(axis=1))
    squared = known[np.arange(len(paid)), newest, last]
    moved = np.where(known & ~idle, ends, ends[newest, :1, None]).max(axis=(1, 2))
    # Triangles that end on one origin share a valuation, even if some of them have had a quiet year.
    shared = np.zeros(len(ends), dtype=np.int64)
    np.maximum.at(shared, newest, np.maximum(moved, ends[newest, 0]))
    limit = np.maximum(shared[newest], valuation or 0)
    newest_closes = np.asarray(periods.origin_starts)[newest] + max(periods.origin_months, periods.first_age)
    plain = (limit <= newest_closes) | (limit == ends[oldest, last]) | (limit == valuation)
    after = known & (ends > limit[:, None, None])
    return after, after & (squared & plain)[:, None, None]


def last_known(values: Amounts) -> Amounts:
    """Along the last axis; NaN if there is none."""
    return np.take_along_axis(values, last_true(~np.isnan(values))[..., None], axis=-1)[..., 0]


def _mature(values: Amounts) -> Mask:
    """The origins with more than half as many cells as their triangle's longest, and at least two."""
    cells = (~np.isnan(values)).sum(axis=2)
    return (cells >= 2) & (2 * cells > cells.max(axis=1, keepdims=True))
