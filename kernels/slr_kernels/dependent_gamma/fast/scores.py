"""A cheap, invertible surrogate for the Poisson quantile function.

A count with mean λ is z = round(y), where y^⅔ = λ^⅔ + ⅔ λ^⅙ (u − 1/(6 √λ + 0.6)) and the score u is standard
normal. The mass Q(z) that this gives is close to Poisson's, and the sampler corrects for the difference exactly.
Functions take λ^⅙, which splits into a row and a column factor and so costs no logarithm a cell.

Given its count, a score lies at a share v of the way through that count's mass. Were v uniform, the density of the
score would jump at every whole number by the likelihood's slope g, and many trajectories would be refused for those
jumps alone. So v has the density q(v) ∝ e^(g v), which joins the pieces up.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log, log1p
from slr_kernels.backend.variates import uniform
from slr_kernels.dependent_gamma.data import Cells, Grid, Parameters

_LEAST_TILT, _STEEPEST_TILT = 0.01, 3.0


def root_of_mean(logs: Parameters, grid: Grid) -> Cells:
    """(α_i γ_j)^⅙."""
    return stored(grid.cells.of_origins(jnp.exp(logs.alpha / 6)) * grid.cells.of_developments(jnp.exp(logs.gamma / 6)))


def _skew(root: Array) -> Array:
    return 1 / (6 * root**3 + 0.6)


def smooth_count_and_slope(score: Array, root: Array) -> tuple[Array, Array]:
    """y, and ∂y / ∂ ln λ."""
    skew = stored(_skew(root))
    cube_root = stored(jnp.sqrt(jnp.maximum(root**4 + 2 / 3 * root * (score - skew), 0)))
    return cube_root**3, cube_root * (root**4 * (1 + 3 * skew**2) + root * (score - skew) / 6)


def count(score: Array, root: Array) -> Array:
    return jnp.floor(smooth_count_and_slope(score, root)[0] + 0.5)


class Bounds(NamedTuple):
    """The normal tail areas beyond the two scores that bound a count, on the side where they are small."""

    first: Array
    second: Array
    side: Array

    @classmethod
    def of(cls, z: Array, root: Array) -> "Bounds":
        def score(y: Array) -> Array:
            return 1.5 * (jnp.exp(2 / 3 * log(y)) - root**4) / root + _skew(root)

        low, high = stored((jnp.where(z > 0, score(jnp.abs(z - 0.5)), -jnp.inf), score(z + 0.5)))
        side = jnp.where(low > 0, 1.0, -1.0)
        first, second = (0.5 * lax.erfc(side * bound / math.sqrt(2)) for bound in (low, high))
        return stored(cls(first, second, side))


def log_mass(bounds: Bounds) -> Array:
    """ln Q(z)."""
    return log(jnp.abs(bounds.first - bounds.second))


class Score(NamedTuple):
    value: Array
    area: Array
    """The normal's tail area beyond it, on `side`."""
    side: Array

    def place(self, bounds: Bounds) -> Array:
        """v, for the count that these bounds are of."""
        area = jnp.where(bounds.side == self.side, self.area, 1 - self.area)
        return jnp.clip((area - bounds.first) / (bounds.second - bounds.first), 0, 1)


def draw_score(key: Key, bounds: Bounds, tilt: Array) -> Score:
    """A score that maps to its count, with v drawn by inversion."""
    first, second, side = bounds
    place = stored(log1p(uniform(key, side.shape) * jnp.expm1(tilt)) / tilt)
    area = stored(first + (second - first) * place)
    return Score(-side * ndtri(area), area, side)


def log_tilted(place: Array, tilt: Array) -> Array:
    """ln q(v)."""
    return tilt * place + log(tilt / jnp.expm1(tilt))


def tilt(slope: Array, z: Array) -> Array:
    """g, from a rough slope. Any function of the state is exact, so it keeps clear of 0/0 and of overflow.

    A count of zero has a neighbour on one side only, and takes half the slope.
    """
    size = jnp.clip(jnp.abs(slope) * jnp.where(z > 0, 1, 0.5), _LEAST_TILT, _STEEPEST_TILT)
    return stored(jnp.where(slope < 0, -size, size))
