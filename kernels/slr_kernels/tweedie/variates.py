"""Exact Tweedie variates."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_kernels.numerics import variates
from slr_kernels.numerics.platform import branched, stored
from slr_kernels.numerics.special import log, log1p
from slr_kernels.tweedie.density import log_zolotarev
from slr_kernels.tweedie.elementary import exp, paired_polynomial, positive_log
from slr_kernels.tweedie.family import Family, family_of, raised

_PLAIN_REJECTION_BELOW = 1.5
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_INVERT_BELOW, _TERMS_A_TURN, _MOST_TERMS = 200, 8, 400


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
            jumps = stored(_jump_counts(count_key, stored(size / (2 - power))))
            return (power - 1) * _gamma(amount_key, stored(jumps * (2 - power) / (power - 1)))
        case "gamma":
            return variates.gamma(key, size)
        case "stable":
            return size * _tilted_stable(key, size / (power - 2), jnp.asarray((power - 2) / (power - 1)))


def _jump_counts(key: PRNGKeyArray, rate: Array) -> Array:
    """Poisson counts by inversion, which stops at the largest count. Rates that are alike waste the least.

    Rejection takes as long as hundreds of terms, so it is kept for the rates that need them.
    """
    small_key, large_key = jax.random.split(key)
    small = (rate >= 0) & (rate < _INVERT_BELOW)
    low = stored(jnp.where(small, rate, 0.0))

    def add_terms(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        first, left, term, count = carry
        inverses = stored(1 / (first + jnp.arange(_TERMS_A_TURN)))
        for inverse in inverses:
            left, term = left - term, term * (low * inverse)
            count += jnp.where(left > 0, 1.0, 0.0)
        return first + _TERMS_A_TURN, left, term, count

    # U passes the distribution function. The cap is 14 sds out, and ends a search that rounding has left short.
    start = jnp.ones(()), variates.uniform(small_key, rate.shape), exp(-low), jnp.zeros_like(low)
    counts = lax.while_loop(lambda carry: (carry[0] < _MOST_TERMS) & (carry[1] > 0).any(), add_terms, start)[3]
    return branched(~small.all(), lambda: jnp.where(small, counts, variates.poisson(large_key, rate)), counts)


def _gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """As `numerics.variates.gamma`, but with each uniform stored, and no wait for the many shapes that are zero."""
    d = stored(jnp.where(shape > 0, jnp.where(shape < 1, shape + 1, shape), 1.0) - 1 / 3)
    c = stored(1 / jnp.sqrt(9 * d))

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u = stored(variates.uniform(key, (3, *shape.shape)))
        logs, angle = positive_log(u[:2]), math.pi * (u[2] - 0.5)
        x = stored(jnp.sqrt(-2 * logs[0]) * angle * paired_polynomial(_SINE, angle * angle))
        t = c * x
        log_ratio = x * x / 2 + d * (3 * stored(log1p(t)) - t * (3 + t * (3 + t)))
        return jnp.where(some, d * (1 + t) ** 3, 0.0), ~some | ((t > -1) & (logs[1] < log_ratio))

    def shrunk() -> Array:
        log_u = positive_log(variates.uniform(shrink_key, shape.shape))
        return jnp.where(small, boosted * exp(log_u / shape), boosted)

    (draw_key, shrink_key), some = jax.random.split(key), (shape > 0) & (shape < jnp.inf)
    boosted, small = variates.first_accepted(draw_key, propose, shape.shape), some & (shape < 1)
    return jnp.where(some | (shape == 0), branched(small.any(), shrunk, boosted), jnp.nan)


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

    return jnp.where(valid, variates.first_accepted(key, propose, tilt.shape), jnp.nan)


def _cover_radius(key: PRNGKeyArray, tilt: Array, alpha: Array) -> tuple[Array, Array]:
    """A draw of w from a cover of the log-concave e^(−Λ (ψ − 1)), with the cover's log height there.

    The cover is flat about the mode at 1, and beyond that follows the tangent at one standard deviation each way.
    """
    spread = jnp.sqrt(alpha / ((1 - alpha) * tilt))

    def tangent(w: Array) -> tuple[Array, Array]:
        """Where the tangent at w meets the top, and the length over which it falls by 1."""
        steep = jnp.minimum(raised(w, -1 / alpha), 1e100)
        length = 1 / (tilt * (1 - alpha) * (1 - steep))
        return w - tilt * ((1 - alpha) * w + alpha * w * steep - 1) * length, jnp.abs(length)

    (left, left_length), (right, right_length) = tangent(jnp.exp(-spread)), tangent(1 + spread)
    piece_key, tail_key = jax.random.split(key)
    place = left - left_length + variates.uniform(piece_key, tilt.shape) * (right - left + left_length + right_length)
    drop = log(variates.uniform(tail_key, tilt.shape))
    w = jnp.where(place < left, left + drop * left_length, jnp.where(place > right, right - drop * right_length, place))
    return w, jnp.where((place < left) | (place > right), drop, 0.0)
