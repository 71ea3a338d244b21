"""Gibbs updates of a line's effects, from sums over its companies.

The updates are for one equation of one pool. Each takes the standard normal `shocks` that it needs, and with shocks of
zero returns its conditional mean.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from slr_kernels.backend.platform import in_turn, stored
from slr_kernels.paid_reported.regression import Cells, Company, Grid, Prior, Regression, drift_precision, weighted

PREDICTORS = 4


class LinePrior(NamedTuple):
    mix: Float[Array, " predictor"]
    precision: Float[Array, "coefficient coefficient"]
    """Of θ, development by development, and then λ."""
    directions: Float[Array, "coefficient shift"]
    """How θ and λ move to take up a shift of every company's a and b."""
    pull: Float[Array, "shift coefficient"]
    """directionsᵀ × precision."""
    stiffness: Float[Array, "shift shift"]
    """pull × directions."""
    of_companies: Float[Array, "shift shift"]
    """The precision of one company's a, and of its b over its sd."""


class LineSums(NamedTuple):
    """A company's terms, or their sums over a pool."""

    products: Float[Array, "predictor+1 predictor cell ..."]
    """precision × G_k times each G_l, and then times what the company's own effects leave unexplained."""
    effects: Float[Array, "dev+period+2 ..."]
    """a and b, each weighted by its own factor on the precision, and then those two factors."""

    @classmethod
    def of(cls, company: Company, unexplained: Cells, precision: Cells, data: Regression, prior: Prior) -> "LineSums":
        """`prior` is that at v = 1."""
        of_pattern, of_drift = stored(jnp.exp(-2 * company.log_volatility))[:, None]
        of_drift = stored(of_drift * drift_precision(company.log_scale, prior))
        factors = stored(jnp.concatenate([data.predictors, unexplained[None]]))
        effects = jnp.concatenate([of_pattern * company.pattern, of_drift * company.drift, of_pattern, of_drift])
        return cls(factors[:, None] * (precision * data.predictors), effects)


def drawn_effects(shocks: Array, sums: LineSums, mean: Array, tightness: Array, prior: LinePrior, grid: Grid) -> Array:
    """θ and λ together. `mean` is their prior's, and `tightness` is 1/v² of λ."""
    products, developments = jnp.moveaxis(sums.products, -1, 0), grid.developments
    by_development, mixed = grid.past.development_sums(products), weighted(prior.mix, jnp.moveaxis(products, -1, 0))
    of_slopes = by_development[:, :-1, None] * np.eye(developments)[:, None, :, None]
    table = grid.by_development_and_period(mixed)
    crossed = table[..., :-1].swapaxes(1, 2).reshape(-1, grid.periods)
    of_periods = jnp.diag(jnp.tile(prior.mix, developments) @ crossed)
    information = jnp.block([[of_slopes.reshape(len(crossed), -1), crossed], [crossed.T, of_periods]])
    score = jnp.concatenate([by_development[:, -1].ravel(), table[..., -1].sum(axis=0)])
    precision = jnp.where(np.arange(len(mean))[:, None] < len(crossed), 1.0, tightness) * prior.precision
    return gaussian(shocks, information + precision, score + prior.precision @ mean)


def shift_to_line(
    shocks: Array, departure: Array, sums: LineSums, tightness: Array, prior: LinePrior, grid: Grid
) -> tuple[Array, Array]:
    """Move what all companies share from a to θ and from b to λ, which leaves the fit as it is.

    `departure` is that of θ and λ from their prior mean. Returns what they gain, and what each a and b gives up.
    """
    of_pattern = np.arange(len(shocks)) < grid.developments
    line, weights = jnp.where(of_pattern, 1.0, tightness), jnp.where(of_pattern, sums.effects[-2], sums.effects[-1])
    score = prior.of_companies @ sums.effects[:-2] - line * (prior.pull @ departure)
    shift = gaussian(shocks, line[:, None] * prior.stiffness + weights[:, None] * prior.of_companies, score)
    return prior.directions @ shift, shift


@in_turn
def gaussian(shocks: Array, precision: Float[Array, "n n"], score: Float[Array, " n"]) -> Float[Array, " n"]:
    """A draw from N(precision⁻¹ score, precision⁻¹)."""
    root = jnp.linalg.cholesky(precision)
    whitened = solve_triangular(root, score, lower=True) + shocks
    return solve_triangular(root, whitened, lower=True, trans="T")
