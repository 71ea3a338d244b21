"""The sampler's coordinate for a development: the log of its column's mean, in place of a = ln ν.

    b = ln(ν + δ γ ν^q)        q = p − 1        r = b − a        the shock's share of the mean is 1 − e^(−r)

The data pin these means, so δ and γ could hardly move if ν were held. A column that is not `by_mean` has b = a.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log, softplus
from slr_kernels.tweedie.data import DISPERSION, Insurer, Layout, Parameters, shift_of

_LEAST_ELASTICITY = 0.1


def to_means(layout: Layout, parameters: Parameters, data: Insurer) -> Parameters:
    """The position, whose rows hold b where the parameters hold a."""
    if len(parameters.line_logs) == 1:
        return parameters
    rise = softplus(_lead(parameters.line_logs[layout.development], parameters, data))
    return _raised(layout, parameters, jnp.where(data.by_mean, rise, 0.0))


def to_effects(layout: Layout, position: Parameters, data: Insurer) -> Parameters:
    """The inverse of `to_means`."""
    if len(position.line_logs) == 1:
        return position
    rise = _rise(*stored((_lead(position.line_logs[layout.development], position, data), _elasticity(data))))
    return _raised(layout, position, jnp.where(data.by_mean, -rise, 0.0))


def log_jacobian(position: Parameters, parameters: Parameters, data: Insurer) -> Float[Array, "line log"]:
    """ln da/db in the places of b, and zero in the others."""
    return -log(stored(_slope(position.line_logs - parameters.line_logs, _elasticity(data))))


def following_shift(layout: Layout, old: Parameters, new: Parameters, data: Insurer, shares: Array) -> Parameters:
    """The new position with each b moved by as much as the change in ξ moves its cells. A shear has no Jacobian.

    γ moves the other way, so that a typical cell keeps its variance. The columns hold these `shares` of the cells.
    """
    before, after = (data.column_means + shift_of(each.line_logs, data) for each in (old, new))
    rise = stored(jnp.where(data.least_shift > 0, log(after / before), 0.0))
    typical = (rise * shares).sum(axis=1, keepdims=True)
    return _raised(layout, new._replace(line_logs=new.line_logs.at[DISPERSION].add(-data.power * typical)), rise)


def following_shock(old: Parameters, new: Parameters, data: Insurer) -> Parameters:
    """The new position with each γ moved roughly to keep a typical cell's variance, which is its mean times γ ν^q.

    As the shock's share s of the mean grows, ν falls as 1 − s. Here s is taken from the data alone, so this is a shear.
    """
    before, after = (jnp.minimum(jnp.exp(each.shock_logs[0]) / data.typical_size, 1) for each in (old, new))
    gained = _elasticity(data) * (after * (1 + after) - before * (1 + before))
    return new._replace(line_logs=new.line_logs.at[DISPERSION].add(gained))


def _rise(lead: Array, q: Array) -> Array:
    """The r at which the two shares, e^(−r) and e^(lead − q r), sum to 1.

    Two of Halley's steps from a hyperbola with the same asymptotes leave an error of 1e-9 at most.
    """
    rise = stored((lead + jnp.sqrt(lead**2 + 4 * q * math.log(2) ** 2)) / (2 * q))
    for _ in range(2):
        rest, shock = jnp.exp(-rise), jnp.exp(lead - q * rise)
        excess, fall, bend = rest + shock - 1, rest + q * shock, rest + q**2 * shock
        rise = stored(rise + excess * fall / (fall**2 - excess * bend / 2))
    return rise


def _slope(rise: Array, q: Array) -> Array:
    """db/da."""
    return q + (1 - q) * jnp.exp(-rise)


def _lead(level: Array, parameters: Parameters, data: Insurer) -> Array:
    """ln(δ γ ν^q / ν) where ln ν is at this level."""
    return parameters.shock_logs[0] + parameters.line_logs[DISPERSION] + (_elasticity(data) - 1) * level


def _elasticity(data: Insurer) -> Array:
    return jnp.maximum(data.power - 1, _LEAST_ELASTICITY)


def _raised(layout: Layout, parameters: Parameters, rise: Float[Array, "line development"]) -> Parameters:
    return parameters._replace(
        line_logs=stored(parameters.line_logs + jnp.pad(stored(rise), ((0, 0), (layout.origins, 2))))
    )
