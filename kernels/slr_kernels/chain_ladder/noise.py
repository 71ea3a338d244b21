"""Process error whose variance is in proportion to the mean: Var X = φ |E X|.

A negative mean gives the mirror image of the law at its size, and a dispersion of zero gives the mean itself.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.backend import variates
from slr_kernels.backend.special import log1p
from slr_kernels.chain_ladder.development import ratio

Noise = Callable[[PRNGKeyArray, Array, Array], Array]

CERTAIN = 1e18
"""Above this many units of dispersion the noise is lost in rounding, and a rejection test would be too."""


def gamma(key: PRNGKeyArray, mean: Array, dispersion: Array) -> Array:
    """φ Gamma(|μ| / φ), with the sign of μ."""
    return in_units_of_dispersion(variates.gamma, key, mean, dispersion)


def poisson(key: PRNGKeyArray, mean: Array, dispersion: Array) -> Array:
    """φ Poisson(|μ| / φ), with the sign of μ."""
    return in_units_of_dispersion(variates.poisson, key, mean, dispersion)


def lognormal(key: PRNGKeyArray, mean: Array, dispersion: Array) -> Array:
    """A chain of these falls ever faster once it is small beside φ, so φ / |μ| is capped before it can overflow.

    The variance that the cap takes away is less than φ² / CERTAIN.
    """
    log_variance = log1p(jnp.minimum(ratio(dispersion, jnp.abs(mean)), CERTAIN))
    return mean * jnp.exp(jnp.sqrt(log_variance) * variates.normal(key, mean.shape) - log_variance / 2)


def normal(key: PRNGKeyArray, mean: Array, dispersion: Array) -> Array:
    return mean + jnp.sqrt(dispersion * jnp.abs(mean)) * variates.normal(key, mean.shape)


def in_units_of_dispersion(
    variate: Callable[[PRNGKeyArray, Array], Array], key: PRNGKeyArray, mean: Array, dispersion: Array
) -> Array:
    """φ × variate(|μ| / φ), for a variate whose mean and variance both equal its parameter."""
    certain = jnp.abs(mean) >= CERTAIN * dispersion
    units = jnp.where(certain, 1.0, jnp.abs(mean) * ratio(1.0, dispersion))
    return jnp.where(certain, mean, jnp.sign(mean) * dispersion * variate(key, units))
