"""Draws and exact moments of the future cells, given the parameters."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.numerics.platform import mapped, stored
from slr_kernels.tweedie.elementary import exp
from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.model import Cells, Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.variates import standard_tweedie

BLOCK = 400
"""Draws that are simulated together."""


@dataclass(frozen=True)
class Predict:
    """The kernel from an insurer's parameters, by (block, draw, ...), to its future cells and `reserve_moments`."""

    layout: Layout
    family: Family

    def __call__(self, key: PRNGKeyArray, inputs: tuple[Insurer, Parameters]) -> tuple[Array, Array]:
        data, draws = inputs

        def at(parameters: Parameters) -> Cells:
            return cells_at(
                self.layout, self.layout.future, Parameters(*(part.astype(float) for part in parameters)), data
            )

        def block(inputs: tuple[PRNGKeyArray, Parameters]) -> tuple[Array, Array]:
            cells = stored(jax.vmap(at)(inputs[1]))
            future = data.exposure[None] * draw_ratios(inputs[0], cells, data.power, self.family)
            return future.astype(jnp.float32), jax.vmap(reserve_moments, (0, None))(cells, data.exposure)

        return mapped(block, (jax.random.split(key, len(draws.shared)), draws))


def draw_ratios(key: PRNGKeyArray, cells: Cells, power: Array, family: Family) -> Float[Array, "draw line cell"]:
    """Y_n = u_n (S + T_n) − ξ_n."""
    lone = cells.log_size.shape[1] == 1
    log_sizes = cells.log_size if lone else jnp.concatenate([cells.log_size, cells.log_shock[:, None]], axis=1)
    # A cell's draws are made together, since they are alike in size and so take about as long as each other.
    rows = stored(log_sizes.reshape(len(log_sizes), -1).T)
    parts = mapped(
        lambda row: standard_tweedie(row[0], exp(row[1]), power, family), (jax.random.split(key, len(rows)), rows)
    )
    parts = stored(parts.T).reshape(log_sizes.shape)
    return exp(cells.log_unit) * (parts if lone else parts[:, :-1] + parts[:, -1:]) - cells.shift


def reserve_moments(cells: Cells, exposure: Float[Array, "line cell"]) -> Float[Array, "3 line"]:
    """The mean and sd of each line's reserve, and the sd of the insurer's total.

    E Y_n = u_n (λ_n + δ) − ξ_n      Var Y_n = u_n² (λ_n + δ)      Cov(Y_n, Y_m) = u_n u_m δ
    """
    unit, size, shock = exposure * exp(cells.log_unit), exp(cells.log_size), exp(cells.log_shock)
    mean = (unit * (size + shock) - exposure * cells.shift).sum(axis=1)
    variance = (unit**2 * (size + shock)).sum(axis=1)
    total_variance = (unit**2 * size).sum() + (unit.sum(axis=0) ** 2 * shock).sum()
    return jnp.stack([mean, jnp.sqrt(variance), jnp.full_like(mean, jnp.sqrt(total_variance))])
