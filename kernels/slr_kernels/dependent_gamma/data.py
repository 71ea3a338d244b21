"""The sampler's arrays. Cells are packed, and the last axis holds the lanes of one tile."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from slr_kernels.backend.packing import Packing
from slr_kernels.backend.platform import stored
from slr_kernels.mcmc.chunk import Values

Cells = Float[Array, "cell lane"]
CellMask = Bool[Array, "cell lane"]
Columns = Float[Array, "dev lane"]
Stacked = Float[Array, "parameter lane"]
"""The rows of α, then of β, then of γ."""
Hyper = Float[Array, "2 parameter pool"]
"""The shape and rate of each row's prior."""
PerTriangle = Float[Array, " lane"]

LOG_SITES = ("log_alpha", "log_beta", "log_gamma")
# Parameters that belong to no triangle follow this shape and rate, apart from everything else.
IDLE_PRIOR = 4.0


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
        shape, rate = (jnp.where(observed.active, constant, IDLE_PRIOR) for constant in hyper)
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

    @classmethod
    def of(cls, values: Values) -> "State":
        return cls(Parameters(*(values[name] for name in LOG_SITES)), values["z"], values["depth"])

    def sites(self, *names: str) -> Values:
        every = dict(zip(LOG_SITES, self.logs, strict=True)) | {"z": self.z, "depth": self.depth}
        return {name: every[name] for name in names or every}


class Outlook(NamedTuple):
    """The cells to predict. A future payment is unit × X^(1/power)."""

    future: Bool[Array, "cell lane"]
    unit: Cells
    power: Float[Array, " lane"]


class Triangle(NamedTuple):
    observed: Observed
    outlook: Outlook


@dataclass(frozen=True)
class Structure:
    """What a program is compiled for."""

    grid: Grid
    censoring: bool = True
    """False promises that no cell is censored, and saves that work."""

    def unpacked(self, values: Values, triangle: Triangle) -> tuple[State, Prior, Observed, Grid]:
        """The arguments of a conditional."""
        observed = triangle.observed
        observed = observed if self.censoring else observed._replace(censored=jnp.zeros_like(observed.censored))
        return State.of(values), Prior.of(values["hyper"], observed), observed, self.grid
