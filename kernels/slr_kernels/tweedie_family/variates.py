"""Exact Tweedie variates."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_kernels.backend import variates
from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log
from slr_kernels.tweedie_family.density import log_zolotarev
from slr_kernels.tweedie_family.family import Family, family_of, raised

_PLAIN_REJECTION_BELOW = 1.5


def tweedie(
    key: PRNGKeyArray, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike, family: Family | None = None
) -> Array:
    """Draws with mean μ > 0 and variance φ μ^p. A traced power needs its `family`."""
    mean = jnp.asarray(mean, float)
    scale = dispersion * raised(mean, power - 1)
    return scale * standard_tweedie(key, mean / scale, power, family or family_of(power))


def standard_tweedie(key: PRNGKeyArray, size: Array, power: ArrayLike, family: Family) -> Array:
    """Draws whose mean and variance both equal `size`. Sizes add when such draws do."""
    match family:
        case "normal":
            return size + jnp.sqrt(size) * variates.normal(key, size.shape)
        case "poisson":
            return variates.poisson(key, size)
        case "compound":
            count_key, amount_key = jax.random.split(key)
            jumps = stored(variates.poisson(count_key, stored(size / (2 - power))))
            return (power - 1) * variates.gamma(amount_key, jumps * (2 - power) / (power - 1))
        case "gamma":
            return variates.gamma(key, size)
        case "stable":
            return size * _tilted_stable(key, size / (power - 2), jnp.asarray((power - 2) / (power - 1)))


def _tilted_stable(key: PRNGKeyArray, tilt: Array, alpha: Array) -> Array:
    """The positive stable law of index α, tilted exponentially and scaled to mean 1.

    By Kanter's representation it is B(u) w^(−(1−α)/α), where for the tilt Λ the pair (u, w) has the density

        B exp(−Λ B ψ(w))      ψ(w) = (1 − α) w + α w^(−(1−α)/α)

    A small tilt takes the untilted pair and rejects. A large one uses B ψ ≥ B + ψ − 1 to propose u and w apart.
    """
    valid = (tilt > 0) & (tilt < jnp.inf)
    tilt = jnp.where(valid, tilt, 1.0)
    plain, large = tilt < _PLAIN_REJECTION_BELOW, jnp.maximum(tilt, _PLAIN_REJECTION_BELOW)

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        angle_key, radius_key, accept_key = jax.random.split(key, 3)
        # ln B ≥ α (1 − α) u²/2, so a half normal covers B e^(−Λ (B − 1)). A flat one wastes less if that is wide.
        precision = (tilt - 1) * alpha * (1 - alpha)
        flat = plain | (precision < 1 / (2 * math.pi))
        half_normal = jnp.abs(variates.normal(angle_key, tilt.shape)) / jnp.sqrt(precision)
        u = jnp.where(flat, math.pi * variates.uniform(angle_key, tilt.shape), half_normal)
        log_b = log_zolotarev(u, alpha)
        b = jnp.exp(log_b)
        covered, log_cover = _cover_radius(radius_key, large, alpha)
        w = jnp.where(plain, -log(variates.uniform(radius_key, tilt.shape)) / ((1 - alpha) * tilt * b), covered)
        value = b * raised(w, (alpha - 1) / alpha)
        log_target = log_b - tilt * ((1 - alpha) * b * w + alpha * value - 1)
        log_ratio = log_target - log_cover + jnp.where(flat, 0, precision * u * u / 2)
        log_ratio = jnp.where(plain, -tilt * alpha * value, log_ratio)
        return value, (u < math.pi) & (w > 0) & (log(variates.uniform(accept_key, tilt.shape)) < log_ratio)

    return jnp.where(valid, variates.first_accepted(key, propose, valid), jnp.nan)


def _cover_radius(key: PRNGKeyArray, tilt: Array, alpha: Array) -> tuple[Array, Array]:
    """A draw of w from a cover of the log-concave e^(−Λ (ψ − 1)), with the cover's log height there.

    The cover is flat about the mode at 1, and beyond that follows the tangent at one standard deviation each way.
    """
    spread = jnp.sqrt(alpha / ((1 - alpha) * tilt))

    def tangent(w: Array) -> tuple[Array, Array]:
        """Where the tangent at w meets the top, and the length over which it falls by 1."""
        steep = jnp.minimum(raised(w, -1 / alpha), 1e30)
        length = 1 / (tilt * (1 - alpha) * (1 - steep))
        return w - tilt * ((1 - alpha) * w + alpha * w * steep - 1) * length, jnp.abs(length)

    (left, left_length), (right, right_length) = tangent(jnp.exp(-spread)), tangent(1 + spread)
    piece_key, tail_key = jax.random.split(key)
    place = left - left_length + variates.uniform(piece_key, tilt.shape) * (right - left + left_length + right_length)
    drop = log(variates.uniform(tail_key, tilt.shape))
    w = jnp.where(place < left, left + drop * left_length, jnp.where(place > right, right - drop * right_length, place))
    return w, jnp.where((place < left) | (place > right), drop, 0.0)
