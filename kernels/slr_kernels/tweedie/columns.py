"""A column's mean, ν + δ γ ν^(p−1), in a form that can be inverted.

With a = ln ν, c = ln δγ and q = p − 1, its logarithm is taken as the b that solves (b − a)(b − c − q a) = ln² 2. That
is exact where either term dominates and where they are equal, and is a quadratic in a as well as in b.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.numerics.special import log
from slr_kernels.tweedie.model import DISPERSION, Insurer, Layout, Parameters

_BEND = math.log(2) ** 2
_LEAST_ELASTICITY = 0.1


def log_mean(a: Array, parameters: Parameters, power: Array) -> tuple[Array, Array]:
    """b, and db/da."""
    c, q = _coefficients(parameters, power)
    gap = c + (q - 1) * a
    rise = (gap + jnp.sqrt(gap**2 + 4 * _BEND)) / 2
    return a + rise, _slope(rise, q)


def log_effect(b: Array, parameters: Parameters, power: Array) -> tuple[Array, Array]:
    """a, and db/da."""
    c, q = _coefficients(parameters, power)
    gap = c + (q - 1) * b
    rise = (gap + jnp.sqrt(gap**2 + 4 * q * _BEND)) / (2 * q)
    return b - rise, _slope(rise, q)


def log_prior(layout: Layout, parameters: Parameters, data: Insurer) -> Float[Array, "line own"]:
    """The terms of the lines' prior. A column's normal prior is on b, and only a flat one on a.

    A wide prior on a would favour a large δ with no dependence to show for it: the more of a column is shock, the
    less its mean depends on ν, and the more values of ν fit.
    """
    own = parameters.own
    if len(own) == 1:
        return data.own_prior.log_density(own)
    a, on_mean = own[layout.development], data.own_prior.precision[layout.development] > 0
    b, slope = log_mean(a, parameters, data.power)
    return data.own_prior.log_density(own + placed(layout, on_mean, b - a)) + placed(layout, on_mean, log(slope))


def placed(layout: Layout, chosen: Array, values: Array) -> Float[Array, "line own"]:
    """Rows that hold the chosen columns' values in the places of ln ν, and zeros elsewhere."""
    return jnp.pad(jnp.where(chosen, values, 0.0), ((0, 0), (layout.origins, 2)))


def _coefficients(parameters: Parameters, power: Array) -> tuple[Array, Array]:
    return parameters.shared[0] + parameters.own[DISPERSION], jnp.maximum(power - 1, _LEAST_ELASTICITY)


def _slope(rise: Array, q: Array) -> Array:
    return (_BEND + q * rise**2) / (_BEND + rise**2)
