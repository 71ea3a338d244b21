"""Special functions written as plain arithmetic, which a CPU vectorises.

In float64, XLA calls the scalar C library for `log` and spends several such calls on `lgamma`. These agree with
SciPy to about 1e-14 and cost a fifth to a tenth as much. In float32 their series are cut short to suit it.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from slr_kernels.backend.platform import on_cpu

ONE_BITS, _SQRT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
_ATANH_SERIES = [2 / power for power in range(1, 22, 2)]
_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]
_STIRLING_FROM = 8
_EXCESS_SERIES = [1 / math.factorial(power) for power in range(2, 14)]
_NEAR_ZERO = 0.25
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """c_0 + c_1 x + c_2 x² + ..., unrolled so that it fuses with its neighbours."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def to_precision(coefficients: Sequence[float], x: Array) -> Sequence[float]:
    """As much of a quickly converging series as the type of x needs."""
    return coefficients if x.dtype == jnp.float64 else coefficients[: (len(coefficients) + 1) // 2]


def _floating(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.result_type(x, float))


@jax.custom_jvp
@jax.jit
def log(x: ArrayLike) -> Array:
    """ln x = e ln 2 + 2 atanh((m − 1)/(m + 1)), where x = m 2^e and m lies between √½ and √2."""
    x = _floating(x)
    if x.dtype != jnp.float64 or not on_cpu():
        return jnp.log(x)
    # Only bit operations that AVX2 has: it cannot convert 64-bit integers to floats.
    bits = lax.bitcast_convert_type(x, jnp.uint64) + (ONE_BITS - _SQRT_HALF_BITS)
    exponent = lax.bitcast_convert_type(bits >> 52 | _TWO_TO_52_BITS, jnp.float64) - (2**52 + 1023)
    mantissa = lax.bitcast_convert_type((bits & (2**52 - 1)) + _SQRT_HALF_BITS, jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    value = exponent * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


@jax.custom_jvp
@jax.jit
def log1p(x: ArrayLike) -> Array:
    """ln(1 + x), accurate for small x."""
    x = _floating(x)
    s = x / (2 + x)
    return jnp.where(jnp.abs(x) < _NEAR_ZERO, s * polynomial(to_precision(_ATANH_SERIES, x), s * s), log(1 + x))


@jax.custom_jvp
@jax.jit
def exp_excess(x: Array) -> Array:
    """eˣ − 1 − x, accurate for small x."""
    return jnp.where(jnp.abs(x) < _NEAR_ZERO, _excess_near_zero(x), jnp.exp(x) - 1 - x)


def _excess_near_zero(x: Array) -> Array:
    return x * x * polynomial(to_precision(_EXCESS_SERIES, x), x)


@jax.custom_jvp
def softplus(x: ArrayLike) -> Array:
    """ln(1 + eˣ)."""
    return jnp.maximum(x, 0) + log1p(jnp.exp(-jnp.abs(x)))


def _shifted(x: Array) -> tuple[Array, Array, Array]:
    """y = x + 8 where x is too small for Stirling's series, with Γ(y)/Γ(x) and that ratio's derivative."""
    small = x < _STIRLING_FROM
    low = jnp.where(small, x, 1)
    # x (x + 1) ... (x + 7), with its factors paired from the outside in.
    u = low * (low + 7)
    ratio = u * (u + 6) * (u + 10) * (u + 12)
    slope = (2 * low + 7) * polynomial([720, 504, 84, 4], u)
    return jnp.where(small, x + _STIRLING_FROM, x), jnp.where(small, ratio, 1), jnp.where(small, slope, 0)


@jax.custom_jvp
@jax.jit
def lgamma(x: ArrayLike) -> Array:
    """ln Γ(x) for x ≥ 0."""
    y, ratio, _ = _shifted(_floating(x))
    return (y - 0.5) * log(y) - y + _HALF_LOG_2PI + _stirling_series(y) - log(ratio)


@jax.custom_jvp
@jax.jit
def lgamma_remainder(x: Array, log_x: Array) -> Array:
    """ln Γ(x) − (x ln x − x), which stays small, so that a sum can cancel the large parts by algebra."""
    y, ratio, _ = _shifted(x)
    log_y = log(y)
    shift = jnp.where(x < _STIRLING_FROM, y * log_y - x * log_x - _STIRLING_FROM - log(ratio), 0)
    return shift - 0.5 * log_y + _HALF_LOG_2PI + _stirling_series(y)


def _stirling_series(y: Array) -> Array:
    inverse, coefficients = 1 / y, [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)]
    return inverse * polynomial(to_precision(coefficients, y), inverse * inverse)


@jax.custom_jvp
@jax.jit
def gamma_terms(power: Array, log_x: Array, extra: Array | float) -> Array:
    """power ln x − x − ln Γ(power + extra), where `extra` is 0 or 1: the Poisson's log mass, and most of the gamma's.

    Near the mode the three terms are large and all but cancel, and float32 would lose the rest. There they are taken
    together. With y = power + extra and u = ln(x/y), they are Stirling's −y (eᵘ − 1 − u) + ½ ln y − extra ln x.
    """
    y, ratio, _ = _shifted(power + extra)
    log_y = log(y)
    u = log_x - log_y
    plain = power * log_x - jnp.exp(log_x) + y * (1 - log_y)
    near = (power + extra >= _STIRLING_FROM) & (jnp.abs(u) < _NEAR_ZERO)
    large = jnp.where(near, -y * _excess_near_zero(u) - extra * log_x, plain)
    return large + 0.5 * log_y - _HALF_LOG_2PI - _stirling_series(y) + log(ratio)


@jax.jit
def digamma(x: ArrayLike) -> Array:
    """The derivative of ln Γ(x) for x > 0."""
    return _digamma_less(_floating(x), 0.0)


def _digamma_less(x: Array, log_x: Array | float) -> Array:
    y, ratio, slope = _shifted(x)
    inverse = 1 / y
    series = polynomial(to_precision([b / (2 * k) for k, b in enumerate(_BERNOULLI, 1)], y), inverse * inverse)
    return (log(y) - log_x) - inverse * (0.5 + series * inverse) - slope / ratio


@jax.jit
def _remainder_slope(x: Array, log_x: Array) -> Array:
    """ψ(x) − ln x."""
    return _digamma_less(x, jnp.where(x < _STIRLING_FROM, log_x, log(_shifted(x)[0])))


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))
lgamma.defjvps(lambda tangent, _, x: tangent * digamma(x))
exp_excess.defjvps(lambda tangent, value, x: tangent * (value + x))
lgamma_remainder.defjvps(lambda tangent, _, x, log_x: tangent * _remainder_slope(x, log_x), None)
gamma_terms.defjvps(
    lambda tangent, _, power, log_x, extra: tangent * (log_x - digamma(power + extra)),
    lambda tangent, _, power, log_x, extra: tangent * (power - jnp.exp(log_x)),
    None,
)
