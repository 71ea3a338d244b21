"""Parameters from the prior, and whole squares given parameters."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.csr import conjugate, prediction
from slr_kernels.csr.contrasts import Effects, last
from slr_kernels.csr.model import Data, Parameters, Priors, counted, named

_GRID = 2048


def prior(key: PRNGKeyArray, data: Data, priors: Priors) -> dict[str, Array]:
    step_key, gamma_key, origin_key, development_key = jax.random.split(key, 4)
    steps = tilted_steps(step_key, counted(data), data.tilt, *priors.steps)
    gamma = priors.gamma.mean + priors.gamma.sd * jax.random.normal(gamma_key)
    (_, first, free), means = conjugate.design(data), conjugate.prior_means(data, priors)
    scores = jax.random.normal(origin_key, first.shape)
    origin = means.origin + priors.logelr.sd * (scores @ first) + priors.alpha.sd * (1 - first) * scores
    development = means.development + priors.beta.sd * free * jax.random.normal(development_key, free.shape)
    return named(Parameters.of(steps, gamma, data), Effects(origin, development), data)


def tilted_steps(key: PRNGKeyArray, present: Array, tilt: Array, low: float, high: float) -> Float[Array, " dev"]:
    """The n `present` a_j, with density ∝ (Σ a)^−tilt on their range.

    Since s^−τ ∝ ∫ λ^(τ − 1) e^−λs dλ, they are independent truncated exponentials given a rate λ with density

        ∝ λ^(τ − 1) (∫ e^−λa da)^n

    ln λ is drawn on a fine grid. The first point stands for all smaller rates, at which the a_j are uniform.
    """
    rate_key, step_key = jax.random.split(key)
    log_rates, spacing = np.linspace(np.log(1e-8 / high), np.log(100 / low), _GRID, retstep=True)
    rates = np.exp(log_rates)
    log_integral = np.log(-np.expm1(-rates * (high - low))) - rates * low - log_rates
    widths = jnp.full(_GRID, spacing).at[0].set(spacing / 2 + 1 / jnp.maximum(tilt, 1e-30))
    weights = jax.nn.softmax(tilt * log_rates + present.sum() * log_integral + jnp.log(widths))
    rate = jax.random.choice(rate_key, jnp.asarray(rates), p=weights)
    share = jax.random.uniform(step_key, present.shape)
    return present * (low - jnp.log1p(share * jnp.expm1(-rate * (high - low))) / rate)


def square(key: PRNGKeyArray, parameters: Mapping[str, Array], data: Data) -> Float[Array, "origin dev"]:
    """Increments: independent cumulatives where the likelihood has them, and from there the paths of a forecast.

    It is NaN where the model has no cell, and throughout if σ rises or is negative, or γ is not below 1.
    """
    past_key, future_key = jax.random.split(key)
    sigma = parameters["sigma"]
    # Squares are not subtracted, since a fused multiply-add could leave equal ones a negative difference.
    following = jnp.append(sigma[1:], 0)
    at = Parameters.of((sigma - following) * (sigma + following), parameters["gamma"], data)
    effects = Effects(parameters["logelr"] + parameters["alpha"], parameters["beta"])
    y = at.mean(effects) + sigma * jax.random.normal(past_key, data.y.shape)
    cumulative = data.premium[:, None] * jnp.exp(y)
    drawn = data._replace(y=y, paid=jnp.sum(jnp.where(last(data.reached) > 0, cumulative, 0), axis=1))
    future = prediction.increments(future_key, at, effects, drawn)
    increments = jnp.where(data.reached > 0, jnp.diff(cumulative, axis=1, prepend=0.0), future)
    modelled = jnp.outer(data.reached[:, 0], data.reached.max(axis=0)) > 0
    return jnp.where(modelled & jnp.all(sigma >= following) & (at.gamma < 1), increments, jnp.nan)
