"""The Tweedie log density, at a fixed cost for each value.

With the index j = y^(2−p)/φ and the half deviance D,

    ln f(y; μ, φ) = ½ ln(j/2π) − ln y − D(y, μ)/φ + c_p(ln j)

The first three terms are the saddle-point approximation and hold everything that is large. The remainder c_p is a
function of one variable that vanishes as the dispersion does, so tails and small dispersions lose no digits.
"""

import math

import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike

from slr_kernels.backend.special import lgamma, log
from slr_kernels.tweedie_family.family import Family, family_of, half_deviance

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_TERMS = 64
_ASYMPTOTIC_FROM = 2e4
_GAMMA_IN_FLOAT32_FROM = 16.0
"""From here the asymptote is within 1e-6, and the log-gamma terms would lose more than that."""
# A sum of smooth terms of this width, in strides, equals their integral to 1e-12, and _TERMS strides cover its tails.
_WIDEST = 3.7
_NEGLIGIBLE_EXPONENT = 50.0


def log_density(
    y: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike, family: Family | None = None
) -> Array:
    """ln f(y; μ, φ), which at y = 0 is the log probability of zero. A traced power needs its `family`.

    At p = 1 it is the Poisson mass of y/φ over φ, continued between the lattice points by the gamma function.
    """
    family = family or family_of(power)
    y, mean, dispersion = (jnp.asarray(value, float) for value in (y, mean, dispersion))
    exponent = -half_deviance(y, mean, power, family) / dispersion
    if family == "normal":
        return exponent - 0.5 * log(dispersion) - HALF_LOG_2PI
    log_y = log(jnp.where(y > 0, y, 1.0))
    log_index = (2 - power) * log_y - log(dispersion)
    positive = exponent + 0.5 * log_index - HALF_LOG_2PI - log_y + remainder(log_index, power, family)
    return jnp.where(y > 0, positive, jnp.where(y == 0, exponent, jnp.where(y < 0, -jnp.inf, jnp.nan)))


def remainder(log_index: Array, power: ArrayLike, family: Family) -> Array:
    """c_p(ln j), which for a large index is p (p − 3) / 24 j."""
    p = jnp.asarray(power, float)
    # Just above p = 1 the density keeps the ripples of the Poisson lattice until j (p − 1) is large.
    least = _GAMMA_IN_FLOAT32_FROM if family == "gamma" and log_index.dtype == jnp.float32 else _ASYMPTOTIC_FROM
    limit = log(jnp.maximum(least, 2 / (p - 1)) if family == "compound" else least)
    near, far = jnp.minimum(log_index, limit), jnp.maximum(log_index, limit)
    peak = {"compound": _compound_peak, "stable": _stable_peak}.get(family, _stirling_peak)
    return jnp.where(log_index < limit, peak(near, p) - 0.5 * near + HALF_LOG_2PI, p * (p - 3) / 24 * jnp.exp(-far))


def _stirling_peak(log_index: Array, _: Array) -> Array:
    """ln(y f(y; y, φ)), which is j^j e^(−j) / Γ(j) at both p = 1 and p = 2. The two below give it for other powers."""
    index = jnp.exp(log_index)
    return index * (log_index - 1) + log_index - lgamma(index + 1)


def _compound_peak(log_index: Array, p: Array) -> Array:
    """The sum over the number n of gamma jumps, on a window about its mode m = j/(2 − p). With a = (2 − p)/(p − 1),

    y f = Σ_n Poisson(n; m) (a m)^(a n) e^(−a m) / Γ(a n)
    """
    a = (2 - p) / (p - 1)
    log_mode = (log_index - log(2 - p))[..., None]
    mode = jnp.exp(log_mode)
    stride = jnp.maximum(jnp.ceil(jnp.sqrt(lax.stop_gradient(mode * (p - 1))) / _WIDEST), 1)
    n = jnp.maximum(jnp.round(mode) - stride * (_TERMS // 2), 1) + stride * jnp.arange(_TERMS)
    terms = (1 + a) * (n * log_mode - mode) + a * n * log(a) - lgamma(n + 1) - lgamma(a * n)
    return logsumexp(terms + log(stride), axis=-1)


def _stable_peak(log_index: Array, p: Array) -> Array:
    """A tilted stable law of index α = (p − 2)/(p − 1): its series far to the right, and its integral elsewhere."""
    alpha = (p - 2) / (p - 1)
    log_depth = log_index - log((p - 1) * (p - 2))
    log_ratio = (1 - alpha) * (log_depth - log(1 - alpha)) - alpha * log(alpha)
    switch = math.log(0.5)
    series = _stable_series(jnp.minimum(log_ratio, switch), alpha) + jnp.exp(log_depth)
    integral = _stable_integral(log_depth + jnp.maximum(switch - log_ratio, 0) * (p - 1), alpha)
    return jnp.where(log_ratio < switch, series, integral)


def _stable_series(log_ratio: Array, alpha: Array) -> Array:
    """ln Σ_n (−1)^(n+1) Γ(n α + 1) sin(n π α) r^n / (π n!), for r below ½."""
    n = jnp.arange(1.0, _TERMS + 1)
    coefficients = jnp.exp(lgamma(n * alpha + 1) - lgamma(n + 1)) * jnp.sin(n * math.pi * (1 - alpha)) / math.pi
    return log_ratio + log((coefficients * jnp.exp((n - 1) * log_ratio[..., None])).sum(axis=-1))


def _stable_integral(log_depth: Array, alpha: Array) -> Array:
    """Zolotarev's integral, ln ∫ α k R e^(−k (R − 1)) du / π (1 − α) over (0, π), where k is the depth.

    With u = π tanh s the integrand is even in s and dies fast, so the midpoint rule converges geometrically.
    """

    def log_rise(s: Array) -> Array:
        return log_zolotarev(math.pi * jnp.tanh(s), alpha) / (1 - alpha)

    def bisect(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(bounds[0] * bounds[1])
        beyond = jnp.exp(log_depth) * jnp.expm1(log_rise(middle)) > _NEGLIGIBLE_EXPONENT
        return jnp.where(beyond, bounds[0], middle), jnp.where(beyond, middle, bounds[1])

    widest = (jnp.full_like(log_depth, 1e-4), jnp.full_like(log_depth, 16.0))
    step = lax.stop_gradient(lax.fori_loop(0, 10, bisect, widest)[1][..., None]) / _TERMS
    s = step * (jnp.arange(_TERMS) + 0.5)
    rise = log_rise(s)
    terms = rise - jnp.exp(log_depth)[..., None] * jnp.expm1(rise) + log(step) - 2 * log(jnp.cosh(s))
    return log(alpha / (1 - alpha)) + log_depth + logsumexp(terms, axis=-1)


def log_zolotarev(u: Array, alpha: ArrayLike) -> Array:
    """ln B(u), where B = sinc(α u)^α sinc((1 − α) u)^(1−α) / sinc(u) rises from 1 at u = 0 to infinity at π."""

    def log_sinc(angle: ArrayLike) -> Array:
        return log(jnp.sin(angle) / angle)

    return alpha * log_sinc(alpha * u) + (1 - alpha) * log_sinc((1 - alpha) * u) - log_sinc(u)
