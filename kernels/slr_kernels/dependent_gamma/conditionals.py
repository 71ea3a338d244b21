"""The full conditionals, each as a function of the variable's value and up to a constant.

Parameters are on the log scale, and (a, b) are the shape and rate of their priors. The entries of a result are
conditionally independent of each other, and for γ and Z those of one colour are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import lgamma, log
from slr_kernels.dependent_gamma.data import Cells, Columns, Grid, Hyperprior, Lags, Observed, Parameters, Prior, State
from slr_kernels.dependent_gamma.fast.density import (
    cell_log_likelihood,
    cell_shape,
    column_rate,
    count_log_prior,
    increments,
    log_scaled,
)

Conditional = Callable[[Array], Array]
Pooled = Float[Array, "parameter pool"]


def _log_scaled(state: State, observed: Observed, grid: Grid) -> Cells:
    _, beta, gamma = state.logs.exp()
    return log_scaled(column_rate(beta, gamma, grid.lags), observed, grid)


def alpha_conditional(state: State, prior: Prior, observed: Observed, grid: Grid) -> Conditional:
    """(a + Σ_j Z_ij) ln α_i − (b + Σ_j γ_j) α_i + Σ_j ln Ga(X_ij | s_ij, r_j)."""
    cells, scaled = grid.cells, _log_scaled(state, observed, grid)
    a, b = (constants[: cells.origins] for constants in prior)
    counts = cells.origin_sums(state.z)
    exposure = cells.origin_sums(observed.past * cells.of_developments(jnp.exp(state.logs.gamma)))

    def log_density(log_alpha: Array) -> Array:
        alpha = jnp.exp(log_alpha)
        likelihood = cell_log_likelihood(cell_shape(alpha, state.z, grid), scaled, state.depth, observed)
        return (a + counts) * log_alpha - (b + exposure) * alpha + cells.origin_sums(likelihood)

    return log_density


class ColumnSums(NamedTuple):
    """All that the cells say about β and γ: Σ_i of s_ij and X_ij where these are known, and of Z_ij and α_i."""

    shapes: Columns
    paid: Columns
    counts: Columns
    exposure: Columns

    @classmethod
    def of(cls, state: State, observed: Observed, grid: Grid) -> "ColumnSums":
        alpha = jnp.exp(state.logs.alpha)
        shape = cell_shape(alpha, state.z, grid)
        paid, exposure = increments(shape, state.depth, observed), observed.past * grid.cells.of_origins(alpha)
        return cls(*map(grid.cells.development_sums, (observed.known * shape, paid, state.z, exposure)))


def column_conditionals(sums: ColumnSums, prior: Prior, lags: Lags) -> Callable[[Array], Array]:
    """Of β and of γ, stacked as (2, dev, lane). With L_j = Σ_i (s_ij ln r_j − r_j X_ij), they are

    a ln β_j − b β_j + L_j        (a + Σ_i Z_ij) ln γ_j − (b + Σ_i α_i) γ_j + Σ_l L_j+l
    """
    a, b = (Parameters.of(constants, len(sums.paid)) for constants in prior)
    shapes, rates = stored((jnp.stack([a.beta, a.gamma + sums.counts]), jnp.stack([b.beta, b.gamma + sums.exposure])))

    def log_density(logs: Float[Array, "2 dev lane"]) -> Array:
        values = stored(jnp.exp(logs))
        rate = column_rate(values[0], values[1], lags)
        likelihood = stored(sums.shapes * log(rate) - rate * sums.paid)
        return shapes * logs - rates * values + stored(jnp.stack([likelihood, lags.leading_sum(likelihood)]))

    return log_density


def count_conditional(state: State, observed: Observed, grid: Grid) -> Conditional:
    """ln Po(Z_ij | α_i γ_j) + Σ_l ln Ga(X_i,j+l | s_i,j+l, r_j+l)."""
    alpha, scaled = jnp.exp(state.logs.alpha), _log_scaled(state, observed, grid)

    def log_density(z: Array) -> Array:
        likelihood = cell_log_likelihood(cell_shape(alpha, z, grid), scaled, state.depth, observed)
        return count_log_prior(z, state.logs, observed, grid) + grid.leading_sum(likelihood)

    return log_density


def depth_conditional(state: State, observed: Observed, grid: Grid) -> Conditional:
    """−e_ij − r_j c exp(−e_ij / s_ij), for the depth e of a cell censored at c."""
    shape, scaled = cell_shape(jnp.exp(state.logs.alpha), state.z, grid), _log_scaled(state, observed, grid)
    return lambda depth: -depth - jnp.exp(scaled - depth / shape)


class PoolSums(NamedTuple):
    """Over the n triangles of a pool that have a parameter θ: n, Σ θ and Σ ln θ."""

    members: Pooled
    values: Pooled
    logs: Pooled


def hyper_rate_conditional(shape: Pooled, sums: PoolSums, hyperprior: Hyperprior) -> tuple[Pooled, Pooled]:
    """b | a, θ is Ga(a0 + n a, b0 + Σ θ)."""
    return hyperprior.of_rate[0] + sums.members * shape, hyperprior.of_rate[1] + sums.values


def hyper_shape_conditional(sums: PoolSums, hyperprior: Hyperprior) -> Conditional:
    """With b integrated out: ln p(a) + a Σ ln θ − n ln Γ(a) + ln Γ(a0 + n a) − (a0 + n a) ln(b0 + Σ θ)."""

    def log_density(log_shape: Array) -> Array:
        shape = jnp.exp(log_shape)
        rate_shape, rate_rate = hyper_rate_conditional(shape, sums, hyperprior)
        evidence = shape * sums.logs - sums.members * lgamma(shape) + lgamma(rate_shape) - rate_shape * log(rate_rate)
        return hyperprior.of_shape[0] * log_shape - hyperprior.of_shape[1] * shape + evidence

    return log_density
