"""Rank-normalised split R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

Many chains may each be too short for those. They are judged by nested R-hat (Margossian, Hoffman, Sountsov,
Riou-Durand, Vehtari and Gelman, 2024), which asks whether superchains, the groups that share a starting point, have
forgotten it. With B the variance of the superchains' means and W the variance within one,

    R-hat² = 1 + (B − P) / W.

P is what B would be at stationarity: the variance of a superchain's chain means over their number. The paper leaves it
in and raises the threshold instead. Taking it off lets one threshold serve for any number and length of chains.

These run on the host in NumPy, whose sort is many times faster than XLA's on a CPU, and they need no compilation.
"""

from functools import lru_cache, partial

import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.floating]
MANY_CHAINS, SUPERCHAINS = 64, 16
LONG_CHAIN = 500
"""Chains of this many draws are compared one by one however many they are: a superchain could hide a stray one."""
_BLOCK = 250_000


def superchains(chains: int) -> int:
    """How many starting points the chains share: chain c starts from point c mod this. Few chains have one each."""
    return chains if chains < MANY_CHAINS else SUPERCHAINS


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat (the worse of bulk and folded) and ESS (the lesser of bulk and tail) of (..., chain, draw) arrays.

    A quantity that never varies has an R-hat of 1 and as many effective draws as draws. A draw that is not
    finite gives NaN. So do fewer than four draws a chain, unless the chains started as `superchains` says and share
    their starting points: then R-hat is nested, and one draw is enough.
    """
    return _diagnosed(draws, with_ess=True)


def rhat_alone(draws: Floats) -> Floats:
    """The same R-hat, in half the time."""
    return _diagnosed(draws, with_ess=False)[0]


def _diagnosed(draws: Floats, with_ess: bool) -> tuple[Floats, Floats]:
    *batch, chains, length = draws.shape
    rhat, ess = np.full((2, int(np.prod(batch))), np.nan)
    rows = draws.reshape(-1, chains, length)
    if length >= (4 if superchains(chains) == chains else 1):
        constant = rows.min(axis=(1, 2)) == rows.max(axis=(1, 2))
        finite = np.isfinite(rows).all(axis=(1, 2))
        rhat[finite & constant], ess[finite & constant] = 1.0, chains * length
        varying = np.flatnonzero(finite & ~constant)
        per_block = max(_BLOCK // (chains * length), 1)
        for first in range(0, len(varying), per_block):
            block = varying[first : first + per_block]
            rhat[block], ess[block] = _diagnose_rows(rows[block], with_ess)
    return rhat.reshape(batch), ess.reshape(batch)


def bulk_ess(draws: Floats) -> Floats:
    """Bulk ESS alone of (quantity, chain, draw) arrays."""
    return _ess(_normal_scores(_split(draws))[0])


def _diagnose_rows(rows: Floats, with_ess: bool) -> tuple[Floats, Floats]:
    _, chains, length = rows.shape
    halves = _split(rows) if length > 1 else rows
    scores, ordered = _normal_scores(halves)
    low, median, high = (ordered[:, int(level * (ordered.shape[1] - 1)), None, None] for level in (0.05, 0.5, 0.95))
    folded, _ = _normal_scores(np.abs(halves - median))
    rhat, ess = _rhat, _ess
    if superchains(chains) != chains and length < LONG_CHAIN:
        rhat, ess = partial(_nested_rhat, chains=chains), partial(_nested_ess, chains=chains)  # type: ignore[assignment]
    worse = np.fmax(rhat(scores), rhat(folded))
    if not with_ess:
        return worse, np.nan * worse
    tails = [(halves <= bound).astype(np.float32) for bound in (low, high)]
    return worse, np.fmin.reduce([ess(series) for series in (scores, *tails)])


def _split(rows: Floats) -> Floats:
    half = rows.shape[2] // 2
    return np.concatenate([rows[:, :, :half], rows[:, :, -half:]], axis=1)


@lru_cache(maxsize=4)
def _scores_by_doubled_rank(count: int) -> Floats:
    return scipy.special.ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4)).astype(np.float32)


def _order(rows: Floats) -> NDArray[np.integer]:
    """As `argsort`, but quicker for float32: a plain sort of integers that hold a value's bits above its place."""
    if rows.dtype != np.float32:
        return np.argsort(rows, axis=1)
    bits = rows.view(np.int32)
    keys = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64) << 32
    keys |= np.arange(rows.shape[1])
    keys.sort(axis=1)
    return keys & 0xFFFFFFFF


def _normal_scores(rows: Floats) -> tuple[Floats, Floats]:
    """The normal score of each draw's rank, with ties sharing their mean rank, and the draws in order."""
    flat = rows.reshape(len(rows), -1)
    count = flat.shape[1]
    order = (_order(flat) + count * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    opens_run = np.append(True, ordered[1:] != ordered[:-1])
    opens_run[::count] = True
    starts = np.flatnonzero(opens_run)
    lengths = np.diff(starts, append=len(ordered))
    scores = np.empty(len(ordered), np.float32)
    scores[order] = np.repeat(_scores_by_doubled_rank(count)[2 * (starts % count) + lengths - 1], lengths)
    return scores.reshape(rows.shape), ordered.reshape(flat.shape)


def _rhat(rows: Floats) -> Floats:
    length = rows.shape[2]
    within = rows.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + rows.mean(axis=2).var(axis=1, ddof=1) / within)


def _by_superchain(means: Floats, chains: int) -> tuple[Floats, Floats, Floats]:
    """The mean and variance in each superchain of (row, chain) values, and its size. Split halves count apart."""
    count, places = superchains(chains), np.arange(means.shape[1])
    groups = places % chains % count + places // chains * count
    members = (groups[:, None] == np.arange(groups.max() + 1)).astype(float)
    sizes = members.sum(axis=0)
    centres = np.einsum("rc,cs->rs", means, members) / sizes
    return centres, np.einsum("rc,cs->rs", (means - centres[:, groups]) ** 2, members) / (sizes - 1), sizes


def _nested_rhat(halves: Floats, chains: int) -> Floats:
    """Each half of a superchain counts as one, as in split R-hat, so that a drift which all share is seen too."""
    centres, spreads, sizes = _by_superchain(halves.mean(axis=2), chains)
    excess = centres.var(axis=1, ddof=1) - (spreads / sizes).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + np.maximum(excess, 0) / (spreads.mean(axis=1) + halves.var(axis=2).mean(axis=1)))


def _nested_ess(halves: Floats, chains: int) -> Floats:
    """The variance of a draw over that of the grand mean, which the many chains' means give with no autocorrelations.

    Chains that remember their start are not independent. The superchains are, but are too few to give a steady
    variance, so theirs is halved: it then seldom counts unless they do differ.
    """
    means = halves.mean(axis=2).reshape(len(halves), -1, chains).mean(axis=1)
    centres, _, sizes = _by_superchain(means, chains)
    of_mean = np.maximum(means.var(axis=1, ddof=1) / chains, centres.var(axis=1, ddof=1) / len(sizes) / 2)
    count = halves[0].size
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(halves.var(axis=(1, 2), ddof=1) / of_mean, count * np.log10(count))


def _ess(rows: Floats) -> Floats:
    """Autocorrelations summed in pairs while they stay positive and falling (Geyer's initial monotone sequence)."""
    _, chains, length = rows.shape
    means = rows.mean(axis=2, keepdims=True)
    padded = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(rows - means, padded)
    covariance = scipy.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = correlation[:, : length // 2 * 2].reshape(len(rows), -1, 2).sum(axis=2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
