"""Where a chain starts."""

import jax.numpy as jnp
from jaxtyping import Array

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.variates import normal
from slr_kernels.dependent_gamma.conditionals import PoolSums
from slr_kernels.dependent_gamma.data import Grid, Hyper, Hyperprior, Observed, Parameters, Stacked, State
from slr_kernels.dependent_gamma.fast.density import count_mean


def triangle_state(key: Key, observed: Observed, typical: Stacked, grid: Grid) -> State:
    """A row-by-column fit of the means, with each chain's own jitter on the scale of α and on γ."""
    (scale_key, gamma_key), cells, known = split(key), grid.cells, observed.known.astype(float)
    x = known * jnp.exp(observed.log_x) * jnp.where(observed.censored, 0.5, 1)
    alpha, seen = jnp.exp(observed.log_weight[: cells.origins]), cells.development_sums(known) > 0
    for _ in range(2):
        means = _ratio(cells.development_sums(x), cells.development_sums(known * cells.of_origins(alpha)))
        alpha = _ratio(cells.origin_sums(x), cells.origin_sums(known * cells.of_developments(means)))
    # β > 0 keeps every π below about 1.
    largest = jnp.where(seen, means, 0).max(axis=0)
    scale = jnp.maximum(largest, 0.5) * jnp.exp(0.3 + 0.2 * normal(scale_key, largest.shape))
    alpha, means = alpha * scale, means / scale
    gamma = 2 * jnp.exp(0.5 * normal(gamma_key, means.shape))
    total = grid.lags.trailing_sum(gamma)
    beta = jnp.where(seen, jnp.maximum((1 + total) / means - total, 0.1), Parameters.of(typical, len(means)).beta)
    parameters = Parameters(alpha, beta, gamma)
    z = jnp.where(observed.past, jnp.round(count_mean(parameters, grid)), 0)
    return State(Parameters(*map(jnp.log, parameters)), z, jnp.where(observed.censored, 1.0, 0.0))


def prior_mean(hyperprior: Hyperprior) -> Array:
    """Roughly, of each row."""
    return hyperprior.of_rate[1] / hyperprior.of_shape[1]


def hyperparameters(sums: PoolSums, hyperprior: Hyperprior) -> Hyper:
    """Each row's prior is centred on its triangles' starting values."""
    shape = jnp.minimum(hyperprior.of_shape[0] / hyperprior.of_shape[1], 3)
    return jnp.stack([shape, shape / _ratio(sums.values, sums.members)])


def _ratio(total: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, total / weight, 1)
