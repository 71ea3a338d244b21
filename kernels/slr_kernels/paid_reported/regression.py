"""One hierarchical regression over the cells of a pool of companies.

For company c, and a cell in development j and calendar period t,

    y = Σ_k θ_jk G_k + m (λ_t + a_cj + b_ct) + σ_c g_j d ε

where G are the predictors, m = Σ_k w_k G_k is a pilot estimate, d = (Σ_k w_k |G_k| + floor)^¾, and ε is `noise`.
θ and λ belong to the line and are jointly normal. A company's a and b are stationary AR(1) series.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


class Prior(NamedTuple):
    mix: Float[Array, " predictor"]
    """The pilot's weights w."""
    line_mean: Float[Array, " coefficient"]
    """Of θ, development by development, and then λ."""
    line_precision: Float[Array, "coefficient coefficient"]
    pattern_precision: Float[Array, "dev dev"]
    """Of a company's a. It is tridiagonal."""
    drift_precision: Float[Array, "period period"]
    """Of a company's b over `drift_sd`. It is tridiagonal."""
    drift_per_noise: Float[Array, ""]
    drift_limit: Float[Array, ""]


class Regression(NamedTuple):
    response: Float[Array, "cell company"]
    predictors: Float[Array, "predictor cell company"]
    pilot: Float[Array, "cell company"]
    inverse_spread: Float[Array, "cell company"]
    """1/d, or zero where the cell is not observed."""
    development: Float[Array, "cell dev"]
    """One where a cell is in a development. On a CPU, products with these are faster than gathers and scatters."""
    period: Float[Array, "cell period"]
    present: Float[Array, " company"]
    """One, or zero for padding."""
    prior: Prior


class Effects(NamedTuple):
    slopes: Float[Array, "dev predictor"]
    """θ."""
    calendar: Float[Array, " period"]
    """λ."""
    pattern: Float[Array, "dev company"]
    """a."""
    drift: Float[Array, "period company"]
    """b."""


class Scales(NamedTuple):
    """Logarithms of the scales of the noise."""

    line: Float[Array, ""]
    """The centre of the companies' σ."""
    company: Float[Array, " company"]
    """σ."""
    development: Float[Array, " dev"]
    """g."""


def weighted(weights: Array, predictors: Iterable[Array]) -> Array:
    """Σ_k weights_k G_k, written out so that it fuses with its neighbours."""
    first, *others = (weight * predictor for weight, predictor in zip(weights, predictors, strict=True))
    return sum(others, first)


def spread(size: Any) -> Any:
    """d = size^¾, which puts the variance midway between the over-dispersed Poisson's and the gamma's."""
    return (size * size**0.5) ** 0.5


def line_fit(effects: Effects, data: Regression) -> Float[Array, "cell company"]:
    """Σ_k (θ_jk + w_k λ_t) G_k."""
    slopes = data.development @ effects.slopes + (data.period @ effects.calendar)[:, None] * data.prior.mix
    return weighted(slopes.T[:, :, None], data.predictors)


def company_fit(effects: Effects, data: Regression) -> Float[Array, "cell company"]:
    """m (a_cj + b_ct)."""
    return data.pilot * (data.development @ effects.pattern + data.period @ effects.drift)


def inverse_sd(scales: Scales, data: Regression) -> Float[Array, "cell company"]:
    """1 / (σ_c g_j d), or zero where the cell is not observed."""
    return data.inverse_spread * jnp.exp(-scales.company) * (data.development @ jnp.exp(-scales.development))[:, None]


def drift_sd(log_noise: Float[Array, " company"], prior: Prior) -> Float[Array, " company"]:
    """A company's practice drifts in proportion to its noise, levelling off at a limit."""
    return lax.rsqrt(jnp.exp(-2 * log_noise) / prior.drift_per_noise**2 + 1 / prior.drift_limit**2)
