"""A fit's draws of the future cells, and the quantities that it reports."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend import variates
from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.special import log
from slr_kernels.dependent_gamma.data import Cells, Columns, Grid, Lags, Outlook, Parameters
from slr_kernels.dependent_gamma.fast.density import cell_shape, column_rate, count_mean


def predict(key: Key, parameters: Parameters, z: Cells, outlook: Outlook, past: Grid, future: Grid) -> Cells:
    """The future payments, in currency. The first few of each row share the row's last counts, which come from `z`."""
    count_key, amount_key = split(key)
    counts = variates.poisson(count_key, jnp.where(outlook.future, count_mean(parameters, future), 0))
    shared = sum(future.cells.earlier(z, distance, past.cells) for distance in past.lags.distances)
    rate = future.cells.of_developments(column_rate(parameters.beta, parameters.gamma, future.lags))
    amounts = variates.gamma(amount_key, cell_shape(parameters.alpha, counts, future) + shared) / rate
    return jnp.where(outlook.future, outlook.unit * jnp.exp(log(amounts) / outlook.power), 0)


def column_means(parameters: Parameters, lags: Lags) -> Columns:
    """π_j = (1 + G_j)/r_j, so that E X_ij = α_i π_j."""
    return (1 + lags.trailing_sum(parameters.gamma)) / column_rate(parameters.beta, parameters.gamma, lags)


def derived(parameters: Parameters, means: Columns, lags: Lags) -> dict[str, Array]:
    """α*, π* and ρ. The `column_means` are zero in developments that a triangle does not have."""
    total = means.sum(axis=0)
    return {
        "alpha_star": parameters.alpha * total,
        "pi_star": means / total,
        "rho": correlations(parameters.gamma, lags),
    }


def correlations(gamma: Columns, lags: Lags) -> Float[Array, "lag dev lane"]:
    """ρ between development j and the one l seasons on, for l = 1..p: the γ that they share over √((1 + 2G)(1 + 2G')).

    It is NaN where the later development lies beyond the grid.
    """
    spread = 1 + 2 * lags.trailing_sum(gamma)

    def at(lag: int) -> Columns:
        shared = Lags(lags.order - lag, lags.season).trailing_sum(gamma)
        later = lags.earlier(spread, -lag * lags.season)
        return jnp.where(later > 0, shared / jnp.sqrt(spread * jnp.maximum(later, 0.5)), jnp.nan)

    return jnp.array([at(lag) for lag in range(1, lags.order + 1)]).reshape(lags.order, *gamma.shape)
