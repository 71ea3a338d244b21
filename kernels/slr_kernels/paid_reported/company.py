"""Gibbs updates of a company's effects, which are normal once each cell's noise component is given.

Each takes the standard normal `shocks` that it needs, and with shocks of zero returns its conditional mean.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import scanned, stored
from slr_kernels.paid_reported.regression import Cells, Company, Grid, Prior, Regression, Tridiagonal, drift_precision


def update_effects(
    shocks: tuple[Array, Array],
    company: Company,
    unexplained: Cells,
    precision: Cells,
    data: Regression,
    prior: Prior,
    grid: Grid,
) -> tuple[Company, Float[Array, "period 2 ..."]]:
    """The whole series a, and then the whole series b, given unexplained ~ N(m (a + b + o), 1/precision).

    Also the information and score that the cells give for each b + o.
    """
    information, score = stored((precision * data.pilot**2, precision * data.pilot * unexplained))

    def series(shocks: Array, precision: Tridiagonal, sums: Array) -> Array:
        return tridiagonal_gaussian(shocks, precision._replace(diagonal=precision.diagonal + sums[:, 0]), sums[:, 1])

    def terms(other: Cells) -> Array:
        return jnp.stack([information, stored(score - information * other)], axis=1)

    sums = grid.past.development_sums(terms(grid.diagonals.of_origins(company.drift + company.one_off)))
    pattern = series(shocks[0], prior.pattern, sums)
    sums = grid.diagonals.origin_sums(terms(grid.past.of_developments(pattern)))
    of_drift = jnp.stack([sums[:, 0], sums[:, 1] - sums[:, 0] * company.one_off], axis=1)
    steadiness = stored(drift_precision(company.log_scale, prior))
    drift = series(shocks[1], Tridiagonal(*(steadiness * bands for bands in prior.drift)), of_drift)
    return company._replace(pattern=pattern, drift=drift), sums


def shift_within(shocks: Array, company: Company, prior: Prior) -> Company:
    """Move a company's level between a and b. The fit stays the same, so only the priors decide how far."""
    pattern_pull, drift_pull = (
        precision.times(jnp.ones_like(precision.diagonal)) for precision in (prior.pattern, prior.drift)
    )
    drift_pull = stored(drift_pull) * stored(drift_precision(company.log_scale, prior))
    precision = stored(pattern_pull.sum(axis=0) + drift_pull.sum(axis=0))
    score = stored((drift_pull * company.drift).sum(axis=0) - (stored(pattern_pull) * company.pattern).sum(axis=0))
    shift = stored((score + shocks * jnp.sqrt(precision)) / precision)
    return company._replace(pattern=company.pattern + shift, drift=company.drift - shift)


def tridiagonal_gaussian(shocks: Array, precision: Tridiagonal, score: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
    """A draw from N(precision⁻¹ score, precision⁻¹) in linear time, by the factors L D Lᵀ."""

    def eliminate(previous: Array, row: Array) -> tuple[Array, Array]:
        diagonal, below, score = row
        link = below / previous[0]
        eliminated = jnp.stack([diagonal - link * below, score - link * previous[1], link])
        return eliminated, eliminated

    def solve(carried: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] - carried
        return row[1] * value, value

    rows = jnp.stack(jnp.broadcast_arrays(*precision, score), axis=1)
    pivot, reduced, link = scanned(eliminate, jnp.ones_like(rows[0]), rows)[1].swapaxes(0, 1)
    centred = (reduced + jnp.sqrt(pivot) * shocks) / pivot
    return scanned(solve, jnp.zeros_like(score[0]), (centred, link), reverse=True)[1]
