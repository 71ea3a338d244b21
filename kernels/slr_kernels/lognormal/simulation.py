"""Parameters from the prior, and cells given parameters."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from slr_kernels.lognormal.posterior import Gamma, Priors
from slr_kernels.numerics.two_way import Design, Effects


def prior(key: PRNGKeyArray, design: Design, bound: ArrayLike, priors: Priors, lambda_shape: int) -> dict[str, Array]:
    """`bound` is the Pareto prior's c."""
    keys = iter(jax.random.split(key, 6))
    hyperpriors = priors.pareto, priors.nu, Gamma(lambda_shape, priors.lambda_rate)
    precisions = priors.mu_precision, priors.effect_precision, priors.effect_precision
    shapes, rates = jnp.array([*hyperpriors, *precisions], float).T
    index, nu, rate, of_mu, of_alpha, of_beta = jax.random.gamma(next(keys), shapes) / rates

    def effect(present: Array, precision: Array) -> Array:
        return present * jax.random.normal(next(keys), present.shape) / jnp.sqrt(precision)

    return {
        "delta": jax.random.pareto(next(keys), index) * bound,
        "mu": effect(jnp.ones(()), of_mu),
        "alpha": effect(1 - design.first, of_alpha),
        "beta": effect(design.free, of_beta),
        "sigma": jnp.sqrt(rate / jax.random.gamma(next(keys), nu)),
    }


def square(key: PRNGKeyArray, parameters: Mapping[str, Array]) -> Float[Array, "origin dev"]:
    """Increments, which are NaN if σ is negative."""
    mean, sigma = Effects(*(parameters[name] for name in Effects._fields)).mean, parameters["sigma"]
    shifted = jnp.exp(mean + sigma * jax.random.normal(key, mean.shape))
    return jnp.where(sigma >= 0, shifted - parameters["delta"], jnp.nan)
