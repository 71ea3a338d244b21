"""The linear part of the changing settlement rate model, integrated out with no matrix to factorise.

    y_ij ~ N(r_i + s_i β_j, v_j)        β_n = 0

Each origin is known from its first development to some last one, k. Weight development j by 1/v_j, and let M_ij and
t_j be the weighted means of y_i and of β over developments 1 to j, and W_j their total weight. Then

    y_ij − M_i,j−1 ~ N(s_i d_j, v_j + 1/W_j−1)        d_j = β_j − t_j−1
    M_ik           ~ N(r_i + s_i t_k, 1/W_k)

are all independent. Under a flat prior each d_j is therefore a regression through the origin, of its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.backend.platform import product
from slr_kernels.backend.special import log
from slr_kernels.csr.data import last


class Effects(NamedTuple):
    origin: Float[Array, " origin"]
    """r_i, which is logelr + α_i."""
    development: Float[Array, " dev"]
    """β_j."""


class Regressions(NamedTuple):
    """One regression for each development after the first."""

    slope: Float[Array, " dev-1"]
    leverage: Float[Array, " dev-1"]
    """Σ s_i²."""
    variance: Float[Array, " dev-1"]
    squares: Float[Array, " dev-1"]
    """The residual sum of squares."""


def log_marginal(
    y: Float[Array, "origin dev"], reached: Float[Array, "origin dev"], speed: Array, variance: Array
) -> Float[Array, ""]:
    """ln ∫ p(y | r, β) dr dβ, up to a constant. `reached` is 1 on each origin's developments to date, else 0."""
    fit = _regressions(y, reached, speed, variance)
    freedom = jnp.maximum(reached.sum(axis=0)[1:] - 1, 0)
    return -0.5 * jnp.sum(freedom * log(fit.variance) + log(fit.leverage) + fit.squares / fit.variance)


def effects(
    noise: Effects, y: Float[Array, "origin dev"], reached: Float[Array, "origin dev"], speed: Array, variance: Array
) -> Effects:
    """The effects that standard normal `noise` maps to: a draw from their posterior under a flat prior."""
    fit = _regressions(y, reached, speed, variance)
    d = jnp.pad(fit.slope + noise.development[1:] * jnp.sqrt(fit.variance / fit.leverage), (1, 0))
    weight = 1 / variance
    step = d * weight / jnp.cumsum(weight)
    beta = d + jnp.cumsum(step) - step
    seen = reached.max(axis=0)
    beta = seen * (beta - beta @ last(seen))

    cell_weight = reached * weight[None, :]
    total = jnp.where(reached[:, 0] > 0, cell_weight.sum(axis=1), 1)
    level = jnp.sum(cell_weight * (y - speed[:, None] * beta[None, :]), axis=1) / total
    return Effects(reached[:, 0] * (level + noise.origin * jax.lax.rsqrt(total)), beta)


def _regressions(y: Array, reached: Array, speed: Array, variance: Array) -> Regressions:
    weight = 1 / variance
    earlier = jnp.asarray(np.triu(np.ones((len(weight), len(weight))), 1)[:, 1:])
    spread = 1 / product(weight, earlier)
    contrast = reached[:, 1:] * (y[:, 1:] - product(y * weight[None, :], earlier) * spread[None, :])
    leverage = product(speed**2, reached[:, 1:]) + (1 - reached.max(axis=0)[1:])
    moment = product(speed, contrast)
    squares = jnp.sum(contrast**2, axis=0) - moment**2 / leverage
    return Regressions(moment / leverage, leverage, variance[1:] + spread, squares)
