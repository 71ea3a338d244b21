"""Drawing increments from the model, and the quantities that it reports."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from slr_kernels.dependent_gamma.model import (
    Cells,
    Columns,
    Grid,
    Lags,
    Parameters,
    cell_shape,
    column_rate,
    count_mean,
)
from slr_kernels.numerics import variates
from slr_kernels.numerics.keys import Key, split
from slr_kernels.numerics.special import log


class Outlook(NamedTuple):
    """The cells to predict. A future payment is unit × X^(1/power)."""

    future: Bool[Array, "cell lane"]
    unit: Cells
    power: Float[Array, " lane"]


def simulate(
    key: Key,
    parameters: Parameters,
    grid: Grid,
    shared: Cells | float = 0.0,
    wanted: Array | bool = True,
    gamma_variates: Callable[..., Cells] = variates.gamma,
) -> Cells:
    """Increments in the `wanted` cells of a grid, whose shapes have these `shared` counts from cells outside it."""
    count_key, amount_key = split(key)
    z = variates.poisson(count_key, jnp.where(wanted, count_mean(parameters, grid), 0))
    rate = grid.cells.of_developments(column_rate(parameters.beta, parameters.gamma, grid.lags))
    return gamma_variates(amount_key, cell_shape(parameters.alpha, z, grid) + shared) / rate


def predict(
    key: Key,
    parameters: Parameters,
    z: Cells,
    outlook: Outlook,
    past: Grid,
    future: Grid,
    gamma_variates: Callable[..., Cells] = variates.gamma,
) -> Cells:
    """The future payments, in currency. The first few of each row share the row's last counts, which come from `z`."""
    shared = sum(future.cells.earlier(z, distance, past.cells) for distance in past.lags.distances)
    amounts = simulate(key, parameters, future, shared, outlook.future, gamma_variates)
    return jnp.where(outlook.future, outlook.unit * jnp.exp(log(amounts) / outlook.power), 0)


def column_means(parameters: Parameters, lags: Lags) -> Columns:
    """π_j = (1 + G_j)/r_j, so that E X_ij = α_i π_j."""
    return (1 + lags.trailing_sum(parameters.gamma)) / column_rate(parameters.beta, parameters.gamma, lags)


def reported(parameters: Parameters, means: Columns, lags: Lags) -> dict[str, Array]:
    """The parameters with α*, π* and ρ. The `column_means` are zero in developments that a triangle does not have."""
    total = means.sum(axis=0)
    derived = {"alpha_star": parameters.alpha * total, "pi_star": means / total}
    return parameters._asdict() | derived | {"rho": correlations(parameters.gamma, lags)}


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
