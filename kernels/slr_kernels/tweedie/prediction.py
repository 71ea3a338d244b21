"""Draws and exact moments of the future cells, given the parameters."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.model import Cells
from slr_kernels.tweedie.variates import standard_tweedie


def draw_ratios(
    key: PRNGKeyArray, cells: Cells, power: Array, family: Family, shocked: bool
) -> Float[Array, "line cell"]:
    """Y_n = u_n (S + T_n) − ξ_n."""
    log_sizes = jnp.concatenate([cells.log_size, cells.log_shock[None]]) if shocked else cells.log_size
    parts = standard_tweedie(key, jnp.exp(log_sizes), power, family)
    return jnp.exp(cells.log_unit) * (parts[:-1] + parts[-1] if shocked else parts) - cells.shift


def reserve_moments(cells: Cells, exposure: Float[Array, "line cell"]) -> Float[Array, "3 line"]:
    """The mean and sd of each line's reserve, and the sd of the insurer's total.

    E Y_n = u_n (λ_n + δ) − ξ_n      Var Y_n = u_n² (λ_n + δ)      Cov(Y_n, Y_m) = u_n u_m δ
    """
    unit, size, shock = exposure * jnp.exp(cells.log_unit), jnp.exp(cells.log_size), jnp.exp(cells.log_shock)
    mean = (unit * (size + shock) - exposure * cells.shift).sum(axis=1)
    variance = (unit**2 * (size + shock)).sum(axis=1)
    total_variance = (unit**2 * size).sum() + (unit.sum(axis=0) ** 2 * shock).sum()
    return jnp.stack([mean, jnp.sqrt(variance), jnp.full_like(mean, jnp.sqrt(total_variance))])
