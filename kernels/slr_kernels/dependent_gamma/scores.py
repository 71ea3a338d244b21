"""A cheap, invertible stand-in for the Poisson quantile function.

A count with mean λ is z = round(y), where y^⅔ = λ^⅔ + ⅔ λ^⅙ (u − 1/(6 √λ + 0.6)) and the score u is standard
normal. The mass Q(z) that this gives is close to Poisson's, and the sampler corrects for the difference exactly.
Functions take λ^⅙, which splits into a row and a column factor and so costs no logarithm a cell.
"""

import math

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.dependent_gamma.model import Cells, Parameters
from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import log
from slr_kernels.numerics.variates import uniform


def root_of_mean(logs: Parameters) -> Cells:
    """(α_i γ_j)^⅙."""
    rows, columns = stored((jnp.exp(logs.alpha / 6), jnp.exp(logs.gamma / 6)))
    return rows[None] * columns[:, None]


def _skew(root: Array) -> Array:
    return 1 / (6 * root**3 + 0.6)


def _two_thirds_power(score: Array, root: Array) -> Array:
    return jnp.maximum(root**4 + 2 / 3 * root * (score - _skew(root)), 0)


def smooth_count(score: Array, root: Array) -> Array:
    power = _two_thirds_power(score, root)
    return power * jnp.sqrt(power)


def count_slope(score: Array, root: Array) -> Array:
    """∂ smooth_count / ∂ ln λ."""
    skew = _skew(root)
    return jnp.sqrt(_two_thirds_power(score, root)) * (root**4 * (1 + 3 * skew**2) + root * (score - skew) / 6)


def count(score: Array, root: Array) -> Array:
    return jnp.floor(smooth_count(score, root) + 0.5)


def _tail_probabilities(z: Array, root: Array) -> tuple[Array, Array, Array]:
    """The normal tail areas beyond the two scores that bound z, on the side where they are small, and that side."""

    def score(y: Array) -> Array:
        return 1.5 * (jnp.exp(2 / 3 * log(y)) - root**4) / root + _skew(root)

    low, high = stored((jnp.where(z > 0, score(jnp.abs(z - 0.5)), -jnp.inf), score(z + 0.5)))
    side = jnp.where(low > 0, 1.0, -1.0)
    return stored((0.5 * lax.erfc(side * low / math.sqrt(2)), 0.5 * lax.erfc(side * high / math.sqrt(2)), side))


def log_mass(z: Array, root: Array) -> Array:
    """ln Q(z)."""
    first, second, _ = _tail_probabilities(z, root)
    return log(jnp.abs(first - second))


def draw_score(key: PRNGKeyArray, z: Array, root: Array) -> Array:
    """A standard normal score, given that it maps to z."""
    first, second, side = _tail_probabilities(z, root)
    return -side * ndtri(stored(first + (second - first) * uniform(key, z.shape)))
