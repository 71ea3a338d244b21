"""The likelihoods that have closed forms, in the standard units x = (y + ξ)/u."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import lgamma, log, log1p
from slr_kernels.tweedie.data import Cells, Insurer
from slr_kernels.tweedie_family.elementary import exp
from slr_kernels.tweedie_family.standard import StandardTweedie

_LATTICE_TERMS = 64


class Observed(NamedTuple):
    """The known cells in standard units, with their laws' sizes."""

    x: Float[Array, "line cell"]
    known: Bool[Array, "line cell"]
    size: Float[Array, "line cell"]
    log_size: Float[Array, "line cell"]
    shock: Float[Array, " cell"]
    log_shock: Float[Array, " cell"]
    log_jacobian: Float[Array, "line cell"]


def observe(cells: Cells, data: Insurer, law: StandardTweedie) -> Observed:
    x = stored((data.ratios + cells.shift) * exp(-cells.log_unit))
    has_density = data.known if law.family == "normal" else data.known & (x > 0)
    sizes = exp(cells.log_size), cells.log_size, exp(cells.log_shock), cells.log_shock
    return Observed(x, data.known, *sizes, jnp.where(has_density, -cells.log_unit, 0.0))


def margins(cells: Observed, law: StandardTweedie) -> Float[Array, "line cell"]:
    """Each line's own density: S + T_n is standard, of size δ + λ_n."""
    size = cells.size + cells.shock
    log_size = log(size) if len(size) > 1 else cells.log_size
    return jnp.where(cells.known, law.log_density(cells.x, size, log_size), 0.0) + cells.log_jacobian


def normal_joint(cells: Observed) -> Float[Array, " cell"]:
    """At p = 0 the lines are normal with the covariance diag(λ) + δ 1 1ᵀ."""
    precision = jnp.where(cells.known, 1 / cells.size, 0.0)
    residual = cells.x - cells.size - cells.shock
    of_lines = jnp.where(cells.known, -0.5 * (np.log(2 * np.pi) + cells.log_size + precision * residual**2), 0.0)
    spread, pull = cells.shock * precision.sum(axis=0), (precision * residual).sum(axis=0)
    return (of_lines + cells.log_jacobian).sum(axis=0) + 0.5 * (cells.shock * pull**2 / (1 + spread) - log1p(spread))


def lattice_joint(cells: Observed, law: StandardTweedie) -> Float[Array, " cell"]:
    """At p = 1 the shock is a Poisson count, summed over a window about its conditional mean."""
    precision = jnp.where(cells.known, 1 / cells.size, 0.0)
    centre = (1 + (precision * (cells.x - cells.size)).sum(axis=0)) / (1 / cells.shock + precision.sum(axis=0))
    first = jnp.maximum(jnp.floor(jnp.minimum(centre, least_line(cells))) - _LATTICE_TERMS // 2, 0)
    s = first + jnp.arange(_LATTICE_TERMS)[:, None]
    of_lines = jnp.where(cells.known, law.log_density(cells.x - s[:, None], cells.size, cells.log_size), 0.0).sum(
        axis=1
    )
    summed = logsumexp(s * cells.log_shock - cells.shock - lgamma(s + 1) + of_lines, axis=0)
    return jnp.where(cells.known.any(axis=0), summed, 0.0) + cells.log_jacobian.sum(axis=0)


def least_line(cells: Observed) -> Float[Array, " cell"]:
    """The least known x, which the shock cannot exceed."""
    least = reduce(jnp.minimum, jnp.where(cells.known, cells.x, jnp.inf))
    return stored(jnp.where(least < jnp.inf, least, 0.0))
