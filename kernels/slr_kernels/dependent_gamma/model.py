"""The model and its joint density. For origin i, development j and each triangle of a pool:

    Z_ij ~ Po(α_i γ_j)        X_ij | Z ~ Ga(s_ij, r_j)
    s_ij = α_i + Σ_l Z_i,j−l        r_j = β_j + G_j        G_j = Σ_l γ_j−l

where l runs over the lags. Each α_i, β_j and γ_j is gamma across the pool, with a shape and a rate that are gamma too.
Arrays are (development, origin, triangle): lags are slices of the first axis, and the last one fills a vector register.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import lgamma, log

Cells = Float[Array, "dev origin triangle"]
CellMask = Bool[Array, "dev origin triangle"]
Columns = Float[Array, "dev triangle"]
Stacked = Float[Array, "parameter triangle"]
"""The rows of α, then of β, then of γ."""

# Parameters that belong to no triangle follow this shape and rate, apart from everything else.
_IDLE_PRIOR = 4.0


@dataclass(frozen=True)
class Lags:
    """The lags 0, season, ..., order × season."""

    order: int = 1
    season: int = 1

    def earlier(self, values: Array, lag: int) -> Array:
        """The value `lag` seasons before each development, and zero before the first. A negative lag looks ahead."""
        count = len(values)
        shift = max(min(lag * self.season, count), -count)
        padding = [(max(shift, 0), max(-shift, 0))] + [(0, 0)] * (values.ndim - 1)
        return stored(jnp.pad(values[max(-shift, 0) : count - max(shift, 0)], padding))

    def trailing_sum(self, values: Array) -> Array:
        values = stored(values)
        return sum((self.earlier(values, lag) for lag in range(1, self.order + 1)), values)

    def leading_sum(self, values: Array) -> Array:
        """The sum over the developments that each one reaches."""
        values = stored(values)
        return sum((self.earlier(values, -lag) for lag in range(1, self.order + 1)), values)

    def colours(self, developments: int) -> Int[Array, " dev"]:
        """Developments of one colour reach no development in common, so they can be updated together."""
        return jnp.arange(developments) // self.season % (self.order + 1)


class Pool(NamedTuple):
    log_x: Cells
    """The log of each known increment, or of its threshold if it is censored, and zero elsewhere."""
    known: CellMask
    censored: CellMask
    past: CellMask
    """The cells up to the valuation, gaps included."""
    active: Bool[Array, "parameter triangle"]
    """False for padding, and for origins and developments that a triangle does not have."""
    shape_prior: Float[Array, "2 parameter"]
    """The shape and rate of the gamma prior on each row's hyper-shape."""
    rate_prior: Float[Array, "2 parameter"]
    future_cells: Int[Array, "2 cell"]
    """The developments and origins to predict."""
    future: Bool[Array, "cell triangle"]
    unit: Float[Array, "cell triangle"]
    power: Float[Array, ""]
    """A future payment is unit × X^(1/power)."""


class Parameters(NamedTuple):
    """α, β and γ, their logarithms, or anything else that has a value for each."""

    alpha: Float[Array, "origin triangle"]
    beta: Columns
    gamma: Columns

    @classmethod
    def of(cls, stacked: Stacked, developments: int) -> "Parameters":
        return cls(*stored(jnp.split(stored(stacked), [len(stacked) - 2 * developments, len(stacked) - developments])))

    def stacked(self) -> Stacked:
        return stored(jnp.concatenate(stored(self)))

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
    hyper: Float[Array, "2 parameter"]
    """The shape and rate of each row's prior."""


def cell_shape(alpha: Float[Array, "origin triangle"], z: Cells, lags: Lags) -> Cells:
    return alpha[None] + lags.trailing_sum(z)


def column_rate(beta: Columns, gamma: Columns, lags: Lags) -> Columns:
    return beta + lags.trailing_sum(gamma)


def increments(shape: Cells, depth: Cells, pool: Pool) -> Cells:
    """The known increments, with the censored ones at their present values."""
    return jnp.where(pool.known, jnp.exp(pool.log_x - jnp.where(pool.censored, depth / shape, 0)), 0)


def cell_log_likelihood(shape: Cells, rate: Columns, depth: Cells, pool: Pool) -> Cells:
    """ln Ga(X | s, r) of a known cell. The depth e of a censored one has density (rc)^s exp(−e − rX) / Γ(s + 1)."""
    kernel = shape * (stored(log(rate))[:, None] + pool.log_x) - rate[:, None] * increments(shape, depth, pool)
    density = kernel - lgamma(jnp.where(pool.censored, shape + 1, shape)) - jnp.where(pool.censored, depth, pool.log_x)
    return jnp.where(pool.known, density, 0)


def count_log_prior(z: Cells, logs: Parameters, pool: Pool) -> Cells:
    """ln Po(Z | αγ)."""
    mean = jnp.exp(logs.alpha)[None] * jnp.exp(logs.gamma)[:, None]
    return jnp.where(pool.past, z * (logs.alpha[None] + logs.gamma[:, None]) - mean - lgamma(z + 1), 0)


def prior_shape_and_rate(hyper: Float[Array, "2 parameter"], pool: Pool) -> tuple[Stacked, Stacked]:
    return jnp.where(pool.active, hyper[0][:, None], _IDLE_PRIOR), jnp.where(
        pool.active, hyper[1][:, None], _IDLE_PRIOR
    )


def gamma_log_density(log_value: Array, shape: Array, rate: Array) -> Array:
    """The density of the logarithm of a Ga(shape, rate) variable."""
    return shape * log_value - rate * jnp.exp(log_value) + stored(shape * log(rate) - lgamma(shape))


def hyper_log_prior(log_hyper: Float[Array, "2 parameter"], pool: Pool) -> Float[Array, " parameter"]:
    return gamma_log_density(log_hyper[0], *pool.shape_prior) + gamma_log_density(log_hyper[1], *pool.rate_prior)


def log_joint(state: State, pool: Pool, lags: Lags) -> Float[Array, ""]:
    """The joint density of the data and the state, with parameters and hyperparameters on the log scale."""
    alpha, beta, gamma = state.logs.exp()
    cells = cell_log_likelihood(cell_shape(alpha, state.z, lags), column_rate(beta, gamma, lags), state.depth, pool)
    priors = gamma_log_density(state.logs.stacked(), *prior_shape_and_rate(state.hyper, pool))
    hyperpriors = hyper_log_prior(log(state.hyper), pool)
    return cells.sum() + count_log_prior(state.z, state.logs, pool).sum() + priors.sum() + hyperpriors.sum()
