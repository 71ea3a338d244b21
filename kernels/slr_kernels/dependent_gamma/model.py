"""The model and its joint density. For origin i, development j and each triangle of a pool:

    Z_ij ~ Po(α_i γ_j)        X_ij | Z ~ Ga(s_ij, r_j)
    s_ij = α_i + Σ_l Z_i,j−l        r_j = β_j + G_j        G_j = Σ_l γ_j−l

where l runs over the lags. Each α_i / w_i, β_j and γ_j is gamma across the pool, with a shape and a rate that are gamma
too. The weights w are given.
Cells are packed, and the last axis holds the triangles of one block of a `Portfolio`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from slr_kernels.numerics.packing import Packing
from slr_kernels.numerics.platform import stored, summed
from slr_kernels.numerics.special import gamma_terms, lgamma, log

Cells = Float[Array, "cell lane"]
CellMask = Bool[Array, "cell lane"]
Columns = Float[Array, "dev lane"]
Stacked = Float[Array, "parameter lane"]
"""The rows of α, then of β, then of γ."""
Hyper = Float[Array, "2 parameter slot"]
"""The shape and rate of each row's prior."""
PerTriangle = Float[Array, " lane"]

# Parameters that belong to no triangle follow this shape and rate, apart from everything else.
_IDLE_PRIOR = 4.0
# In a pool of zeros an α can underflow float32. The likelihood has long since levelled off, or fallen away.
_LEAST_SHAPE = 1e-30


@dataclass(frozen=True)
class Lags:
    """The lags 0, season, ..., order × season, on arrays whose first axis is the development."""

    order: int = 1
    season: int = 1

    @property
    def distances(self) -> range:
        """In developments, but for the lag of 0."""
        return range(self.season, self.season * self.order + 1, self.season)

    def earlier(self, values: Array, distance: int) -> Array:
        """The value so many developments before each, and zero before the first. A negative distance looks ahead."""
        return Packing.of(np.ones((1, len(values)), bool)).earlier(values, distance)

    def trailing_sum(self, values: Array) -> Array:
        values = stored(values)
        return sum((self.earlier(values, distance) for distance in self.distances), values)

    def leading_sum(self, values: Array) -> Array:
        """The sum over the developments that each one reaches."""
        values = stored(values)
        return sum((self.earlier(values, -distance) for distance in self.distances), values)

    def colours(self, developments: int) -> NDArray[np.int64]:
        """Developments of one colour reach no development in common, so they can be updated together."""
        return np.arange(developments) // self.season % (self.order + 1)


@dataclass(frozen=True)
class Grid:
    """The cells up to the valuation in any triangle, gaps included, and the lags between them."""

    cells: Packing
    lags: Lags

    def trailing_sum(self, values: Cells) -> Cells:
        values = stored(values)
        return sum((self.cells.earlier(values, distance) for distance in self.lags.distances), values)

    def leading_sum(self, values: Cells) -> Cells:
        values = stored(values)
        return sum((self.cells.earlier(values, -distance) for distance in self.lags.distances), values)


class Observed(NamedTuple):
    log_x: Cells
    """The log of each known increment, or of its threshold if it is censored, and zero elsewhere."""
    known: CellMask
    censored: CellMask
    past: CellMask
    """The triangle's own cells up to its valuation."""
    active: Bool[Array, "parameter lane"]
    """False for origins and developments that it does not have."""
    log_weight: Stacked
    """It is each parameter over its weight that follows the pool's prior. Only an α has a weight other than 1."""


class Hyperprior(NamedTuple):
    """The shape and rate of the gamma priors on each row's hyperparameters."""

    of_shape: Hyper
    of_rate: Hyper


class Prior(NamedTuple):
    """Each parameter's gamma prior, given its pool's hyperparameters."""

    shape: Stacked
    rate: Stacked

    @classmethod
    def of(cls, hyper: Float[Array, "2 parameter lane"], observed: Observed) -> "Prior":
        shape, rate = (jnp.where(observed.active, own, _IDLE_PRIOR) for own in hyper)
        return stored(cls(shape, rate * jnp.exp(-observed.log_weight)))


class Parameters(NamedTuple):
    """α, β and γ, their logarithms, or anything else that has a value for each."""

    alpha: Float[Array, "origin lane"]
    beta: Columns
    gamma: Columns

    @classmethod
    def of(cls, stacked: Stacked, developments: int) -> "Parameters":
        ends = [stacked.shape[-2] - 2 * developments, stacked.shape[-2] - developments]
        return cls(*stored(jnp.split(stored(stacked), ends, axis=-2)))

    def stacked(self) -> Stacked:
        return stored(jnp.concatenate(stored(self), axis=-2))

    def exp(self) -> "Parameters":
        return stored(Parameters(*map(jnp.exp, self)))


