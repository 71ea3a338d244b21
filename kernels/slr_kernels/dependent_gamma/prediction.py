"""Drawing increments from the model, and the quantities that it reports."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dependent_gamma.model import Cells, Columns, Lags, Parameters, Pool, cell_shape, column_rate
from slr_kernels.numerics import variates
from slr_kernels.numerics.special import log


def simulate(key: PRNGKeyArray, parameters: Parameters, lags: Lags) -> tuple[Cells, Cells]:
    """Whole squares of latent counts and increments."""
    count_key, amount_key = jax.random.split(key)
    alpha, beta, gamma = parameters
    z = variates.poisson(count_key, alpha[None] * gamma[:, None])
    return z, variates.gamma(amount_key, cell_shape(alpha, z, lags)) / column_rate(beta, gamma, lags)[:, None]


def predict(
    key: PRNGKeyArray, parameters: Parameters, z: Cells, pool: Pool, lags: Lags
) -> Float[Array, "cell triangle"]:
    """The future payments, in currency. The first few of each row share the row's last counts, which come from `z`."""
    count_key, amount_key = jax.random.split(key)
    (alpha, beta, gamma), (columns, rows) = parameters, pool.future_cells
    fresh = variates.poisson(count_key, jnp.where(pool.future, alpha[rows] * gamma[columns], 0))
    shape = cell_shape(alpha, z.at[columns, rows].add(fresh, unique_indices=True), lags)[columns, rows]
    amounts = variates.gamma(amount_key, shape) / column_rate(beta, gamma, lags)[columns]
    return jnp.where(pool.future, pool.unit * jnp.exp(log(amounts) / pool.power), 0)


def column_means(parameters: Parameters, lags: Lags) -> Columns:
    """π_j = (1 + G_j)/r_j, so that E X_ij = α_i π_j."""
    return (1 + lags.trailing_sum(parameters.gamma)) / column_rate(parameters.beta, parameters.gamma, lags)


def correlations(gamma: Columns, lags: Lags) -> Float[Array, "lag dev triangle"]:
    """ρ between development j and the one l seasons on, for l = 1..p: the γ that they share over √((1 + 2G)(1 + 2G')).

    It is NaN where the later development lies beyond the grid.
    """
    spread = 1 + 2 * lags.trailing_sum(gamma)

    def at(lag: int) -> Columns:
        shared, later = Lags(lags.order - lag, lags.season).trailing_sum(gamma), lags.earlier(spread, -lag)
        return jnp.where(later > 0, shared / jnp.sqrt(spread * later), jnp.nan)

    return jnp.array([at(lag) for lag in range(1, lags.order + 1)]).reshape(lags.order, *gamma.shape)
