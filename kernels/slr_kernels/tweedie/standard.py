"""The density of the standard Tweedie law, whose mean and variance both equal its size t, as a sampler needs it.

With the index j = x^(2−p) t^(p−1), at any power but 0, 1 and 2,

    ln f(x; t) = g_p(ln j) − ln x − x/(p − 1) − t/(2 − p)

For one power g_p is two polynomials, found once: the first terms of its series in j^(1/(p−1)) while those suffice,
and beyond that a fit to the saddle-point remainder. Unlike a table of values, they vectorise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import lgamma, log, polynomial
from slr_kernels.tweedie.density import HALF_LOG_2PI, log_density, remainder
from slr_kernels.tweedie.family import Family, family_of

_SERIES_TERMS, _FIT_TERMS, _SERIES_ERROR, _FIT_REACH = 22, 14, 1e-7, 4
_SWITCHES = np.arange(-16, 3, 0.1)
_FIT_NODES = np.polynomial.chebyshev.chebpts1(_FIT_TERMS)


class Expansion(NamedTuple):
    switch: Float[Array, ""]
    """The ln j at which the series gives way to the fit."""
    log_scale: Float[Array, ""]
    series: Float[Array, " term"]
    fit: Float[Array, " degree"]
    jump_rate: Float[Array, ""]
    """1/(2 − p)."""
    scale_rate: Float[Array, ""]
    """1/(p − 1)."""


def expandable(power: float) -> bool:
    """Nearer to 1 the density ripples for longer than the series lasts, and is summed in full instead."""
    return family_of(power) in ("compound", "stable") and power >= 1.04


@dataclass(frozen=True)
class Expand:
    """The kernel that turns a power into its `Expansion`."""

    family: Family

    def __call__(self, _: PRNGKeyArray | None, p: Float[Array, ""]) -> Expansion:
        n, a = np.arange(1.0, _SERIES_TERMS + 1), (2 - p) / (p - 1)
        if self.family == "compound":
            log_sizes, signs = -lgamma(a * n), jnp.ones(len(n))
        else:
            log_sizes, signs = lgamma(1 - a * n), (-1) ** n * jnp.sin(np.pi * a * n) / np.pi
        log_sizes += -lgamma(n + 1) - n * (log(jnp.abs(2 - p)) + a * log(p - 1))
        log_terms = log_sizes + n * _SWITCHES[:, None] / (p - 1)
        saddle = jnp.exp(_SWITCHES) / ((p - 1) * (2 - p)) + 0.5 * _SWITCHES - HALF_LOG_2PI
        error = logsumexp(log_terms, axis=1, b=signs) - saddle - remainder(jnp.asarray(_SWITCHES), p, self.family)
        last = jnp.argmax(~(jnp.abs(error) < _SERIES_ERROR).at[-1].set(False)) - 1
        switch, log_scale = jnp.asarray(_SWITCHES)[last], log_terms[last].max()
        values = remainder(switch - _FIT_REACH * np.log((1 + _FIT_NODES) / 2), p, self.family)
        fit = np.linalg.inv(np.vander(_FIT_NODES, increasing=True)) @ values
        return Expansion(switch, log_scale, signs * jnp.exp(log_terms[last] - log_scale), fit, 1 / (2 - p), 1 / (p - 1))


@dataclass(frozen=True, eq=False)
class StandardLaw:
    family: Family
    power: Float[Array, ""]
    expansion: Expansion | None

    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        """ln f(x; t), or at x = 0 the log probability of zero. With an expansion, the family is not read."""
        p = self.power
        if self.expansion is None:
            return log_density(x, size, jnp.exp((1 - p) * log_size), p, self.family)
        switch, log_scale, series, fit, jump_rate, scale_rate = self.expansion
        log_x = stored(log(jnp.where(x > 0, x, 1.0)))
        log_index = (2 - p) * log_x + (p - 1) * log_size
        early = log_index < switch
        log_w = (log_index - switch) * jnp.where(early, scale_rate, -1 / _FIT_REACH)
        w = stored(jnp.exp(log_w))
        summed = log_scale + log_w + stored(log(stored(_polynomial(series, w))))
        saddle = stored(jnp.exp(switch) * jump_rate * scale_rate) / w**_FIT_REACH
        fitted = saddle + 0.5 * log_index + stored(_polynomial(fit, 2 * w - 1))
        positive = jnp.where(early, summed, fitted - HALF_LOG_2PI) - log_x - x * scale_rate
        return jnp.where(x > 0, positive, jnp.where(p < 2, 0.0, -jnp.inf)) - size * jump_rate


def _polynomial(coefficients: Array, x: Array) -> Array:
    """As four interleaved polynomials in x⁴, whose steps need not wait for each other."""
    parts = [polynomial(list(coefficients[first::4]), x**4) for first in range(4)]  # type: ignore[arg-type]
    return parts[0] + x * parts[1] + x**2 * (parts[2] + x * parts[3])