class State(NamedTuple):
    logs: Parameters
    z: Cells
    """Whole numbers; zero outside the past."""
    depth: Cells
    """How far a censored increment lies below its threshold c, as s ln(c/X), and zero elsewhere.

    Unlike X, this is near Exp(1) whatever the shape, so holding it does not pin the shape.
    """


def cell_shape(alpha: Float[Array, "origin lane"], z: Cells, grid: Grid) -> Cells:
    return stored(grid.cells.of_origins(alpha) + grid.trailing_sum(z))


def column_rate(beta: Columns, gamma: Columns, lags: Lags) -> Columns:
    return stored(beta + lags.trailing_sum(gamma))


def log_count_mean(logs: Parameters, grid: Grid) -> Cells:
    """ln(α_i γ_j)."""
    return stored(grid.cells.of_origins(logs.alpha) + grid.cells.of_developments(logs.gamma))


def count_mean(parameters: Parameters, grid: Grid) -> Cells:
    return stored(grid.cells.of_origins(parameters.alpha) * grid.cells.of_developments(parameters.gamma))


def log_scaled(rate: Columns, observed: Observed, grid: Grid) -> Cells:
    """ln(r_j X_ij), with the threshold in place of a censored X."""
    return stored(grid.cells.of_developments(log(rate)) + observed.log_x)


def increments(shape: Cells, depth: Cells, observed: Observed) -> Cells:
    """The known increments, with the censored ones at their present values."""
    return jnp.where(observed.known, jnp.exp(observed.log_x - jnp.where(observed.censored, depth / shape, 0)), 0)


def cell_log_likelihood(shape: Cells, scaled: Cells, depth: Cells, observed: Observed) -> Cells:
    """ln Ga(X | s, r) of a known cell, from its `log_scaled`.

    The depth e of a censored one has density (rc)^s exp(−e − rX) / Γ(s + 1).
    """
    censored, shape = observed.censored, jnp.maximum(shape, _LEAST_SHAPE)
    # With ln(rX) = scaled − e/s, the two densities differ only in their Γ and their Jacobian.
    terms = gamma_terms(shape, scaled - jnp.where(censored, depth / shape, 0), jnp.where(censored, 1.0, 0.0))
    return stored(jnp.where(observed.known, terms - jnp.where(censored, 0, observed.log_x), 0))


def count_log_prior(z: Cells, logs: Parameters, observed: Observed, grid: Grid) -> Cells:
    """ln Po(Z | αγ)."""
    return stored(jnp.where(observed.past, gamma_terms(z, log_count_mean(logs, grid), 1.0), 0))


def increment_log_density(state: State, observed: Observed, grid: Grid) -> Cells:
    """Of each known increment, given the parameters and the counts."""
    alpha, beta, gamma = state.logs.exp()
    scaled = log_scaled(column_rate(beta, gamma, grid.lags), observed, grid)
    return cell_log_likelihood(cell_shape(alpha, state.z, grid), scaled, state.depth, observed)


def cell_log_density(state: State, observed: Observed, grid: Grid) -> Cells:
    """Of each cell's count and increment, given the parameters."""
    return increment_log_density(state, observed, grid) + count_log_prior(state.z, state.logs, observed, grid)


def gamma_log_density(log_value: Array, shape: Array, rate: Array) -> Array:
    """The density of the logarithm of a Ga(shape, rate) variable."""
    return shape * log_value - rate * jnp.exp(log_value) + shape * log(rate) - lgamma(shape)


def hyper_log_prior(log_hyper: Hyper, hyperprior: Hyperprior) -> Float[Array, "parameter slot"]:
    """Up to a constant."""
    shapes, rates = jnp.stack(hyperprior, axis=1)
    return (shapes * log_hyper - rates * jnp.exp(log_hyper)).sum(axis=0)


def triangle_log_density(state: State, prior: Prior, observed: Observed, grid: Grid) -> PerTriangle:
    """The joint density of each triangle's data and state, with its parameters on the log scale."""
    return summed(cell_log_density(state, observed, grid), 0) + summed(
        gamma_log_density(state.logs.stacked(), *prior), 0
    )
