"""The chain ladder's point estimates.

Arrays by development are indexed by the period that a link leads into: factor j takes the cumulative at j - 1 to that
at j, and factor 0 is 1. In `pattern` and `levels` any axes after the first are draws.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from slr_kernels.chain_ladder.inputs import CANCELLATION, Given, Runoff


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, or zero where the denominator is."""
    return jnp.where(denominator == 0, 0.0, jnp.divide(numerator, jnp.where(denominator == 0, 1.0, denominator)))


def net_sum(terms: Array, axis: int = 0) -> Array:
    """A sum that is exactly zero when its terms cancel, so that the currency unit cannot change its sign."""
    total = terms.sum(axis)
    return jnp.where(jnp.abs(total) > CANCELLATION * jnp.abs(terms).sum(axis), total, 0.0)


def factors(runoff: Runoff, weights: Float[Array, "origin dev"]) -> tuple[Float[Array, " dev"], Bool[Array, " dev"]]:
    """f_j = Σ_i w_ij C_ij / Σ_i w_ij C_i,j-1, and where it is positive and finite. Elsewhere it is taken as 1."""
    opening = net_sum(weights * runoff.opening)
    closing = net_sum(weights * (runoff.opening + runoff.incremental))
    defined = (opening > 0) & (closing > 0)
    return 1 + jnp.where(defined, ratio(net_sum(weights * runoff.incremental), opening), 0.0), defined


def pattern(factor: Float[Array, "dev ..."]) -> Float[Array, "dev ..."]:
    """What is paid in each development for each unit paid in the first: p_0 = 1 and p_j = (f_j - 1) Π_{l<j} f_l."""
    reached = lax.associative_scan(jnp.multiply, factor)
    return jnp.concatenate([reached[:1], reached[:-1] * (factor[1:] - 1)])


def levels(
    runoff: Runoff, latest: Float[Array, "origin ..."], paid_pattern: Float[Array, "dev ..."]
) -> Float[Array, "origin ..."]:
    """The a_i that make E X_ij = a_i p_j add up to each origin's paid to date."""
    return ratio(latest, runoff.counted.astype(float) @ paid_pattern)


def overridden(estimated: Float[Array, " dev"], given: Given) -> Float[Array, " dev"]:
    return jnp.where(jnp.isnan(given.factor), estimated, given.factor)
