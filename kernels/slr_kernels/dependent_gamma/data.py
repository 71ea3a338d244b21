"""The sampler's arrays. Cells are packed, and the last axis holds the lanes of one tile."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from slr_kernels.backend.packing import Packing
from slr_kernels.backend.platform import stored
from slr_kernels.mcmc.chunk import Values

if TYPE_CHECKING:
    from slr_kernels.numpyro_model.target import Member

Cells = Float[Array, "cell lane"]
CellMask = Bool[Array, "cell lane"]
Columns = Float[Array, "dev lane"]
Stacked = Float[Array, "parameter lane"]
"""The rows of α, then of β, then of γ."""
Hyper = Float[Array, "2 parameter pool"]
"""The shape and rate of each row's prior."""
PerTriangle = Float[Array, " lane"]

LOG_SITES = ("log_alpha", "log_beta", "log_gamma")
OFFSET = "offset"
"""In an edited model, the site that holds what its effect adds to the ln X of each known cell."""
# Parameters that belong to no triangle follow this shape and rate, apart from everything else.
IDLE_PRIOR = 4.0


@dataclass(frozen=True)
class Lags:
    """The lags 0, season, ..., order × season, on arrays whose first axis is the development."""

    order: int = 1
    season: int = 1
    counted: bool = True
    """False in the independent model, which has not even the lag of 0. Its γ reach no cell, and it has no counts."""

    @classmethod
    def of(cls, order: int | None, season: int) -> "Lags":
        return cls(order or 0, season, order is not None)

    @property
    def distances(self) -> range:
        """In developments, but for the lag of 0."""
        return range(self.season, self.season * self.order + 1, self.season)

    def earlier(self, values: Array, distance: int) -> Array:
        """The value so many developments before each, and zero before the first. A negative distance looks ahead."""
        return Packing.of(np.ones((1, len(values)), bool)).earlier(values, distance)

    def at_lag_zero(self, values: Array) -> Array:
        return values if self.counted else jnp.zeros_like(values)

    def trailing_sum(self, values: Array) -> Array:
        values = stored(values)
        return sum((self.earlier(values, distance) for distance in self.distances), self.at_lag_zero(values))

    def leading_sum(self, values: Array) -> Array:
        """The sum over the developments that each one reaches."""
        values = stored(values)
        return sum((self.earlier(values, -distance) for distance in self.distances), self.at_lag_zero(values))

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
        return sum(
            (self.cells.earlier(values, distance) for distance in self.lags.distances), self.lags.at_lag_zero(values)
        )

    def leading_sum(self, values: Cells) -> Cells:
        values = stored(values)
        return sum(
            (self.cells.earlier(values, -distance) for distance in self.lags.distances), self.lags.at_lag_zero(values)
        )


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
    member: "Member | None" = None
    """What an edit's own sites need."""

    @property
    def as_member(self) -> "Member":
        return cast("Member", self.member)


@dataclass(frozen=True)
class Structure:
    """What a program is compiled for."""

    grid: Grid
    censoring: bool = True
    """False promises that no cell is censored, and saves that work."""
    replaced: tuple[str, ...] = ()
    """Those of α, β and γ to which an edit gives a prior of its own. Their prior here is flat in the logarithm."""

    def unpacked(self, values: Values, triangle: Triangle) -> tuple[State, Prior, Observed, Grid]:
        """The arguments of a conditional. The cells are divided by the factor of any effect."""
        observed = triangle.observed
        observed = observed if self.censoring else observed._replace(censored=jnp.zeros_like(observed.censored))
        observed = observed._replace(log_x=observed.log_x - values[OFFSET]) if OFFSET in values else observed
        prior = Prior.of(values["hyper"], observed)
        prior = Prior(*map(self.where_pooled, prior))
        return State.of(values), prior, observed, self.grid

    def where_pooled(self, rows: Array) -> Array:
        """These (..., parameter, lane) values, with zero or false in the rows that are `replaced`."""
        if not self.replaced:
            return rows
        sizes = self.grid.cells.origins, self.grid.cells.developments, self.grid.cells.developments
        pooled = np.repeat([name not in self.replaced for name in Parameters._fields], sizes)
        return jnp.where(pooled[:, None], rows, jnp.zeros_like(rows))
