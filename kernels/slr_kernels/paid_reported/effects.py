"""Gibbs updates of a regression's effects, which are normal once each cell's noise component is given.

Each takes the standard normal `shocks` that it needs, and with shocks of zero returns its conditional mean.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Array, Float

from slr_kernels.numerics.platform import in_turn, scanned
from slr_kernels.paid_reported.regression import Effects, Regression, company_fit, line_fit, weighted

Cells = Float[Array, "cell company"]


def update_line(shocks: Array, effects: Effects, target: Cells, precision: Cells, data: Regression) -> Effects:
    """θ and λ together, given target ~ N(fit, 1/precision)."""
    (developments, count), periods, prior = effects.slopes.shape, len(effects.calendar), data.prior
    scaled = data.predictors * precision
    gram = (scaled[:, None] * data.predictors) @ data.present
    moment = (scaled * (target - company_fit(effects, data))) @ data.present

    blocks = jnp.moveaxis(gram @ data.development, 2, 0)
    own = (blocks[:, :, None] * np.eye(developments)[:, None, :, None]).reshape(developments * count, -1)
    crossed = (data.development.T[:, None] * weighted(prior.mix, gram)).reshape(len(own), -1) @ data.period
    information = jnp.block([[own, crossed], [crossed.T, jnp.diag(jnp.tile(prior.mix, developments) @ crossed)]])
    score = _joined((moment @ data.development).T, prior.mix @ moment @ data.period)
    drawn = gaussian(shocks, information + prior.line_precision, score + prior.line_precision @ prior.line_mean)
    return effects._replace(slopes=drawn[:-periods].reshape(developments, count), calendar=drawn[-periods:])


def update_companies(
    shocks: tuple[Array, Array], effects: Effects, target: Cells, precision: Cells, drift_sd: Array, data: Regression
) -> Effects:
    """Each company's whole series a, and then its whole series b."""
    information, score = precision * data.pilot**2, precision * data.pilot * (target - line_fit(effects, data))

    def series(shocks: Array, cells: Array, other: Cells, prior: Array, sd: Array) -> Array:
        diagonal = cells.T @ information + jnp.diag(prior)[:, None] / sd**2
        below = jnp.append(0.0, jnp.diag(prior, -1))[:, None] / sd**2
        return tridiagonal_gaussian(shocks, diagonal, below, cells.T @ (score - information * other))

    prior, unit = data.prior, jnp.ones_like(drift_sd)
    pattern = series(shocks[0], data.development, data.period @ effects.drift, prior.pattern_precision, unit)
    drift = series(shocks[1], data.period, data.development @ pattern, prior.drift_precision, drift_sd)
    return effects._replace(pattern=pattern, drift=drift)


def shift_within_companies(shocks: Array, effects: Effects, drift_sd: Array, data: Regression) -> Effects:
    """Move a company's level between a and b. The fit stays the same, so only the priors decide how far."""
    pattern_pull, drift_pull = data.prior.pattern_precision.sum(axis=1), data.prior.drift_precision.sum(axis=1)
    precision = pattern_pull.sum() + drift_pull.sum() / drift_sd**2
    score = drift_pull @ effects.drift / drift_sd**2 - pattern_pull @ effects.pattern
    shift = score / precision + shocks * lax.rsqrt(precision)
    return effects._replace(pattern=effects.pattern + shift, drift=effects.drift - shift)


def shift_to_line(shocks: Array, effects: Effects, drift_sd: Array, data: Regression) -> Effects:
    """Move what all companies share from a to θ and from b to λ, which again leaves the fit as it is."""
    prior, developments = data.prior, len(effects.slopes)
    directions = block_diag(jnp.kron(jnp.eye(developments), prior.mix[:, None]), jnp.eye(len(effects.calendar)))
    line_pull, drift_weight = directions.T @ prior.line_precision, data.present / drift_sd**2
    precision = line_pull @ directions + block_diag(
        data.present.sum() * prior.pattern_precision, drift_weight.sum() * prior.drift_precision
    )
    score = _joined(
        prior.pattern_precision @ (effects.pattern @ data.present),
        prior.drift_precision @ (effects.drift @ drift_weight),
    ) - line_pull @ (_joined(effects.slopes, effects.calendar) - prior.line_mean)
    by_development, by_period = jnp.split(gaussian(shocks, precision, score), [developments])
    return Effects(
        slopes=effects.slopes + by_development[:, None] * prior.mix,
        calendar=effects.calendar + by_period,
        pattern=effects.pattern - by_development[:, None],
        drift=effects.drift - by_period[:, None],
    )


@in_turn
def gaussian(shocks: Array, precision: Float[Array, "n n"], score: Float[Array, " n"]) -> Float[Array, " n"]:
    """A draw from N(precision⁻¹ score, precision⁻¹)."""
    root = jnp.linalg.cholesky(precision)
    whitened = solve_triangular(root, score, lower=True) + shocks
    return solve_triangular(root, whitened, lower=True, trans="T")


def tridiagonal_gaussian(shocks: Array, diagonal: Array, below: Array, score: Array) -> Float[Array, "n company"]:
    """`gaussian` for each company's tridiagonal precision, in linear time. `below[i]` joins rows i − 1 and i."""

    def factor(previous: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        diagonal, below, score = row
        link = below / previous[0]
        root = jnp.sqrt(diagonal - link**2)
        whitened = (score - link * previous[1]) / root
        return (root, whitened), (root, link, whitened)

    def solve(carried: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        root, link, whitened = row
        value = (whitened - carried) / root
        return link * value, value

    zero = jnp.zeros_like(score[0])
    root, link, whitened = scanned(factor, (zero + 1, zero), (diagonal, below, score))[1]
    return scanned(solve, zero, (root, link, whitened + shocks), reverse=True)[1]


def _joined(*parts: Array) -> Array:
    return jnp.concatenate([part.ravel() for part in parts])
