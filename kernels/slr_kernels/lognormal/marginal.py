"""The linear part of the log-normal model, integrated out.

    y_ij ~ N(μ + α_i + β_j, σ²)        μ ~ N(0, σ_μ²)        α_i ~ N(0, σ_α²)        β_j ~ N(0, σ_β²)

Given the levels r_i = μ + α_i the β_j are independent, so they are eliminated first. That leaves one
origin-by-origin matrix to factorise, the Schur complement. This is `numerics.two_way` for one σ, arranged for a
fast sweep: only its first derivatives are right.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from slr_kernels.backend.elimination import inverse_cholesky
from slr_kernels.backend.platform import product, stored, summed
from slr_kernels.backend.special import log
from slr_kernels.backend.two_way import Design, Effects


class Variances(NamedTuple):
    noise: Float[Array, ""]
    mu: Float[Array, ""]
    alpha: Float[Array, ""]
    beta: Float[Array, ""]


class _System(NamedTuple):
    """The posterior precision, times σ²."""

    unit: Float[Array, "origin origin"]
    """The inverse of the Cholesky factor of its Schur complement."""
    shrink: Float[Array, " dev"]
    """The variance of each β_j given the levels, over σ²."""


def log_marginal(y: Float[Array, "origin dev"], design: Design, variances: Variances) -> Float[Array, ""]:
    """ln ∫ p(y | μ, α, β) p(μ, α, β) dμ dα dβ, up to a constant.

    No derivative passes through the factorisation, which would be slow: the sum of squares is stationary at the
    posterior mode, and d ln|S| = tr(S⁻¹ dS).
    """
    system = _system(design, stop_gradient(variances))
    mode = stop_gradient(_solve(system, y, design, jnp.zeros(y.shape[0]), jnp.zeros(y.shape[1])))
    squares = jnp.stack([jnp.sum(part**2) for part in (design.known * (y - mode.mean), *mode)])

    ratios = variances.noise / jnp.stack(variances[1:])
    pivots = jnp.append(jnp.diag(system.unit) ** 2, jnp.where(design.free > 0, system.shrink, 1))
    log_determinant = _traces(system, design) @ (ratios - stop_gradient(ratios)) - summed(log(stored(pivots)), 0)

    origins, developments = len(y), design.free.sum()
    counts = jnp.stack([design.known.sum() - origins - developments, 1, origins - 1, developments])
    variance = stored(jnp.stack(variances))
    return -0.5 * (jnp.sum(squares / variance + counts * log(variance)) + log_determinant)


def effects(
    origin_noise: Array, development_noise: Array, y: Float[Array, "origin dev"], design: Design, variances: Variances
) -> Effects:
    """The effects that standard normal noise maps to: a draw from their posterior."""
    sigma = jnp.sqrt(variances.noise)
    return _solve(_system(design, variances), y, design, sigma * origin_noise, sigma * development_noise)


def _system(design: Design, variances: Variances) -> _System:
    known, first = design.known, design.first
    identity = jnp.eye(len(first))
    differences = identity - first[:, None] - first[None, :] + len(first) * jnp.outer(first, first)
    of_mu, of_alpha, of_beta = stored(variances.noise / jnp.stack(variances[1:]))
    prior = of_alpha * differences + of_mu * jnp.outer(first, first)
    shrink = design.free / (known.sum(axis=0) + of_beta)
    schur = identity * known.sum(axis=1)[:, None] + prior - product(known * shrink[None, :], known.T)
    return _System(inverse_cholesky(schur, unrolled=True), shrink)


def _traces(system: _System, design: Design) -> Float[Array, "3"]:
    """The posterior variances of μ, of all α and of all β, over σ²: the slopes of ln|S| in σ² over their priors'."""
    unit, shrink = system
    of_first = product(unit, design.first)
    of_levels = product(unit, design.known) * shrink[None, :]
    return jnp.stack(
        [jnp.sum(of_first**2), jnp.sum((unit - of_first[:, None]) ** 2), jnp.sum(shrink + (of_levels**2).sum(axis=0))]
    )


def _solve(system: _System, y: Array, design: Design, origin_noise: Array, development_noise: Array) -> Effects:
    observed = design.known * y
    column_sums = observed.sum(axis=0)
    row_sums = observed.sum(axis=1) - product(design.known, system.shrink * column_sums)
    level = product(product(system.unit, row_sums) + origin_noise, system.unit)
    beta = system.shrink * (column_sums - product(level, design.known)) + jnp.sqrt(system.shrink) * development_noise
    mu = level @ design.first
    return Effects(mu, level - mu, beta)
