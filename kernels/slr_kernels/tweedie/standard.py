"""The density of the standard Tweedie law, whose mean and variance both equal its size t, as a sampler needs it.

At one power the density's remainder is a function of one variable, so it is tabulated once and a value then costs a
logarithm, an exponential and a cubic.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.numerics.special import log
from slr_kernels.tweedie.density import HALF_LOG_2PI, log_density, remainder
from slr_kernels.tweedie.family import Family, has_atom

KNOTS = 2048
TABULATED: tuple[Family, ...] = ("compound", "stable")
_FIRST, _SPACING = -22.0, 36 / KNOTS


@dataclass(frozen=True)
class Tabulate:
    """The kernel that turns a power into its table."""

    family: Family

    def __call__(self, _: PRNGKeyArray | None, power: Float[Array, ""]) -> Float[Array, " knot"]:
        return remainder(_FIRST + _SPACING * jnp.arange(KNOTS), power, self.family)


@dataclass(frozen=True, eq=False)
class StandardLaw:
    family: Family
    power: Float[Array, ""]
    table: Float[Array, " knot"]

    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        """ln f(x; t), or at x = 0 the log probability of zero. With the index j = x^(2−p) t^(p−1),

        ln f = ½ ln(j/2π) − ln x − x/(p − 1) − t/(2 − p) + j/((p − 1)(2 − p)) + c_p(ln j)
        """
        p = self.power
        if self.family not in TABULATED:
            return log_density(x, size, jnp.exp((1 - p) * log_size), p, self.family)
        jump_rate, scale_rate = 1 / (2 - p), 1 / (p - 1)
        log_x = log(jnp.where(x > 0, x, 1.0))
        log_index = (2 - p) * log_x + (p - 1) * log_size
        positive = (jnp.exp(log_index) * jump_rate - x) * scale_rate + 0.5 * log_index - HALF_LOG_2PI - log_x
        at_zero = 0.0 if has_atom(self.family) else -jnp.inf
        return jnp.where(x > 0, positive + self._remainder(log_index), at_zero) - size * jump_rate

    def _remainder(self, log_index: Array) -> Array:
        """The cubic through the four nearest knots. Below the table the remainder is a line, and above it nothing."""
        place = (log_index - _FIRST) * (1 / _SPACING)
        inside = jnp.clip(place, 1, KNOTS - 3)
        knot = inside.astype(jnp.int32)
        f = inside - knot
        before, left, right, after = (
            self.table.at[knot + step].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for step in range(-1, 3)
        )
        bend = (f + 1) * (left - 2 * right + after) + (2 - f) * (before - 2 * left + right)
        below = jnp.minimum(place - 1, 0) * (_SPACING * (1 / (self.power - 1) - 0.5))
        return left + f * (right - left + (f - 1) * bend * (1 / 6)) + below
