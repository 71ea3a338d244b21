"""Exact compound Poisson variates, for many sizes that are alike and mostly small, as one cell's draws are.

The general samplers of `numerics.variates` take four times as long on these, since they work out every method for
every element. Here a method that no element needs is skipped, and one that is needed stops when all are done.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_kernels.backend.platform import branched, stored
from slr_kernels.backend.special import log1p, to_precision
from slr_kernels.backend.variates import first_accepted, uniform
from slr_kernels.tweedie_family.elementary import exp, paired_polynomial, positive_log

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_INVERT_BELOW, _TERMS_A_TURN, _MOST_TERMS = 80, 8, 240


def standard_compound(key: PRNGKeyArray, size: Array, power: ArrayLike) -> Array:
    """A Poisson number of gamma jumps, with mean and variance `size`. An invalid size gives NaN."""
    inversion_key, rejection_key, amount_key = jax.random.split(key, 3)
    valid = (size >= 0) & (size < jnp.inf)
    rate = stored(jnp.where(valid, size / (2 - power), 0.0))
    large = rate >= _INVERT_BELOW
    few = _counts_by_inversion(inversion_key, stored(jnp.where(large, 0.0, rate)))
    jumps = branched(large.any(), lambda: jnp.where(large, _counts_by_rejection(rejection_key, rate), few), few)
    return jnp.where(valid, (power - 1) * _gamma(amount_key, stored(jumps * ((2 - power) / (power - 1)))), jnp.nan)


def _counts_by_inversion(key: PRNGKeyArray, rate: Array) -> Array:
    def add_terms(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        first, left, term, count = carry
        for inverse in stored(1 / (first + jnp.arange(_TERMS_A_TURN))):
            left, term = left - term, term * (rate * inverse)
            count += jnp.where(left > 0, 1.0, 0.0)
        return first + _TERMS_A_TURN, left, term, count

    # Rounding could leave the sum of all the terms short of a uniform near 1, so that is held just below it.
    place = uniform(key, rate.shape) * (1 - jnp.finfo(rate.dtype).eps * (8 + 2 * rate))
    start = jnp.ones(()), place, exp(-rate), jnp.zeros_like(rate)
    return lax.while_loop(lambda carry: (carry[0] < _MOST_TERMS) & (carry[1] > 0).any(), add_terms, start)[3]


def _counts_by_rejection(key: PRNGKeyArray, rate: Array) -> Array:
    """Hörmann's PTRS for the rates that are too large to invert, where Stirling's series gives the mass."""
    b = stored(0.931 + 2.53 * jnp.sqrt(rate))
    a, small = 0.02483 * b - 0.059, rate < _INVERT_BELOW

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u, v = stored(uniform(key, (2, *rate.shape)))
        margin = 0.5 - jnp.abs(u - 0.5)
        k = stored(jnp.floor((2 * a / margin + b) * (u - 0.5) + rate + 0.43))
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b) * jnp.sqrt(2 * math.pi * k)
        log_mass = (k - rate) - k * stored(log1p((k - rate) / rate)) - (30 * k * k - 1) / (360 * k**3)
        return k, (k > 0) & (positive_log(stored(height)) <= log_mass)

    return first_accepted(key, propose, ~small)


def _gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """Marsaglia and Tsang's method, which below a shape of 1 draws at one more and shrinks by U^(1/shape)."""
    (draw_key, shrink_key), some = jax.random.split(key), (shape > 0) & (shape < jnp.inf)
    d = stored(jnp.where(shape < 1, shape + 1, shape) - 1 / 3)
    c = stored(lax.rsqrt(9 * d))

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u = stored(uniform(key, (3, *shape.shape)))
        logs, angle = positive_log(u[:2]), math.pi * (u[2] - 0.5)
        x = stored(jnp.sqrt(-2 * logs[0]) * angle * paired_polynomial(to_precision(_SINE, angle), angle * angle))
        t = c * x
        log_ratio = x * x / 2 + d * (3 * stored(log1p(t)) - t * (3 + t * (3 + t)))
        return d * (1 + t) ** 3, (t > -1) & (logs[1] < log_ratio)

    def shrunk() -> Array:
        return jnp.where(small, boosted * exp(positive_log(uniform(shrink_key, shape.shape)) / shape), boosted)

    boosted, small = first_accepted(draw_key, propose, some), some & (shape < 1)
    return branched(small.any(), shrunk, boosted)
