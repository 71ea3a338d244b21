"""The exponential and the logarithm with no division, for the loops where a sweep spends its time.

On a CPU in float64 they cost about half as much as the general ones. Their results are stored, since XLA would take
them for cheap and repeat them in each use.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

from slr_kernels.backend.platform import on_cpu, stored
from slr_kernels.backend.special import ONE_BITS

_UNDERFLOW, _OVERFLOW = -709.2, 710.0
_SQRT_HALF_BITS, _TWO_TO_52_BITS = 0x3FE6A09E667F3BCD, 0x4330000000000000


def _coefficients(fit: Chebyshev) -> list[float]:
    return list(fit.convert(kind=Polynomial).coef)


_EXP = _coefficients(Chebyshev.interpolate(np.exp, 10, (-0.35, 0.35)))
_LOG = _coefficients(Chebyshev.interpolate(lambda t: np.log1p(t) / t, 15, (math.sqrt(0.5) - 1, math.sqrt(2) - 1)))


def exp(x: Array) -> Array:
    """eˣ, to a relative 1e-13."""
    return stored(_exp(x)) if on_cpu() and x.dtype == jnp.float64 else jnp.exp(x)


def positive_log(x: Array) -> Array:
    """ln x to 1e-13, where x is positive and finite. Elsewhere the result means nothing."""
    return stored(_log(x)) if on_cpu() and x.dtype == jnp.float64 else jnp.log(x)


def paired_polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """c_0 + c_1 x + c_2 x² + ... by Estrin's scheme, whose steps need not wait for each other."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return jnp.asarray(terms[0])


@jax.custom_jvp
@jax.jit
def _exp(x: Array) -> Array:
    """2^k e^r, where x = k ln 2 + r. At the two limits the bits of 2^k are those of zero and of infinity."""
    x = jnp.where(x < _UNDERFLOW, _UNDERFLOW, jnp.where(x > _OVERFLOW, _OVERFLOW, x))
    k = jnp.floor(x * (1 / math.log(2)) + 0.5)
    scale = lax.bitcast_convert_type(lax.bitcast_convert_type(k + (2**52 + 1023), jnp.uint64) << 52, jnp.float64)
    return scale * paired_polynomial(_EXP, x - k * math.log(2))


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    """k ln 2 + ln(1 + t), where x = 2^k (1 + t) and 1 + t lies between √½ and √2."""
    bits = lax.bitcast_convert_type(x, jnp.uint64) + (ONE_BITS - _SQRT_HALF_BITS)
    k = lax.bitcast_convert_type(bits >> 52 | _TWO_TO_52_BITS, jnp.float64) - (2**52 + 1023)
    t = lax.bitcast_convert_type((bits & (2**52 - 1)) + _SQRT_HALF_BITS, jnp.float64) - 1
    return k * math.log(2) + t * paired_polynomial(_LOG, t)


_exp.defjvps(lambda tangent, value, _: tangent * value)
_log.defjvps(lambda tangent, _, x: tangent / x)
