"""Exact random variates, many times cheaper than JAX's own.

The rejection samplers redraw whole arrays in lock step, and an element keeps its first accepted value, so it does
not depend on how long its neighbours take. An invalid parameter gives NaN, and so does an element whose
every try is rejected, as when its test for acceptance overflows.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from slr_kernels.backend.keys import Key, SomeKey, bits, fold_in, split
from slr_kernels.backend.platform import on_cpu, repeated
from slr_kernels.backend.special import ONE_BITS, gamma_terms, log, log1p, polynomial, to_precision

_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_MOST_TRIES = 1000
"""A sampler that accepts one proposal in twenty runs out of these with a chance below 1e-22."""
_GAMMA_TRIES = 16
_INVERT_BELOW, _INVERSION_TERMS = 10, {"float64": 48, "float32": 32}


def uniform(key: Key, shape: tuple[int, ...] = ()) -> Array:
    """Uniform on (0, 1), never either end."""
    if jnp.result_type(float) == jnp.float32:
        return ((bits(key, shape, 32) >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
    return lax.bitcast_convert_type(bits(key, shape, 64) >> 12 | ONE_BITS, jnp.float64) - (1 - 2.0**-53)


def normal(key: Key, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal, by Box and Muller's method."""
    radius_key, angle_key = split(key)
    angle = math.pi * (uniform(angle_key, shape) - 0.5)
    return (
        jnp.sqrt(-2 * log(uniform(radius_key, shape)))
        * angle
        * polynomial(to_precision(_SINE_SERIES, angle), angle * angle)
    )


def gamma(key: Key, shape_parameter: ArrayLike, *, in_sweep: bool = False) -> Array:
    """Gamma with rate 1, one for each element of the shape parameter. A shape of zero gives zero.

    `in_sweep`, a GPU makes a fixed number of tries, as it would wait for the host to end a loop. If all are rejected,
    which has a chance below 1e-20, the variate is NaN.
    """
    tries = _GAMMA_TRIES if in_sweep and not on_cpu() else None
    boosted, log_shrinkage = _gamma_parts(key, jnp.asarray(shape_parameter, float), tries)
    return boosted * jnp.exp(log_shrinkage)


def log_gamma(key: Key, shape_parameter: ArrayLike) -> Array:
    """The logarithm of `gamma`, which does not underflow at small shapes."""
    boosted, log_shrinkage = _gamma_parts(key, jnp.asarray(shape_parameter, float))
    return log(boosted) + log_shrinkage


def poisson(key: Key, rate: ArrayLike) -> Array:
    """Poisson counts as floats, one for each rate: by inversion below 10, and by Hörmann's PTRS above."""
    rate = jnp.asarray(rate, float)
    valid = (rate >= 0) & (rate < jnp.inf)
    small = ~valid | (rate < _INVERT_BELOW)
    small_key, large_key = split(key)
    counts = jnp.where(small, _poisson_by_inversion(small_key, rate), _poisson_by_rejection(large_key, rate, ~small))
    return jnp.where(valid, counts, jnp.nan)


def first_accepted(
    key: SomeKey, propose: Callable[[SomeKey], tuple[Array, Array]], wanted: Array, tries: int | None = None
) -> Array:
    """Each `wanted` element's first accepted proposal, which may not be negative. The others are zero."""

    def redraw(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, values = carry
        candidate, accepted = propose(fold_in(key, attempt))
        return attempt + 1, jnp.where((values < 0) & accepted, candidate, values)

    start = jnp.uint32(0), jnp.where(wanted, -1.0, 0.0).astype(float)
    if tries is None:
        values = lax.while_loop(lambda carry: (carry[0] < _MOST_TRIES) & (carry[1] < 0).any(), redraw, start)[1]
    else:
        values = repeated(tries, lambda _, carry: redraw(carry), start)[1]
    return jnp.where(values < 0, jnp.nan, values)


@partial(jax.jit, static_argnums=2)
def _gamma_parts(key: Key, a: Array, tries: int | None = None) -> tuple[Array, Array]:
    """Marsaglia and Tsang's method, which below a = 1 draws at a + 1 and shrinks by U^(1/a)."""
    valid = (a >= 0) & (a < jnp.inf)
    d = jnp.where(valid, jnp.where(a < 1, a + 1, a), 1) - 1 / 3
    c = lax.rsqrt(9 * d)

    def propose(key: Key) -> tuple[Array, Array]:
        normal_key, accept_key = split(key)
        x = normal(normal_key, a.shape)
        t = c * x
        growth = t * (3 + t * (3 + t))
        log_ratio = x * x / 2 + d * (3 * log1p(t) - growth)
        return d * (1 + t) ** 3, (t > -1) & (uniform(accept_key, a.shape) < jnp.exp(log_ratio))

    draw_key, shrink_key = split(key)
    boosted = jnp.where(valid, first_accepted(draw_key, propose, valid & (a > 0), tries), jnp.nan)
    return boosted, jnp.where(a < 1, log(uniform(shrink_key, a.shape)) / jnp.abs(a), 0)


@jax.jit
def _poisson_by_inversion(key: Key, rate: Array) -> Array:
    # U e^rate passes the partial sums of rate^k / k! as U passes the distribution function.
    # A U within rounding of 1 would pass them all, so it is held just below that.
    left = uniform(key, rate.shape) * (1 - 16 * jnp.finfo(rate.dtype).eps) * jnp.exp(rate)
    term, count = jnp.ones_like(rate), jnp.zeros_like(rate)
    for k in range(1, _INVERSION_TERMS[rate.dtype.name]):
        left, term = left - term, term * rate * (1 / k)
        count += jnp.where(left > 0, 1.0, 0.0)
    return count


@jax.jit
def _poisson_by_rejection(key: Key, rate: Array, wanted: Array) -> Array:
    b = 0.931 + 2.53 * jnp.sqrt(rate)
    a = 0.02483 * b - 0.059
    inverse_alpha = 1.1239 + 1.1328 / (b - 3.4)

    def propose(key: Key) -> tuple[Array, Array]:
        place_key, accept_key = split(key)
        u = uniform(place_key, rate.shape) - 0.5
        margin = 0.5 - jnp.abs(u)
        k = jnp.floor((2 * a / margin + b) * u + rate + 0.43)
        height = uniform(accept_key, rate.shape) * inverse_alpha / (a / margin**2 + b)
        return k, (k >= 0) & (log(height) <= _poisson_log_mass(jnp.maximum(k, 0), rate))

    return first_accepted(key, propose, wanted)


def _poisson_log_mass(k: Array, rate: Array) -> Array:
    """At a large k even ln(rate/k) loses too many digits, so the mass is taken about the mean."""
    # 2πk would overflow at the largest rates.
    about_mean = (k - rate) - k * log1p((k - rate) / rate) - 0.5 * (math.log(2 * math.pi) + log(k)) - 1 / (12 * k)
    return jnp.where(k < 1e4, gamma_terms(k, log(rate), 1.0), about_mean)
