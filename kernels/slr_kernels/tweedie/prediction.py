"""Draws and exact moments of the future cells, given the parameters."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.model import Cells, Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.variates import standard_tweedie

BLOCK = 20
"""Draws that are simulated together."""


@dataclass(frozen=True)
class Predict:
    """The kernel from an insurer's parameters, by (block, draw, ...), to its future cells and `reserve_moments`."""

    layout: Layout
    family: Family

    def __call__(self, key: PRNGKeyArray, inputs: tuple[Insurer, Parameters]) -> tuple[Array, Array]:
        data, draws = inputs

        def one(key: PRNGKeyArray, parameters: Parameters) -> tuple[Array, Array]:
            cells = cells_at(
                self.layout, self.layout.future, Parameters(*(part.astype(float) for part in parameters)), data
            )
            future = data.exposure * draw_ratios(key, cells, data.power, self.family)
            return future.astype(jnp.float32), reserve_moments(cells, data.exposure)

        return jax.lax.map(lambda block: jax.vmap(one)(*block), (jax.random.split(key, draws.shared.shape[:2]), draws))


def draw_ratios(key: PRNGKeyArray, cells: Cells, power: Array, family: Family) -> Float[Array, "line cell"]:
    """Y_n = u_n (S + T_n) − ξ_n."""
    lone = len(cells.log_size) == 1
    log_sizes = cells.log_size if lone else jnp.concatenate([cells.log_size, cells.log_shock[None]])
    parts = standard_tweedie(key, jnp.exp(log_sizes), power, family)
    return jnp.exp(cells.log_unit) * (parts if lone else parts[:-1] + parts[-1]) - cells.shift


def reserve_moments(cells: Cells, exposure: Float[Array, "line cell"]) -> Float[Array, "3 line"]:
    """The mean and sd of each line's reserve, and the sd of the insurer's total.

    E Y_n = u_n (λ_n + δ) − ξ_n      Var Y_n = u_n² (λ_n + δ)      Cov(Y_n, Y_m) = u_n u_m δ
    """
    unit, size, shock = exposure * jnp.exp(cells.log_unit), jnp.exp(cells.log_size), jnp.exp(cells.log_shock)
    mean = (unit * (size + shock) - exposure * cells.shift).sum(axis=1)
    variance = (unit**2 * (size + shock)).sum(axis=1)
    total_variance = (unit**2 * size).sum() + (unit.sum(axis=0) ** 2 * shock).sum()
    return jnp.stack([mean, jnp.sqrt(variance), jnp.full_like(mean, jnp.sqrt(total_variance))])
