"""A smooth, cheap surrogate for a triangle's density given its scores, which steers trajectories.

Carried counts are not rounded, their mass Q is taken to be Poisson's, and ln Γ is a short series. It is evaluated in
float32, and its gradient is written out, since that takes a third of the passes over the cells that autodiff makes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from slr_kernels.backend.platform import stored, summed
from slr_kernels.dependent_gamma.data import (
    Cells,
    Columns,
    Grid,
    Observed,
    Parameters,
    PerTriangle,
    Prior,
    Stacked,
    State,
)
from slr_kernels.dependent_gamma.fast import coordinates, scores
from slr_kernels.dependent_gamma.fast.density import cell_shape

# These keep float32 from underflowing.
_LEAST_ALPHA, _LEAST_BETA = 1e-15, 1e-30


class Held(NamedTuple):
    """What stays fixed along a trajectory. Masks are ones and zeros, as a product vectorises and a choice may not."""

    log_x: Cells
    known: Cells
    exact: Cells
    """Known, and not censored."""
    depth: Cells
    reparameterised: Cells
    score: Cells
    fixed: Cells
    """The other cells of the past."""
    z: Cells
    """Their counts."""
    prior: Prior
    width: Columns

    @classmethod
    def of(
        cls, state: State, score: Cells, reparameterised: Cells, prior: Prior, observed: Observed, width: Columns
    ) -> "Held":
        fixed, exact = observed.past & ~reparameterised, observed.known & ~observed.censored
        masks = (mask.astype(float) for mask in (observed.known, exact, reparameterised, fixed))
        known, exact, reparameterised, fixed = masks
        return cls(
            observed.log_x, known, exact, state.depth, reparameterised, score, fixed, fixed * state.z, prior, width
        )


NewPriors = Callable[[Stacked], tuple[PerTriangle, Stacked]]
"""From ln α, ln β and ln γ to the log density that an edit's priors give them, and its gradient."""


def with_gradient(
    position: Stacked, held: Held, grid: Grid, new_priors: NewPriors | None = None
) -> tuple[PerTriangle, Stacked]:
    return with_gradients(position, held, grid, new_priors)[:2]


def with_gradients(
    position: Stacked, held: Held, grid: Grid, new_priors: NewPriors | None = None
) -> tuple[PerTriangle, Stacked, Cells]:
    """The log density of a position, and its gradients in that and in each ln X.

    It is the prior, Σ ln Ga(X | s, r) over the known cells, and Σ ln Po(Z | αγ) over the counts that are held.
    """
    cells, lags = grid.cells, grid.lags
    point = coordinates.Point.at(position, held.width, lags)
    (alpha, beta, gamma), root = point.parameters, scores.root_of_mean(point.logs, grid)
    smooth, slope = scores.smooth_count_and_slope(held.score, root)
    shape = cell_shape(alpha + _LEAST_ALPHA, held.reparameterised * smooth + held.z, grid)
    rate = stored(beta + _LEAST_BETA + point.summed_gamma)
    scaled = stored(cells.of_developments(jnp.log(rate)) + held.log_x)
    inverse, mean = stored(1 / shape), held.fixed * root**6
    scaled_x = stored(held.known * jnp.exp(scaled - held.depth * inverse))

    # ln Γ(s + 1) ≈ (s + ½) ln(s + ½) − s − 1/(24 (s + 0.6)); a cell that is not censored has ln Γ(s).
    log_gamma = (shape + 0.5) * jnp.log(shape + 0.5) - shape - 1 / (24 * (shape + 0.6))
    terms = held.known * (shape * scaled - log_gamma) - scaled_x + held.exact * jnp.log(shape) - mean
    logs, values = point.logs.stacked(), point.parameters.stacked()
    counted = cells.of_origins(point.logs.alpha) + cells.of_developments(point.logs.gamma)
    priors = summed(held.prior.shape * logs - held.prior.rate * values, 0) + summed(point.log_jacobian, 0)
    value = summed(terms + held.z * stored(counted), 0) + priors

    digamma = jnp.log(shape + 0.5) + 1 / (24 * (shape + 0.6) ** 2)
    by_shape = stored(held.known * (scaled - digamma) + (held.exact - scaled_x * held.depth * inverse) * inverse)
    by_log_mean = stored(stored(held.reparameterised * slope) * grid.leading_sum(by_shape) + stored(held.z - mean))
    by_scaled = held.known * shape - scaled_x
    by_rate = stored(cells.development_sums(by_scaled) / rate)
    a, b = (Parameters.of(constants, cells.developments) for constants in held.prior)
    by_logs = Parameters(
        alpha=a.alpha + alpha * (cells.origin_sums(by_shape) - b.alpha) + cells.origin_sums(by_log_mean),
        beta=a.beta + beta * (by_rate - b.beta),
        gamma=a.gamma - gamma * b.gamma + cells.development_sums(by_log_mean),
    )
    if new_priors is not None:
        prior, gradient = (part.astype(value.dtype) for part in new_priors(logs.astype(float)))
        value, by_logs = value + prior, Parameters.of(by_logs.stacked() + gradient, cells.developments)
    return value, point.pulled_back(by_logs, by_rate, lags), by_scaled
