"""De Alba's three-parameter log-normal model, as a target for HMC on δ and four variances.

    ln(X_ij + δ) ~ N(μ + α_i + β_j, σ²)        δ ~ Pareto(a, c)        1/σ² ~ Ga(ν, λ)

μ, α and β are integrated out in `marginal`; a, ν and λ, which have gamma priors, are integrated out here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.lognormal import marginal
from slr_kernels.lognormal.marginal import Variances
from slr_kernels.mcmc.hmc import Hmc, HmcState
from slr_kernels.mcmc.loop import Draw
from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import log, log1p, softplus
from slr_kernels.numerics.two_way import Design
from slr_kernels.numerics.variates import normal

LEAST_VARIANCE = 1e-8
"""Without a floor under σ², a triangle that the model fits exactly has no proper posterior."""


class Gamma(NamedTuple):
    shape: Float[Array, ""] | float
    rate: Float[Array, ""] | float


class Priors(NamedTuple):
    pareto: Gamma
    """The Pareto index a."""
    nu: Gamma
    lambda_rate: Float[Array, ""] | float
    """λ ~ Ga(m, this), where m is a whole number that the program is compiled for."""
    mu_precision: Gamma
    effect_precision: Gamma
    """The precision of the α, and that of the β."""


class Data(NamedTuple):
    increments: Float[Array, "origin dev"]
    """In the unit that the priors refer to, and zero where unknown."""
    design: Design
    least_shift: Float[Array, ""]
    """c."""
    unit: Float[Array, " cell"]
    """That unit in the user's currency, and zero for a future cell that has no reserve."""
    priors: Priors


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
    """δ, ln(X + δ) and the variances. A position holds ln(δ/c − 1) and the logarithms of the variances."""
    excess = data.least_shift * jnp.exp(position[0])
    # In this order the smallest cell keeps its digits as δ nears c.
    y = stored(log(data.increments + data.least_shift + stored(excess)))
    noise, *others = stored(jnp.exp(position[1:]))
    return data.least_shift + excess, y, Variances(LEAST_VARIANCE + noise, *others)


@dataclass(frozen=True)
class Posterior:
    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    lambda_shape: int = 2

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, "5"]:
        return jnp.array([0.0, 0.0, 2.0, -1.0, 0.0]) + 0.5 * normal(key, (5,))

    def log_density(self, position: Float[Array, "5"], data: Data) -> Float[Array, ""]:
        _, y, variances = parameters(position, data)
        jacobian = -jnp.sum(data.design.known * y)
        prior = self.log_prior(position, variances, data.priors)
        return prior + jacobian + marginal.log_marginal(y, data.design, variances)

    def log_prior(self, position: Float[Array, "5"], variances: Variances, priors: Priors) -> Float[Array, ""]:
        return (
            log_shift_prior(position[0], priors.pareto)
            + log_noise_prior(variances.noise, priors.nu, priors.lambda_rate, self.lambda_shape)
            + (position[1] - log(variances.noise))
            + log_variance_prior(position[2], priors.mu_precision)
            + jnp.sum(log_variance_prior(position[3:], priors.effect_precision))
        )

    def record(self, key: PRNGKeyArray, position: Float[Array, "5"], data: Data) -> Draw:
        origin_key, development_key, cell_key = jax.random.split(key, 3)
        delta, y, variances = parameters(position, data)
        noise = normal(origin_key, y.shape[:1]), normal(development_key, y.shape[1:])
        effects = marginal.effects(*stored(noise), y, data.design, variances)
        origin, development = np.unravel_index(np.array(self.cells, int), y.shape)
        mean = effects.mu + effects.alpha[origin] + effects.beta[development]
        sigma = stored(jnp.sqrt(variances.noise))
        increments = jnp.exp(mean + sigma * normal(cell_key, mean.shape)) - delta
        return {
            "future": jnp.where(data.unit > 0, data.unit * increments, 0),
            "monitored": position,
            "delta": delta,
            "sigma": sigma,
            **effects._asdict(),
        }


@dataclass(frozen=True)
class LogNormalSampler(Hmc[Data]):
    steps: int = 3

    def init(self, key: PRNGKeyArray, data: Data) -> HmcState:
        return HmcState.starting_at(self.target.initial(key, data), 0.3)
