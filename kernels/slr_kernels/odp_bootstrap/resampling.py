"""The chain ladder as an over-dispersed Poisson model, refitted to triangles made from its own residuals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax, random
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from slr_kernels.backend import variates
from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import Cells, each_cell, positions
from slr_kernels.chain_ladder.development import factors, levels, overridden, pattern, ratio
from slr_kernels.chain_ladder.inputs import Given, Runoff

LEAST_TOTAL = 0.1
"""A resampled column total is held at this share of its fitted value or more: near zero, a factor has no mean."""
STEEP_FACTOR, FAINT_CV = 10, 0.4
"""A link is faint if its factor and the coefficient of variation of its opening total are above these.

From that coefficient, a resampled total falls below its least in 1 % of the draws.
"""
_FAINT_STREAM = 2**32 - 1


class OdpFit(NamedTuple):
    """E X_ij = m_ij and Var X_ij = φ |m_ij|."""

    factor: Float[Array, " dev"]
    """The average of the selected link ratios, whatever factor is given."""
    defined: Bool[Array, " dev"]
    mean: Float[Array, "origin dev"]
    informative: Bool[Array, "origin dev"]
    """The known cells with a mean other than zero that no selection leaves out. They alone have a residual."""
    residual: Float[Array, "origin dev"]
    dispersion: Float[Array, ""]
    freedom: Int[Array, ""]


class Resamples(NamedTuple):
    factor: Float[Array, "dev draw"]
    latest: Float[Array, "origin draw"]
    held: Float[Array, ""]
    """The share of the draws in which a column total was held at its least."""
    faint: Bool[Array, " dev"]


def fit(runoff: Runoff) -> OdpFit:
    """r_ij = (X_ij - m_ij) / √|m_ij| and φ = Σ r² / (N - p), for N residuals and p parameters."""
    factor, defined = factors(runoff, runoff.linked.astype(float))
    paid_pattern = pattern(factor)
    mean = levels(runoff, runoff.latest, paid_pattern)[:, None] * paid_pattern
    cut = runoff.left_out
    amount, expected = runoff.incremental + cut * runoff.opening, _by_stretch(runoff, factor, mean)
    starts, goes_on = cut.at[:, 0].set(True), jnp.roll(runoff.linked, -1, axis=1)
    alone = starts & ~goes_on & cut.any(axis=1, keepdims=True)
    informative = runoff.observed & (expected != 0) & ~alone
    residual = informative * ratio(amount - expected, jnp.sqrt(jnp.abs(expected)))

    uncut = cut.cumsum(axis=1) == 0
    stretches = (informative & uncut).any(axis=1).sum() + (informative & cut).sum()
    freedom = jnp.maximum(informative.sum() - stretches - (informative & ~cut).any(axis=0).sum() + informative.any(), 0)
    return OdpFit(factor, defined, mean, informative, residual, ratio((residual**2).sum(), freedom), freedom)


def _by_stretch(runoff: Runoff, factor: Float[Array, " dev"], mean: Float[Array, "origin dev"]) -> Array:
    """The means in the model whose estimates are the selected factors.

    A ratio that is left out cuts its origin in two. Each stretch has a level of its own, and its first cell is the
    cumulative so far. So what was left out adds nothing to the residuals on either side of it.
    """
    developments, reached = len(factor), jnp.cumprod(factor)
    places = jnp.where(runoff.left_out, jnp.arange(developments), developments)
    next_cut = lax.cummin(jnp.roll(places, -1, axis=1), axis=1, reverse=True)
    closing = jnp.take_along_axis(runoff.opening * factor / reached, next_cut, axis=1, mode="clip")
    increment = jnp.where(next_cut < developments, closing * pattern(factor), mean)
    return jnp.where(runoff.left_out, jnp.where(next_cut < developments, closing, mean[:, :1]) * reached, increment)


def degrees_of_freedom(cells: Bool[Array, "origin dev"]) -> Int[Array, ""]:
    """The cells less one effect for each of their origins and developments, of which one is redundant."""
    return jnp.maximum(cells.sum() - cells.any(axis=1).sum() - cells.any(axis=0).sum() + cells.any(), 0)


def resample(key: PRNGKeyArray, runoff: Runoff, fitted: OdpFit, given: Given, past: Cells, draws: int) -> Resamples:
    """The chain ladder of pseudo-triangles X*_ij = m_ij + r* √|m_ij|, with r* any residual times √(N / (N - p)).

    Before a faint link the residuals swamp the payments, and a ratio of two such amounts could have any size or sign.
    So its opening total is held, and an origin that has yet to cross it gets a log-normal paid to date with the same
    variance. A given factor varies in proportion to the average of its link ratios.
    """
    origin, development = positions(past)
    informative = fitted.informative[origin, development]
    count = informative.sum()
    pool = fitted.residual[origin, development][jnp.nonzero(informative, size=len(past))]
    pool *= jnp.sqrt(ratio(count, fitted.freedom))

    def pseudo_cell(key: PRNGKeyArray, i: Array, j: Array) -> Float[Array, " draw"]:
        choice = (variates.uniform(key, (draws,)) * count).astype(jnp.int32)
        return fitted.mean[i, j] + jnp.sqrt(jnp.abs(fitted.mean[i, j])) * pool.at[choice].get(mode="promise_in_bounds")

    # Every total that the chain ladder needs is a sum of cells, so one product gives them all.
    origins, developments = (np.arange(length)[:, None] for length in runoff.future.shape)
    linked = runoff.linked[origin].T
    before, within = linked & (development < developments), linked & (development == developments)
    in_latest = (origin == origins) & runoff.counted[origin, development]
    sums = jnp.concatenate([before, within, in_latest]).astype(float)
    parts = [len(developments), 2 * len(developments)]
    opening, movement, latest = jnp.split(sums @ each_cell(pseudo_cell, key, past), parts)
    usual_opening, usual_movement, usual_latest = jnp.split(sums @ fitted.mean[origin, development, None], parts)

    moves = (fitted.factor[:, None] != 1) & (usual_opening != 0)
    start = opening * ratio(1.0, usual_opening)
    faint = moves & (fitted.factor[:, None] > STEEP_FACTOR) & (fitted.dispersion > FAINT_CV**2 * usual_opening)
    start = jnp.where(faint, 1.0, start)
    usual_latest = jnp.broadcast_to(usual_latest, latest.shape)
    skewed = noise.lognormal(random.fold_in(key, _FAINT_STREAM), usual_latest, fitted.dispersion)
    latest = jnp.where((runoff.ahead & faint.T).any(axis=1, keepdims=True), skewed, latest)
    end = (opening + movement) * ratio(1.0, usual_opening + usual_movement)
    # A link closes where the next one opens, so the two must be held together.
    end = jnp.where(jnp.roll(faint, -1, axis=0), 1.0, end)
    change, spread = end.clip(LEAST_TOTAL) / start.clip(LEAST_TOTAL), given.spread[:, None]
    change = jnp.where(spread == 1, change, (1 + spread * (change - 1)).clip(LEAST_TOTAL))
    factor = overridden(fitted.factor, given)[:, None] * jnp.where(moves, change, 1.0)
    held = (moves & (jnp.minimum(start, end) < LEAST_TOTAL)).any(axis=0).mean()
    return Resamples(factor, latest, held, faint[:, 0])
