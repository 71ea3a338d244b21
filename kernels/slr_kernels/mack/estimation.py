"""Mack's estimates of the factors, their errors and the variances, and the same for a tail."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from slr_kernels.chain_ladder.development import factors, overridden, ratio
from slr_kernels.chain_ladder.inputs import Given, Runoff
from slr_kernels.mack.recursion import Links, to_power


class Assumptions(NamedTuple):
    given: Given
    exponent: Int[Array, ""]
    log_linear: Bool[Array, ""]
    """Whether a σ with no estimate follows the others' log-linear trend, rather than Mack's rule."""
    tail_se: Float[Array, ""]
    """This and the tail's σ are extrapolated where they are NaN."""
    tail_sigma: Float[Array, ""]


class Estimates(NamedTuple):
    links: Links
    defined: Bool[Array, " dev"]
    """Where the data give the factor."""
    freedom: Int[Array, ""]
    """The link ratios beyond the first of each development, which are what the variances rest on."""


def estimate(runoff: Runoff, exponent: ArrayLike = 1, log_linear: ArrayLike = False) -> Estimates:
    """The factors are volume averages for the exponent δ = 1, and simple averages for δ = 2.

        σ_j² = Σ_i (C_ij - f_j C_i,j-1)² / v_ij / (n_j - 1)        v_ij = C_i,j-1^δ

    A payment that follows a zero has no ratio. It counts in a volume average, with its column's mean v.
    """
    started = runoff.linked & (runoff.opening != 0)
    used = started | (runoff.linked & (runoff.incremental != 0) & (exponent == 1))
    weights = used * jnp.where(exponent == 1, 1.0, ratio(1.0, runoff.opening))
    factor, defined = factors(runoff, weights)

    size = started * to_power(runoff.opening, exponent)
    size = used * jnp.where(started, size, ratio(size.sum(axis=0), started.sum(axis=0)))
    count = (size > 0).sum(axis=0)
    squares = ratio((runoff.incremental - (factor - 1) * runoff.opening) ** 2, size).sum(axis=0)
    by_line, by_rule = (fill(ratio(squares, count - 1), count > 1) for fill in (_log_linearly, _by_macks_rule))
    sigma_squared = jnp.where(log_linear, by_line, by_rule).at[0].set(0.0)
    links = Links(factor, defined * sigma_squared * averaging(runoff, weights, size), sigma_squared)
    return Estimates(links, defined, jnp.maximum(count - 1, 0).sum())


def averaging(
    runoff: Runoff, weights: Float[Array, "origin dev"], size: Float[Array, "origin dev"]
) -> Float[Array, " dev"]:
    """Var f_j / σ_j² = Σ_i w_ij² v_ij / (Σ_i w_ij C_i,j-1)², or 1 / Σ_i C_i,j-1 for a plain volume average."""
    return ratio((weights**2 * size).sum(axis=0), (weights * runoff.opening).sum(axis=0) ** 2)


def selected(runoff: Runoff, assumptions: Assumptions) -> Estimates:
    """With the tail as one more link. A given factor moves the mean, and keeps the errors of its link ratios."""
    links, defined, freedom = estimate(runoff, assumptions.exponent, assumptions.log_linear)
    links = links._replace(
        factor=overridden(links.factor, assumptions.given),
        factor_variance=links.factor_variance * assumptions.given.spread**2,
    )
    return Estimates(_with_tail(links, assumptions), defined | ~jnp.isnan(assumptions.given.factor), freedom)


def _with_tail(links: Links, assumptions: Assumptions) -> Links:
    """Its errors are read off the others' log-linear decay, where that of f - 1 reaches it. A tail of 1 has none."""
    tail = assumptions.given.tail
    intercept, slope = _log_line(links.factor - 1)
    place = jnp.where(slope < 0, ratio(jnp.log(jnp.abs(tail - 1)) - intercept, slope), len(links.factor) - 1)

    def given_or_extrapolated(given: Array, variances: Float[Array, " dev"]) -> Array:
        return jnp.where(tail == 1, 0.0, jnp.where(jnp.isnan(given), _on_log_line(variances, place), given**2))

    return Links(
        jnp.append(links.factor, tail),
        jnp.append(links.factor_variance, given_or_extrapolated(assumptions.tail_se, links.factor_variance)),
        jnp.append(links.sigma_squared, given_or_extrapolated(assumptions.tail_sigma, links.sigma_squared)),
    )


def _by_macks_rule(variance: Float[Array, " dev"], estimated: Bool[Array, " dev"]) -> Float[Array, " dev"]:
    """σ_j² = min(σ_j-1⁴ / σ_j-2², σ_j-1², σ_j-2²) where it has no estimate. The first estimate stands in before it."""

    def step(last_two: tuple[Array, Array], column: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (older, newer), (estimate, known) = last_two, column
        value = jnp.where(known, estimate, jnp.minimum(newer * ratio(newer, older), jnp.minimum(older, newer)))
        return (newer, value), value

    first = jnp.where(estimated.any(), variance[estimated.argmax()], 0.0)
    return lax.scan(step, (first, first), (variance, estimated))[1]


def _log_linearly(variance: Float[Array, " dev"], estimated: Bool[Array, " dev"]) -> Float[Array, " dev"]:
    return jnp.where(estimated, variance, _on_log_line(estimated * variance, jnp.arange(len(variance))))


def _on_log_line(values: Float[Array, " dev"], place: Array) -> Array:
    """The log-linear trend of the values at a development, but no more than the largest of them."""
    intercept, slope = _log_line(values)
    return jnp.minimum(jnp.exp(intercept + slope * place), values.max())


def _log_line(values: Float[Array, " dev"]) -> tuple[Array, Array]:
    """The least-squares intercept and slope of ln(value) on development, over the positive values."""
    positive = values > 0
    x, y = jnp.arange(len(values)), jnp.log(jnp.where(positive, values, 1.0))
    mean_x, mean_y = (ratio((positive * z).sum(), positive.sum()) for z in (x, y))
    slope = ratio((positive * (x - mean_x) * y).sum(), (positive * (x - mean_x) ** 2).sum())
    return mean_y - slope * mean_x, slope
