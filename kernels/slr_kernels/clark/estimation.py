"""Clark's over-dispersed Poisson maximum likelihood.

    E[X_ij] = exposure_i · level_g(i) · (G(end_j) − G(start_ij))        Var[X_ij] = φ E[X_ij]

The LDF form has a level for each origin; the Cape Cod form has one, the expected loss ratio. Given the curve, a level
makes its group's fitted and actual totals agree, so only the curve's two parameters are searched for.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from slr_kernels.clark.curves import unpaid

LOWEST, HIGHEST = np.array([np.log(0.05), -7.0]), np.array([np.log(20.0), 30.0])
"""Bounds on a position. At −7, a thousandth of the ultimate has been paid by the last age."""
LEAST_SHARE = 1e-12
"""Added to each cell's share, since a negative cell would otherwise gain without limit from a mean of zero."""
_STARTS = np.array(
    [(np.log(omega), -omega * np.log(theta)) for omega in (0.4, 0.8, 1.5, 3) for theta in np.geomspace(0.003, 3, 8)]
)
_DAMPINGS = np.append(0, np.geomspace(1e-7, 10, 9))
_NEWTON_STEPS = 40


class Data(NamedTuple):
    """Amounts are shares of all that has been paid, and ages are shares of the last age."""

    amount: Float[Array, "origin dev"]
    """What was paid from `start` to the end of each development; zero where not observed."""
    observed: Float[Array, "origin dev"]
    start: Float[Array, "origin dev"]
    ages: Float[Array, " dev+2"]
    """Zero, the end of each development, and the age at which the curve is cut off."""
    origin_length: Float[Array, ""]
    exposure: Float[Array, " origin"]
    group: Float[Array, "origin group"]
    """1 where the origin takes the group's level. An origin in no group has no reserve."""
    weibull: Bool[Array, ""]
    """The choice of curve is data, so that every option shares one compiled program."""


class Estimate(NamedTuple):
    position: Float[Array, "2"]
    dispersion: Float[Array, ""]
    root: Float[Array, "2 2"]
    """R such that R Rᵀ is the position's covariance."""
    bounded: Bool[Array, "2"]
    """Which coordinates the search left at a bound."""


def ultimates(position: Array, data: Data) -> Float[Array, " origin"]:
    """Each origin's expected loss at an infinite age, with its level at the best value for this curve."""
    expected = (data.exposure * jnp.sum(data.observed * _shares(position, data), axis=1)) @ data.group
    level = data.amount.sum(axis=1) @ data.group / jnp.where(expected > 0, expected, 1)
    return data.exposure * (data.group @ level)


def fitted(position: Array, data: Data) -> Float[Array, "origin dev"]:
    """The mean of each observed amount, and 1 elsewhere."""
    return jnp.where(data.observed > 0, ultimates(position, data)[:, None] * _shares(position, data), 1)


def estimate(data: Data) -> Estimate:
    """The best curve, Pearson's φ, and the covariance φ I⁻¹ from the observed information of the profile."""

    def loss(position: Array) -> Array:
        return -jnp.sum(data.amount * jnp.log(fitted(position, data)))

    def best(candidates: Array) -> Array:
        candidates = jnp.clip(candidates, LOWEST[None, :], HIGHEST[None, :])
        return candidates[jnp.nanargmin(jax.vmap(loss)(candidates))]

    def newton(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        position = carry[0]
        information, slope = jax.jacfwd(lambda at: (jax.jacfwd(loss)(at),) * 2, has_aux=True)(position)
        free = ~(((position <= LOWEST) & (slope > 0)) | ((position >= HIGHEST) & (slope < 0)))
        curvature, directions = jnp.linalg.eigh(information * jnp.outer(free, free))
        moves = ((slope * free) @ directions)[None, :] / (jnp.abs(curvature)[None, :] + _DAMPINGS[:, None] + 1e-14)
        return best(jnp.vstack([position, position[None, :] - moves @ directions.T])), information

    position, information = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, (best(jnp.array(_STARTS)), jnp.eye(2)))
    mean = fitted(position, data)
    freedom = data.observed.sum() - data.group.any(axis=0).sum() - 2
    dispersion = jnp.maximum(jnp.sum(data.observed * (data.amount - mean) ** 2 / mean) / freedom, 1e-14)

    # A parameter at its bound, or a direction in which the likelihood is flat, is held fixed.
    bounded = (position <= LOWEST) | (position >= HIGHEST)
    curvature, directions = jnp.linalg.eigh(information * jnp.outer(~bounded, ~bounded))
    spread = jnp.where(curvature > 1e-9, jnp.sqrt(dispersion / curvature), 0)
    return Estimate(position, dispersion, directions * spread[None, :], bounded)


def _shares(position: Array, data: Data) -> Float[Array, "origin dev"]:
    before, after = (
        unpaid(position, age, data.origin_length, data.weibull) for age in (data.start, data.ages[None, 1:-1])
    )
    return before - after + LEAST_SHARE
