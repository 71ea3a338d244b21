"""The full conditionals, each as a function of the variable's value and up to a constant.

Parameters are on the log scale, and (a, b) are the shape and rate of their priors. The entries of a result are
conditionally independent of each other, and for γ and Z those of one colour are.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool

from slr_kernels.dependent_gamma.model import (
    Lags,
    Parameters,
    Pool,
    State,
    cell_log_likelihood,
    cell_shape,
    column_rate,
    count_log_prior,
    gamma_log_density,
    increments,
    prior_shape_and_rate,
)
from slr_kernels.numerics.platform import summed
from slr_kernels.numerics.special import lgamma, log

Conditional = Callable[[Array], Array]


def _priors(state: State, pool: Pool) -> tuple[Parameters, Parameters]:
    shape, rate = prior_shape_and_rate(state.hyper, pool)
    return Parameters.of(shape, len(state.z)), Parameters.of(rate, len(state.z))


def _rate_likelihood(state: State, pool: Pool, lags: Lags) -> Conditional:
    """r ↦ ln r_j Σ_i s_ij − r_j Σ_i X_ij: all that the increments say about β and γ."""
    shape = cell_shape(jnp.exp(state.logs.alpha), state.z, lags)
    shapes, paid = summed(jnp.where(pool.known, shape, 0), 1), summed(increments(shape, state.depth, pool), 1)
    return lambda rate: shapes * log(rate) - rate * paid


def alpha_conditional(state: State, pool: Pool, lags: Lags) -> Conditional:
    """(a + Σ_j Z_ij) ln α_i − (b + Σ_j γ_j) α_i + Σ_j ln Ga(X_ij | s_ij, r_j)."""
    (a, _, _), (b, _, _), (_, beta, gamma) = *_priors(state, pool), state.logs.exp()
    counts, exposure = summed(state.z, 0), summed(jnp.where(pool.past, gamma[:, None], 0), 0)

    def log_density(log_alpha: Array) -> Array:
        alpha = jnp.exp(log_alpha)
        cells = cell_log_likelihood(cell_shape(alpha, state.z, lags), column_rate(beta, gamma, lags), state.depth, pool)
        return (a + counts) * log_alpha - (b + exposure) * alpha + summed(cells, 0)

    return log_density


def beta_conditional(state: State, pool: Pool, lags: Lags) -> Conditional:
    """a ln β_j − b β_j + Σ_i (s_ij ln r_j − r_j X_ij)."""
    (_, a, _), (_, b, _) = _priors(state, pool)
    gamma, likelihood = jnp.exp(state.logs.gamma), _rate_likelihood(state, pool, lags)

    def log_density(log_beta: Array) -> Array:
        beta = jnp.exp(log_beta)
        return a * log_beta - b * beta + likelihood(column_rate(beta, gamma, lags))

    return log_density


def gamma_conditional(state: State, pool: Pool, lags: Lags) -> Conditional:
    """(a + Σ_i Z_ij) ln γ_j − (b + Σ_i α_i) γ_j + Σ_l Σ_i (s_i,j+l ln r_j+l − r_j+l X_i,j+l)."""
    (_, _, a), (_, _, b), (alpha, beta, _) = *_priors(state, pool), state.logs.exp()
    counts, exposure = summed(state.z, 1), summed(jnp.where(pool.past, alpha[None], 0), 1)
    likelihood = _rate_likelihood(state, pool, lags)

    def log_density(log_gamma: Array) -> Array:
        gamma = jnp.exp(log_gamma)
        reached = lags.leading_sum(likelihood(column_rate(beta, gamma, lags)))
        return (a + counts) * log_gamma - (b + exposure) * gamma + reached

    return log_density


def count_conditional(state: State, pool: Pool, lags: Lags) -> Conditional:
    """ln Po(Z_ij | α_i γ_j) + Σ_l ln Ga(X_i,j+l | s_i,j+l, r_j+l)."""
    alpha, beta, gamma = state.logs.exp()

    def log_density(z: Array) -> Array:
        cells = cell_log_likelihood(cell_shape(alpha, z, lags), column_rate(beta, gamma, lags), state.depth, pool)
        return count_log_prior(z, state.logs, pool) + lags.leading_sum(cells)

    return log_density


def depth_conditional(state: State, pool: Pool, lags: Lags) -> Conditional:
    """−e_ij − r_j c exp(−e_ij / s_ij), for the depth e of a cell censored at c."""
    alpha, beta, gamma = state.logs.exp()
    shape, rate = cell_shape(alpha, state.z, lags), column_rate(beta, gamma, lags)
    return lambda depth: -depth - rate[:, None] * increments(shape, depth, pool)


def _pooled(values: Array, active: Bool[Array, "parameter triangle"]) -> Array:
    return summed(jnp.where(active, values, 0), 1)


def hyper_rate_conditional(shape: Array, state: State, pool: Pool) -> tuple[Array, Array]:
    """b | a, θ is Ga(a0 + n a, b0 + Σ θ), over the n triangles that have the parameter θ."""
    members = pool.active.sum(axis=1).astype(shape.dtype)
    return pool.rate_prior[0] + members * shape, pool.rate_prior[1] + _pooled(state.logs.exp().stacked(), pool.active)


def hyper_shape_conditional(state: State, pool: Pool) -> Conditional:
    """With b integrated out: ln p(a) + a Σ ln θ − n ln Γ(a) + ln Γ(a0 + n a) − (a0 + n a) ln(b0 + Σ θ)."""
    members, logs = pool.active.sum(axis=1).astype(float), _pooled(state.logs.stacked(), pool.active)

    def log_density(log_shape: Array) -> Array:
        shape = jnp.exp(log_shape)
        rate_shape, rate_rate = hyper_rate_conditional(shape, state, pool)
        evidence = shape * logs - members * lgamma(shape) + lgamma(rate_shape) - rate_shape * log(rate_rate)
        return gamma_log_density(log_shape, *pool.shape_prior) + evidence

    return log_density
