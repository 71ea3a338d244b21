"""The load that keeps a forecast on the mean.

Heavy-tailed noise lets the regression follow a cell's typical value, and discount a large claim. A reserve has to pay
for those too. So a draw sums the residuals r that it leaves, uncapped, and adds m δ_j to a future cell:

    δ_j = Σ K_jk w (e + z (r − e))  ÷  Σ K_jk w |m|

over the company's cells. e is the mean of a cell's noise and K smooths over developments k. The standard exponential
weights w give δ its own uncertainty (Rubin's Bayesian bootstrap). The credibility z is near zero unless the residuals
lean further than chance allows. The load is linear in an origin's state, so noise in a path does not move its mean.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.special import log
from slr_kernels.backend.variates import uniform
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.regression import Company, Grid, Line, Regression, company_fit, inverse_sd, line_fit

EXPOSURE = 2
"""Its place among the predictors."""
EVEN_ODDS = 100.0
"""z is a half where the residuals' t times their number is this: at t = 2.2 in a 10 × 10 triangle.

In a large one a few claims are no accident, and far less is enough.
"""


class Load(NamedTuple):
    of_pilot: Float[Array, "dev ..."]
    """δ, as far as ±1. m follows the path, so a larger multiple would compound."""
    of_exposure: Float[Array, "dev ..."]
    """The rest, as a multiple of the exposure's predictor."""


def load(key: Key, company: Company, line: Line, data: Regression, smoother: Array, grid: Grid) -> Load:
    """A cell has one weight in both equations, as a large claim shows in both."""
    seen = data.inverse_spread > 0
    weight = stored(-log(uniform(key, (len(seen), 1, seen.shape[-1])))) * seen
    expected = jnp.where(seen, stored(noise.mean(company.weights)) / inverse_sd(line, company, data, grid), 0.0)
    excess = stored(seen * (data.response - company_fit(company, data, grid) - line_fit(line, data, grid)) - expected)
    terms = jnp.stack(
        [weight * amounts for amounts in (expected, excess, jnp.abs(data.pilot), data.predictors[EXPOSURE])], 1
    )
    by_development = grid.past.development_sums(stored(terms))
    # As a matrix product this would be a call to a library, which costs a CPU more than the rest of the load.
    sums = stored((smoother.T[:, None, :, None, None] * by_development[:, :, None]).sum(axis=0))
    t_squared = summed(excess, 0) ** 2 / (summed(excess**2, 0) + 1e-30)
    credibility = 1 - 1 / (1 + (t_squared * (summed(seen * 1.0, 0) / EVEN_ODDS) ** 2) ** 3)
    amount, (pilot, exposure) = sums[0] + credibility * sums[1], jnp.where(sums[2:] > 0, sums[2:], 1.0)
    of_pilot = stored(jnp.clip(amount / pilot, -1, 1))
    return Load(of_pilot, stored((amount - of_pilot * pilot) / exposure))
