"""The terms of the joint density, cell by cell."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import gamma_terms, log
from slr_kernels.dependent_gamma.data import Cells, Columns, Grid, Hyper, Hyperprior, Lags, Observed, Parameters

# In a pool of zeros an α can underflow float32. The likelihood has long since levelled off, or fallen away.
_LEAST_SHAPE = 1e-30


def cell_shape(alpha: Float[Array, "origin lane"], z: Cells, grid: Grid) -> Cells:
    return stored(grid.cells.of_origins(alpha) + grid.trailing_sum(z))


def column_rate(beta: Columns, gamma: Columns, lags: Lags) -> Columns:
    return stored(beta + lags.trailing_sum(gamma))


def log_count_mean(logs: Parameters, grid: Grid) -> Cells:
    """ln(α_i γ_j)."""
    return stored(grid.cells.of_origins(logs.alpha) + grid.cells.of_developments(logs.gamma))


def count_mean(parameters: Parameters, grid: Grid) -> Cells:
    return stored(grid.cells.of_origins(parameters.alpha) * grid.cells.of_developments(parameters.gamma))


def log_scaled(rate: Columns, observed: Observed, grid: Grid) -> Cells:
    """ln(r_j X_ij), with the threshold in place of a censored X."""
    return stored(grid.cells.of_developments(log(rate)) + observed.log_x)


def increments(shape: Cells, depth: Cells, observed: Observed) -> Cells:
    """The known increments, with the censored ones at their present values."""
    return jnp.where(observed.known, jnp.exp(observed.log_x - jnp.where(observed.censored, depth / shape, 0)), 0)


def cell_log_likelihood(shape: Cells, scaled: Cells, depth: Cells, observed: Observed) -> Cells:
    """ln Ga(X | s, r) of a known cell, from its `log_scaled`.

    The depth e of a censored one has density (rc)^s exp(−e − rX) / Γ(s + 1).
    """
    censored, shape = observed.censored, jnp.maximum(shape, _LEAST_SHAPE)
    # With ln(rX) = scaled − e/s, the two densities differ only in their Γ and their Jacobian.
    terms = gamma_terms(shape, scaled - jnp.where(censored, depth / shape, 0), jnp.where(censored, 1.0, 0.0))
    return stored(jnp.where(observed.known, terms - jnp.where(censored, 0, observed.log_x), 0))


def count_log_prior(z: Cells, logs: Parameters, observed: Observed, grid: Grid) -> Cells:
    """ln Po(Z | αγ)."""
    return stored(jnp.where(observed.past, gamma_terms(z, log_count_mean(logs, grid), 1.0), 0))


def hyper_log_prior(log_hyper: Hyper, hyperprior: Hyperprior) -> Float[Array, "parameter pool"]:
    """Up to a constant."""
    shapes, rates = jnp.stack(hyperprior, axis=1)
    return (shapes * log_hyper - rates * jnp.exp(log_hyper)).sum(axis=0)
