"""Metropolis updates of the noise scales, given each cell's noise component.

Every precision is gamma about its centre: 1/σ_c² about the line's, the line's about 1/0.1², and 1/g_j² about 1.
That tail keeps a run of exact zeros from driving a scale to nothing.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.mcmc.metropolis import acceptance_rate
from slr_kernels.numerics.special import log
from slr_kernels.paid_reported.regression import Regression, Scales, drift_sd

LINE_CENTRE = math.log(0.1)
LINE_SHAPE, COMPANY_SHAPE, DEVELOPMENT_SHAPE = 0.5, 1.5, 4.0
STRIDE = 4.0
"""Half the width of a random walk's uniform proposal, in posterior standard deviations."""
REACH = 0.9
"""The scale of an independent proposal, in posterior standard deviations."""

Cells = Float[Array, "cell company"]


def update_scales(
    uniforms: list[Array], scales: Scales, error: Cells, offset: Cells, drift: Array, data: Regression
) -> Scales:
    """All σ_c, all g_j, the line's centre, and a trade of level between σ and g.

    An observed cell has error / (σ_c g_j) ~ N(offset, 1), and any other has an error of zero. Each move takes two
    uniforms an element: one to propose and one to accept.
    """
    (periods, _), developments, companies = drift.shape, len(scales.development), data.present.sum()
    cells = jnp.stack([(data.inverse_spread > 0).astype(float), error**2, error * offset])
    count, square, linear = data.development.T @ cells
    roughness = jnp.ones(periods) @ (drift * (data.prior.drift_precision @ drift))

    def of_drift(company: Array) -> Array:
        sd = drift_sd(company, data.prior)
        return -periods * log(sd) - 0.5 * roughness / sd**2

    sharp = jnp.exp(-scales.development)
    sums = jnp.ones(developments) @ count, sharp**2 @ square, sharp @ linear
    company = _rescale(uniforms[0], scales.company, sums, COMPANY_SHAPE, scales.line, of_drift)

    sharp = jnp.exp(-company)
    sums = count @ data.present, square @ sharp**2, linear @ sharp
    development = _rescale(uniforms[1], scales.development, sums, DEVELOPMENT_SHAPE, 0.0, jnp.zeros_like)

    def of_line(line: Array) -> Array:
        return data.present @ _log_prior(company - line, COMPANY_SHAPE) + _log_prior(line - LINE_CENTRE, LINE_SHAPE)

    line = _walk(uniforms[2], scales.line, of_line, 4 * (companies * COMPANY_SHAPE + LINE_SHAPE))

    def of_trade(shift: Array) -> Array:
        priors = _log_prior(development - shift, DEVELOPMENT_SHAPE).sum()
        return priors + _log_prior(line + shift - LINE_CENTRE, LINE_SHAPE) + data.present @ of_drift(company + shift)

    shift = _walk(uniforms[3], jnp.zeros(()), of_trade, 4 * developments * DEVELOPMENT_SHAPE + companies * periods)
    return Scales(line + shift, company + shift, development - shift)


def _log_prior(log_scale: Array, shape: float) -> Array:
    """The density of s where exp(−2s) ~ Gamma(shape, rate = shape), up to a constant."""
    return -shape * (2 * log_scale + jnp.exp(-2 * log_scale))


def _rescale(
    uniforms: Array,
    now: Array,
    sums: tuple[Array, ...],
    shape: float,
    centre: Array | float,
    rest: Callable[[Array], Array],
) -> Array:
    """An independence step on s with log density −n s − A e^(−2s) / 2 + B e^(−s) + rest(s).

    The proposal is Student's t with two degrees of freedom about the mode of all but the rest.
    """
    n, a, b = sums[0] + 2 * shape, sums[1] + 2 * shape * jnp.exp(2 * centre), sums[2]
    inverse_mode = (b + jnp.sqrt(b**2 + 4 * a * n)) / (2 * a)
    mode, width = -log(inverse_mode), REACH / jnp.sqrt(n + a * inverse_mode**2)
    proposed = mode + width * (2 * uniforms[0] - 1) / jnp.sqrt(2 * uniforms[0] * (1 - uniforms[0]))

    def log_weight(s: Array) -> Array:
        return -n * s + jnp.exp(-s) * (b - a / 2 * jnp.exp(-s)) + rest(s) + 1.5 * log(2 + ((s - mode) / width) ** 2)

    return _accept(uniforms[1], now, proposed, log_weight)


def _walk(uniforms: Array, now: Array, log_density: Callable[[Array], Array], information: Array) -> Array:
    return _accept(uniforms[1], now, now + STRIDE * (2 * uniforms[0] - 1) / jnp.sqrt(information), log_density)


def _accept(threshold: Array, now: Array, proposed: Array, log_weight: Callable[[Array], Array]) -> Array:
    before, after = jax.vmap(log_weight)(jnp.stack([now, proposed]))
    return jnp.where(threshold < acceptance_rate(after - before), proposed, now)
