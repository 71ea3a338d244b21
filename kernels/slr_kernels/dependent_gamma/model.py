"""The dependent gamma model of Nieto-Barajas and Targino."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float
from numpyro.distributions import Exponential

from slr_kernels.dependent_gamma.data import IDLE_PRIOR, Lags, Parameters
from slr_kernels.dependent_gamma.prediction import column_means, derived
from slr_kernels.distributions import Gamma, Poisson, cell_effect

Square = Float[Array, "origin dev"]
Mask = Bool[Array, "origin dev"]
Hyperprior = Float[Array, "2 2 row"]
"""For each row's shape and then its rate: the shape and rate of their gamma priors."""


def dependent_gamma(
    x: Square,
    known: Mask,
    censored: Mask,
    past: Mask,
    future: Mask,
    weight: Float[Array, " origin"],
    unit: Float[Array, " origin"],
    hyperpriors: Mapping[str, Hyperprior],
    order: int | None = 1,
    season: int = 1,
    power: float = 1.0,
) -> Square:
    """For X_ij = (increment / unit)^power of origin i in development j, with lags l = 0, season, ..., order × season:

        Z_ij ~ Po(α_i γ_j)        X_ij | Z ~ Ga(α_i + Σ_l Z_i,j−l, β_j + Σ_l γ_j−l)

    Each α_i / weight_i, β_j and γ_j is gamma across a pool of triangles. A `censored` cell is known only to lie below
    its x. With no order, every γ is zero. Returns a draw of every increment, given the counts of the past.
    """
    has_origin, has_development = (past | future).any(axis=1), (past | future).any(axis=0)
    alpha = _exchangeable("alpha", hyperpriors["alpha"], has_origin, weight)
    beta = _exchangeable("beta", hyperpriors["beta"], has_development)
    if order is None:
        gamma, z = numpyro.deterministic("gamma", jnp.zeros_like(beta)), jnp.zeros(x.shape)
    else:
        gamma = _exchangeable("gamma", hyperpriors["gamma"], has_development)
        # A count outside the past is a spare Po(1).
        z = past * numpyro.sample("z", Poisson(jnp.where(past, jnp.outer(alpha, gamma), 1)))

    lags, developments = Lags.of(order, season), np.arange(len(beta))
    over_lags = np.isin(developments - developments[:, None], [0, *lags.distances])
    shape, rate = alpha[:, None] + z @ over_lags, (beta + gamma @ over_lags) * jnp.exp(-power * cell_effect(x.shape))
    numpyro.sample("cells", Gamma(shape, rate).mask(known & ~censored), obs=x)
    _observe_below(x, shape, rate, censored)

    parameters = Parameters(alpha, beta, gamma)
    for name, value in derived(parameters, has_development * column_means(parameters, lags), lags).items():
        numpyro.deterministic(name, value.T)

    later = Poisson(jnp.where(future, jnp.outer(alpha, gamma), 0)).sample(numpyro.prng_key())
    return unit[:, None] * Gamma(shape + later @ over_lags, rate).sample(numpyro.prng_key()) ** (1 / power)


def _exchangeable(name: str, hyperprior: Hyperprior, present: Array, weight: Array | float = 1.0) -> Array:
    """θ / weight ~ Ga(a, b), where the pool shares a and b. One that this triangle lacks has a prior apart."""
    a = numpyro.sample(f"{name}_shape", Gamma(*hyperprior[0]), infer={"shared": True})
    b = numpyro.sample(f"{name}_rate", Gamma(*hyperprior[1]), infer={"shared": True})
    return numpyro.sample(name, Gamma(jnp.where(present, a, IDLE_PRIOR), jnp.where(present, b, IDLE_PRIOR) / weight))


def _observe_below(c: Square, shape: Square, rate: Array, censored: Mask) -> None:
    """X = c exp(−depth / shape), since X itself would underflow. Over the depth, these terms integrate to P(X < c)."""
    depth = numpyro.sample("depth", Exponential().expand(c.shape))
    terms = shape * jnp.log(rate * c) - rate * c * jnp.exp(-depth / shape) - gammaln(shape + 1)
    numpyro.factor("censored", jnp.where(censored, terms, 0))
