"""One insurer's data and parameters.

The parameters are logarithms. Each line has its own row: η by origin, ν by development, γ, and the shift's excess e,
where ξ = (1 + e) × the least shift. The lines share δ, and a factor on δ for each group of cells.
"""

from types import EllipsisType
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from slr_kernels.backend.platform import stored
from slr_kernels.tweedie_family.expansion import Expansion

DISPERSION, EXCESS = np.s_[..., -2:-1], np.s_[..., -1:]
SPREAD_FREEDOM, SPREAD_SQUARES = 4, 0.1


class Parameters(NamedTuple):
    line_logs: Float[Array, "line log"]
    shock_logs: Float[Array, " shared"]


class Place(NamedTuple):
    origin: int
    development: int
    group: int


class Layout(NamedTuple):
    """The cells and the sizes of the parameters. It is static, so that look-ups have constant indices."""

    origins: int
    developments: int
    groups: int
    past: tuple[Place, ...]
    future: tuple[Place, ...]

    @property
    def origin(self) -> tuple[EllipsisType, slice]:
        """The index of ln η in the lines' rows."""
        return np.s_[..., : self.origins]

    @property
    def development(self) -> tuple[EllipsisType, slice]:
        return np.s_[..., self.origins : -2]

    def zeros(self, lines: int) -> Any:
        """Parameters in NumPy."""
        return Parameters(np.zeros((lines, self.origins + self.developments + 2)), np.zeros(1 + self.groups))  # type: ignore[arg-type]


def indices(places: tuple[Place, ...]) -> NDArray[np.int32]:
    """Rows of origins, developments and groups."""
    return np.array(places, np.int32).reshape(-1, 3).T


def taken(values: Array, places: Array | NDArray[np.int32]) -> Array:
    """Along the last axis, with no check of the bounds."""
    return stored(jnp.asarray(values)).at[..., places].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Prior(NamedTuple):
    """Independent normals cut to bounds. A precision of zero is flat, and equal bounds fix a parameter."""

    centre: Array
    precision: Array
    low: Array
    high: Array

    def log_density(self, values: Array) -> Array:
        """Each parameter's term, up to a constant."""
        inside = (values >= self.low) & (values <= self.high)
        return jnp.where(inside, -0.5 * self.precision * (values - self.centre) ** 2, -jnp.inf)


class Insurer(NamedTuple):
    ratios: Float[Array, "line past"]
    """Loss ratios, each line in a unit of its own that makes them about 1."""
    known: Bool[Array, "line past"]
    exposure: Float[Array, "line future"]
    """Currency for each unit of the ratio, or zero where there is nothing to reserve for."""
    least_shift: Float[Array, "line 1"]
    power: Float[Array, ""]
    expansion: Expansion[Array] | None
    line_prior: Prior
    shock_prior: Prior
    pooled: Bool[Array, "line origin"]
    """The origin effects whose prior variance is their line's learned τ²."""
    by_mean: Bool[Array, "line development"]
    """The developments that the sampler moves by their column's mean, as `columns` describes."""
    column_means: Float[Array, "line development"]
    """The mean ratios, which only steer proposals."""
    typical_size: Float[Array, "line 1"]
    """λ + δ in a typical cell, by the line's own GLM. It too only steers proposals."""
    start: Parameters
    present: Bool[Array, " line"] | None = None
    """In a batch that is padded to one size, the real lines, which come first. The others are unknown and fixed."""

    @property
    def lines(self) -> Array | int:
        return len(self.known) if self.present is None else self.present.sum()


class Scales(Protocol):
    """What the law of a cell needs besides the parameters."""

    @property
    def power(self) -> Float[Array, ""]: ...

    @property
    def least_shift(self) -> Float[Array, "line 1"]: ...

    @property
    def lines(self) -> Array | int: ...


class Cells(NamedTuple):
    """The parameters of some cells."""

    log_unit: Float[Array, "line cell"]
    log_size: Float[Array, "line cell"]
    log_shock: Float[Array, " cell"]
    """−∞ for a lone line."""
    shift: Float[Array, "line 1"]


def cells_at(
    layout: Layout, places: tuple[Place, ...], parameters: Parameters, data: Scales, effect: Array | None = None
) -> Cells:
    """An edit's `effect` is added to ln μ."""
    line_logs, shared = parameters
    origin, development, group = indices(places)
    log_mean = stored(taken(line_logs, origin) + taken(line_logs, layout.origins + development))
    log_mean = log_mean if effect is None else log_mean + effect
    log_unit = line_logs[DISPERSION] + (data.power - 1) * log_mean
    factor = taken(shared, 1 + group) if layout.groups else jnp.zeros(len(places))
    log_shock = jnp.where(data.lines > 1, shared[0] + factor, -jnp.inf)
    return Cells(log_unit, log_mean - log_unit, log_shock, shift_of(line_logs, data))


def shift_of(line_logs: Float[Array, "line log"], data: Scales) -> Float[Array, "line 1"]:
    return data.least_shift * (1 + jnp.exp(line_logs[EXCESS]))
