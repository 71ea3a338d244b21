"""A smooth, cheap stand-in for a triangle's density given its scores, which steers trajectories.

Carried counts are not rounded, their mass Q is taken to be Poisson's, and ln Γ is a short series. It is evaluated in
float32, and its gradient is written out, since that takes a third of the passes over the cells that autodiff makes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.dependent_gamma import scores
from slr_kernels.dependent_gamma.model import CellMask, Cells, Lags, Parameters, Pool, cell_shape, column_rate
from slr_kernels.numerics.platform import stored, summed

PerTriangle = Float[Array, " triangle"]
# These keep float32 from underflowing.
_LEAST_ALPHA, _LEAST_BETA = 1e-15, 1e-30


class Held(NamedTuple):
    """What stays fixed along a trajectory."""

    pool: Pool
    carried: CellMask
    score: Cells
    z: Cells
    depth: Cells


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def log_likelihood(logs: Parameters, held: Held, lags: Lags) -> PerTriangle:
    """Σ ln Ga(X | s, r) over the known cells, and Σ ln Po(Z | αγ) over the counts that are not carried."""
    return _with_gradient(logs, held, lags)[0]


def _with_gradient(logs: Parameters, held: Held, lags: Lags) -> tuple[PerTriangle, Parameters]:
    pool, (alpha, beta, gamma), root = held.pool, logs.exp(), scores.root_of_mean(logs)
    z = jnp.where(held.carried, scores.smooth_count(held.score, root), held.z)
    shape, rate = stored((cell_shape(alpha + _LEAST_ALPHA, z, lags), column_rate(beta + _LEAST_BETA, gamma, lags)))
    inverse, log_scaled = 1 / shape, stored(jnp.log(rate))[:, None] + pool.log_x
    x = stored(jnp.exp(pool.log_x - held.depth * inverse))
    mean, fixed = alpha[None] * gamma[:, None], pool.past & ~held.carried

    # ln Γ(s + 1) ≈ (s + ½) ln(s + ½) − s − 1/(24 (s + 0.6)); a cell that is not censored has ln Γ(s).
    log_gamma = (shape + 0.5) * jnp.log(shape + 0.5) - shape - 1 / (24 * (shape + 0.6))
    cells = shape * log_scaled - rate[:, None] * x - log_gamma + jnp.where(pool.censored, 0, jnp.log(shape))
    counts = held.z * (logs.alpha[None] + logs.gamma[:, None]) - mean
    value = summed(jnp.where(pool.known, cells, 0) + jnp.where(fixed, counts, 0), (0, 1))

    digamma = jnp.log(shape + 0.5) + 1 / (24 * (shape + 0.6) ** 2)
    edge = jnp.where(pool.censored, -rate[:, None] * x * held.depth * inverse, 1) * inverse
    by_shape = stored(jnp.where(pool.known, log_scaled - digamma + edge, 0))
    through_count = lags.leading_sum(by_shape) * scores.count_slope(held.score, root)
    by_log_mean = stored(jnp.where(held.carried, through_count, jnp.where(fixed, held.z - mean, 0)))
    by_rate = summed(jnp.where(pool.known, shape * stored(1 / rate)[:, None] - x, 0), 1)
    return value, Parameters(
        alpha=alpha * summed(by_shape, 0) + summed(by_log_mean, 0),
        beta=beta * by_rate,
        gamma=gamma * lags.leading_sum(by_rate) + summed(by_log_mean, 1),
    )


def _pulled_back(lags: Lags, gradient: Parameters, weight: PerTriangle) -> tuple[Parameters, None]:
    return Parameters(*(part * weight[None] for part in gradient)), None


log_likelihood.defvjp(_with_gradient, _pulled_back)
