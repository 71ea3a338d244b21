"""The density of the standard Tweedie law, whose mean and variance both equal its size t, as a sampler needs it.

With the index j = x^(2−p) t^(p−1), at any power but 0, 1 and 2,

    ln f(x; t) = g_p(ln j) − ln x − x/(p − 1) − t/(2 − p)

For one power g_p is the two polynomials of its `Expansion`. Unlike a table of values, they vectorise.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import log, polynomial
from slr_kernels.tweedie.density import HALF_LOG_2PI, log_density
from slr_kernels.tweedie.expansion import FIT_REACH, Expansion
from slr_kernels.tweedie.family import Family


@dataclass(frozen=True, eq=False)
class StandardLaw:
    family: Family
    power: Float[Array, ""]
    expansion: Expansion[Array] | None

    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        """ln f(x; t), or at x = 0 the log probability of zero. With an expansion, the family is not read."""
        p = self.power
        if self.expansion is None:
            return log_density(x, size, jnp.exp((1 - p) * log_size), p, self.family)
        switch, log_scale, series, fit, jump_rate, scale_rate = self.expansion
        log_x = stored(log(jnp.where(x > 0, x, 1.0)))
        log_index = (2 - p) * log_x + (p - 1) * log_size
        early = log_index < switch
        log_w = (log_index - switch) * jnp.where(early, scale_rate, -1 / FIT_REACH)
        w = stored(jnp.exp(log_w))
        summed = log_scale + log_w + stored(log(stored(_polynomial(series, w))))
        saddle = stored(jnp.exp(switch) * jump_rate * scale_rate) / w**FIT_REACH
        fitted = saddle + 0.5 * log_index + stored(_polynomial(fit, 2 * w - 1))
        positive = jnp.where(early, summed, fitted - HALF_LOG_2PI) - log_x - x * scale_rate
        return jnp.where(x > 0, positive, jnp.where(p < 2, 0.0, -jnp.inf)) - size * jump_rate


def _polynomial(coefficients: Array, x: Array) -> Array:
    """As four interleaved polynomials in x⁴, whose steps need not wait for each other."""
    parts = [polynomial(list(coefficients[first::4]), x**4) for first in range(4)]  # type: ignore[arg-type]
    return parts[0] + x * parts[1] + x**2 * (parts[2] + x * parts[3])
