"""The moments of a chain of links with E C_ij = f_j C_i,j-1 and Var C_ij = σ_j² |C_i,j-1|^δ."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from slr_kernels.chain_ladder.development import levels, pattern
from slr_kernels.chain_ladder.inputs import Runoff


class Links(NamedTuple):
    factor: Float[Array, " dev"]
    factor_variance: Float[Array, " dev"]
    sigma_squared: Float[Array, " dev"]


class Projection(NamedTuple):
    """Each origin's expected path. Only the cells ahead have a variance."""

    links: Links
    opening: Float[Array, "origin dev"]
    process_variance: Float[Array, "origin dev"]
    ahead: Bool[Array, "origin dev"]
    future: Bool[Array, "origin dev"]


class Moments(NamedTuple):
    mean: Float[Array, "origin dev"]
    variance: Float[Array, " origin"]
    total_variance: Float[Array, ""]


class Errors(NamedTuple):
    """The parts of the variance. The origins' process errors are independent, and their parameter errors are not."""

    process: Float[Array, " origin"]
    parameter: Float[Array, " origin"]
    total_parameter: Float[Array, ""]


def to_power(amount: Array, exponent: ArrayLike) -> Array:
    """For an exponent of 1 or 2 that is data. A general power would cost a logarithm."""
    return jnp.where(exponent == 1, amount, amount * amount)


def project(runoff: Runoff, links: Links, exponent: ArrayLike) -> Projection:
    """The expected paths. Links past the triangle's last development are its tail, which lies ahead of every origin."""
    developments = runoff.future.shape[1]
    level = levels(runoff, runoff.latest, pattern(links.factor[:developments]))
    opening = level[:, None] * jnp.cumprod(links.factor) / links.factor
    beyond = ((0, 0), (0, len(links.factor) - developments))
    ahead, future = (jnp.pad(mask, beyond, constant_values=True) for mask in (runoff.ahead, runoff.future))
    return Projection(links, opening, ahead * links.sigma_squared * to_power(jnp.abs(opening), exponent), ahead, future)


def moments(projection: Projection) -> Moments:
    process, parameter, total_parameter = errors(projection)
    mean = projection.future * projection.opening * (projection.links.factor - 1)
    return Moments(mean, process + parameter, process.sum() + total_parameter)


def errors(projection: Projection) -> Errors:
    """Mack's mean squared errors. With g_ij the change in origin i's reserve for a unit more in cell j,

    Var R_i = Σ_j g_ij² (σ_j² |C_i,j-1|^δ + C_i,j-1² Var f_j)

    and in the total the origins share each factor's error. A shock in a gap is reserved for only as it develops.
    """
    links, opening, process_variance, ahead, future = projection
    reached = jnp.cumprod(links.factor)
    to_come = (future * pattern(links.factor)).sum(axis=1, keepdims=True)
    sensitivity = ahead * jnp.where(future, reached[-1], to_come) / reached
    exposure = sensitivity * opening
    return Errors(
        process=(sensitivity**2 * process_variance).sum(axis=1),
        parameter=(exposure**2 * links.factor_variance).sum(axis=1),
        total_parameter=(exposure.sum(axis=0) ** 2 * links.factor_variance).sum(),
    )
