"""The posterior of δ and the four variances, with μ, α and β integrated out. The tests hold it to `model`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log, log1p, softplus
from slr_kernels.backend.variates import normal
from slr_kernels.lognormal import marginal
from slr_kernels.lognormal.data import Data, Gamma
from slr_kernels.lognormal.marginal import Variances
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import flattened

SITES = ("log_excess", "log_variance", "log_mu_variance", "log_alpha_variance", "log_beta_variance")
"""ln(δ/c − 1), and the logarithms of the variances."""
LEAST_VARIANCE = 1e-8
"""Without a floor under σ², a triangle that the model fits exactly has no proper posterior."""


def log_shift_prior(u: Array, index: Gamma) -> Array:
    """The density of u = ln(δ/c − 1). With a ~ Ga(k, b), t = ln(δ/c) has density ∝ (b + t)^−(k + 1)."""
    t = softplus(u)
    return u - t - (index.shape + 1) * log(index.rate + t)


def log_noise_prior(variance: Array, nu: Gamma, lambda_rate: Array | float, m: int = 2) -> Array:
    """The density of ln σ².

    With λ ~ Ga(m, r) it is ∝ σ^2m ν (ν + 1) ... (ν + m − 1) e^−(ν + m)L, where L = ln(1 + r σ²). If that product is
    Σ c_j ν^j, then over ν ~ Ga(k, b) it is

        σ^2m e^−mL (b + L)^−(k + m) Σ c_j (k + 1) ... (k + j − 1) (b + L)^(m − j)
    """
    spread = log1p(lambda_rate * variance)
    rate = nu.rate + spread
    coefficients = np.polynomial.polynomial.polyfromroots(-np.arange(m)).tolist()
    total = coefficients[1]
    rising: Array | float = 1.0
    for j in range(2, m + 1):
        rising = rising * (nu.shape + (j - 1))
        total = total * rate + coefficients[j] * rising
    return m * (log(variance) - spread) - (nu.shape + m) * log(rate) + log(total)


def log_variance_prior(log_variance: Array, precision: Gamma) -> Array:
    """The density of the logarithm of a variance whose inverse is gamma."""
    return -precision.shape * log_variance - precision.rate * jnp.exp(-log_variance)


def parameters(position: Float[Array, "5"], data: Data) -> tuple[Array, Float[Array, "origin dev"], Variances]:
    """δ, ln(X + δ) and the variances. A position holds the `SITES`."""
    excess = data.least_shift * jnp.exp(position[0])
    # In this order the smallest cell keeps its digits as δ nears c.
    y = stored(log(data.increments + data.least_shift + stored(excess)))
    noise, *others = stored(jnp.exp(position[1:]))
    return data.least_shift + excess, y, Variances(LEAST_VARIANCE + noise, *others)


def initial(key: PRNGKeyArray) -> Values:
    return dict(zip(SITES, jnp.array([0.0, 0.0, 2.0, -1.0, 0.0]) + 0.5 * normal(key, (5,)), strict=True))


def log_density(lambda_shape: int, values: Values, data: Data) -> Float[Array, ""]:
    position, priors = flattened(values, SITES), data.priors
    _, y, variances = parameters(position, data)
    log_prior = (
        log_shift_prior(position[0], priors.pareto)
        + log_noise_prior(variances.noise, priors.nu, priors.lambda_rate, lambda_shape)
        + (position[1] - log(variances.noise))
        + log_variance_prior(position[2], priors.mu_precision)
        + jnp.sum(log_variance_prior(position[3:], priors.effect_precision))
    )
    return log_prior - jnp.sum(data.design.known * y) + marginal.log_marginal(y, data.design, variances)
