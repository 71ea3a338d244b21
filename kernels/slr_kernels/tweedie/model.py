"""One insurer's data and parameters.

In units of u = γ μ^(p−1), a cell of line n is the sum of two standard Tweedie variables, of which all lines share one:

    (Y_n + ξ_n) / u_n = S + T_n      S of size δ      T_n of size λ_n = μ_n^(2−p) / γ_n      μ = η_i ν_j

The parameters are logarithms in one flat vector: for each line η by origin, ν by development, γ, and the shift's
excess e, where ξ = (1 + e) × the least shift; then δ, and a factor on δ for each group of cells.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.numerics.special import log, softplus

Vector = Float[Array, " parameter"]


class Places(NamedTuple):
    origin: Int[Array, " cell"]
    development: Int[Array, " cell"]
    group: Int[Array, " cell"]
    """The factor on δ that applies."""


class Prior(NamedTuple):
    """Independent normals cut to bounds. A precision of zero is flat, and equal bounds fix a parameter."""

    centre: Vector
    precision: Vector
    low: Vector
    high: Vector
    learned: Bool[Array, " parameter"]
    """The origin effects whose precision is their line's 1/τ²."""


class Insurer(NamedTuple):
    ratios: Float[Array, "line cell"]
    """Loss ratios, each line in a unit of its own that makes them about 1."""
    known: Bool[Array, "line cell"]
    past: Places
    future: Places
    exposure: Float[Array, "line future"]
    """Currency for each unit of the ratio, or zero where there is nothing to reserve for."""
    least_shift: Float[Array, " line"]
    column_means: Float[Array, "line development"]
    """The ratios' typical size, which only steers proposals."""
    power: Float[Array, ""]
    table: Float[Array, " knot"]
    prior: Prior
    start: Vector


class Parameters(NamedTuple):
    origin: Float[Array, "line origin"]
    development: Float[Array, "line development"]
    dispersion: Float[Array, "line 1"]
    excess: Float[Array, "line 1"]
    shock: Float[Array, " 1"]
    group: Float[Array, " group"]


class Layout(NamedTuple):
    """The static sizes of the parameters."""

    lines: int
    origins: int
    developments: int
    groups: int = 0

    @property
    def per_line(self) -> int:
        return self.origins + self.developments + 2

    @property
    def size(self) -> int:
        return self.lines * self.per_line + 1 + self.groups

    def unpack(self, vector: Vector) -> Parameters:
        """Views of a vector, whether NumPy's or JAX's."""
        end = self.lines * self.per_line
        own = vector[:end].reshape(self.lines, self.per_line)
        effects = own[:, : self.origins], own[:, self.origins : -2]
        return Parameters(*effects, own[:, -2:-1], own[:, -1:], vector[end : end + 1], vector[end + 1 :])


def pack(parameters: Parameters) -> Vector:
    return jnp.concatenate([jnp.concatenate(parameters[:4], axis=1).ravel(), *parameters[4:]])


class Cells(NamedTuple):
    """The parameters of some cells."""

    log_unit: Float[Array, "line cell"]
    log_size: Float[Array, "line cell"]
    log_shock: Float[Array, " cell"]
    shift: Float[Array, "line 1"]


def cells_at(places: Places, parameters: Parameters, data: Insurer) -> Cells:
    log_mean = pick(parameters.origin, places.origin) + pick(parameters.development, places.development)
    log_unit = parameters.dispersion + (data.power - 1) * log_mean
    factor = pick(parameters.group, places.group) if parameters.group.size else jnp.zeros(places.group.shape)
    return Cells(log_unit, log_mean - log_unit, parameters.shock + factor, shift_of(parameters, data))


def shift_of(parameters: Parameters, data: Insurer) -> Float[Array, "line 1"]:
    return data.least_shift[:, None] * (1 + jnp.exp(parameters.excess))


def pick(values: Array, index: Int[Array, " picked"]) -> Array:
    """Along the last axis, without the bounds checks that would cost as much as the look-up."""
    return values.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def log_prior(vector: Vector, prior: Prior) -> Vector:
    """Each parameter's term, up to a constant."""
    inside = (vector >= prior.low) & (vector <= prior.high)
    return jnp.where(inside, -0.5 * prior.precision * (vector - prior.centre) ** 2, -jnp.inf)


def level_offset(parameters: Parameters, data: Insurer) -> Float[Array, "line development"]:
    """About what ln ν_j must be for the mean of its cells, ν (1 + δ/λ) − ξ, to stay at the column's own."""
    level = data.column_means + shift_of(parameters, data)
    log_level = log(jnp.where(level > 0, level, 1.0))
    shock_share = parameters.shock + parameters.dispersion + (data.power - 2) * log_level
    return jnp.where(level > 0, log_level - softplus(shock_share), 0.0)
