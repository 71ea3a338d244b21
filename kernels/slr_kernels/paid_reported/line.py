"""Gibbs updates of a line's effects, from sums over its companies.

The updates are for one equation of one pool. Each takes the standard normal `shocks` that it needs, and with shocks of
zero returns its conditional mean.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from slr_kernels.numerics.platform import in_turn, stored
from slr_kernels.paid_reported.regression import Cells, Company, Prior, Regression, drift_precision, weighted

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
    development: Float[Array, "cell dev"]
    """One where a cell is in a development."""
    period: Float[Array, "cell period"]


class LineSums(NamedTuple):
    """A company's terms, or their sums over a pool."""

    products: Float[Array, "predictor+1 predictor cell ..."]
    """precision × G_k times each G_l, and then times what the company's own effects leave unexplained."""
    effects: Float[Array, "dev+period+1 ..."]
    """a, then b weighted by its precision, and then that precision."""

    @classmethod
    def of(cls, company: Company, unexplained: Cells, precision: Cells, data: Regression, prior: Prior) -> "LineSums":
        steadiness = stored(drift_precision(company.log_scale, prior))[None]
        factors = stored(jnp.concatenate([data.predictors, unexplained[None]]))
        effects = jnp.concatenate([company.pattern, steadiness * company.drift, steadiness])
        return cls(factors[:, None] * (precision * data.predictors), effects)


def drawn_effects(shocks: Array, sums: LineSums, mean: Array, prior: LinePrior) -> Float[Array, " coefficient"]:
    """θ and λ together. `mean` is their prior's."""
    by_development, mixed = sums.products @ prior.development, weighted(prior.mix, sums.products.swapaxes(0, 1))
    blocks, developments = jnp.moveaxis(by_development[:-1], 2, 0), prior.development.shape[1]
    own = (blocks[:, :, None] * np.eye(developments)[:, None, :, None]).reshape(developments * PREDICTORS, -1)
    crossed = (prior.development.T[:, None] * mixed[:-1]).reshape(len(own), -1) @ prior.period
    information = jnp.block([[own, crossed], [crossed.T, jnp.diag(jnp.tile(prior.mix, developments) @ crossed)]])
    score = jnp.concatenate([by_development[-1].T.ravel(), mixed[-1] @ prior.period])
    return gaussian(shocks, information + prior.precision, score + prior.precision @ mean)


def shift_to_line(
    shocks: Array, effects: Array, sums: LineSums, companies: Array, mean: Array, prior: LinePrior
) -> tuple[Array, Array]:
    """Move what all companies share from a to θ and from b to λ, which leaves the fit as it is.

    Returns the new effects, and what each company's a and b must give up.
    """
    weights = jnp.where(np.arange(len(shocks)) < prior.development.shape[1], companies, sums.effects[-1])
    score = prior.of_companies @ sums.effects[:-1] - prior.pull @ (effects - mean)
    shift = gaussian(shocks, prior.stiffness + weights[:, None] * prior.of_companies, score)
    return effects + prior.directions @ shift, shift


@in_turn
def gaussian(shocks: Array, precision: Float[Array, "n n"], score: Float[Array, " n"]) -> Float[Array, " n"]:
    """A draw from N(precision⁻¹ score, precision⁻¹)."""
    root = jnp.linalg.cholesky(precision)
    whitened = solve_triangular(root, score, lower=True) + shocks
    return solve_triangular(root, whitened, lower=True, trans="T")
