"""The density of the standard Tweedie law, whose mean and variance both equal its size t, as a sampler needs it.

With the index j = x^(2−p) t^(p−1), at any power but 0, 1 and 2,

    ln f(x; t) = g_p(ln j) − ln x − x/(p − 1) − t/(2 − p)

For one power g_p is the two polynomials of its `Expansion`. Unlike a table of values, they vectorise.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import polynomial
from slr_kernels.tweedie_family.density import HALF_LOG_2PI, log_density
from slr_kernels.tweedie_family.elementary import exp, paired_polynomial, positive_log
from slr_kernels.tweedie_family.expansion import FIT_REACH, NEAR_MEAN, Expansion
from slr_kernels.tweedie_family.family import Family


@dataclass(frozen=True, eq=False)
class StandardTweedie:
    family: Family
    power: Float[Array, ""]
    expansion: Expansion[Array] | None

    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        """ln f(x; t), or at x = 0 the log probability of zero. With an expansion, the family is not read."""
        p = self.power
        if self.expansion is None:
            return log_density(x, size, jnp.exp((1 - p) * log_size), p, self.family)
        switch, log_scale, series, fit, deviance, jump_rate, scale_rate = self.expansion
        log_x = positive_log(x)
        beyond = (2 - p) * log_x + ((p - 1) * log_size - switch)
        early = beyond < 0
        log_w = beyond * jnp.where(early, scale_rate, -1 / FIT_REACH)
        w = exp(log_w)
        summed = log_scale + log_w + positive_log(stored(paired_polynomial(list(series), w)))
        saddle = stored(jnp.exp(switch) * jump_rate * scale_rate) / w**FIT_REACH
        fitted = 0.5 * (beyond + switch) - HALF_LOG_2PI + paired_polynomial(list(fit), 2 * w - 1)
        positive = jnp.where(early, summed, fitted + saddle) - x * scale_rate - size * jump_rate
        if x.dtype == jnp.float32:
            # Near the mean those last three terms are large and all but cancel, so they are taken together.
            log_ratio = log_x - log_size
            near = ~early & (jnp.abs(log_ratio) < NEAR_MEAN / jnp.maximum(jnp.abs(2 - p), 1))
            positive = jnp.where(near, fitted - size * log_ratio**2 * polynomial(list(deviance), log_ratio), positive)
        return jnp.where(x > 0, positive - log_x, jnp.where(p < 2, -size * jump_rate, -jnp.inf))
