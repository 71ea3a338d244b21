"""Metropolis updates of the noise scales, given each cell's noise component.

Every precision is gamma about its centre: 1/σ_c² about the line's, the line's about a given one, and 1/g_j² about 1.
That tail keeps a run of exact zeros from driving a scale to nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.special import log
from slr_kernels.backend.variates import uniform
from slr_kernels.mcmc.metropolis import accepts
from slr_kernels.paid_reported.regression import Cells, Company, Grid, Line, Prior, drift_precision

STRIDE = 4.0
"""Half the width of a random walk's uniform proposal, in posterior standard deviations."""
REACH = 0.9
"""The scale of an independent proposal, in posterior standard deviations."""


@dataclass(frozen=True)
class ScalePrior:
    """The σ that a line's is centred on, and the shapes of the precisions' gamma laws."""

    typical: float = 0.1
    line: float = 0.5
    company: float = 1.5
    development: float = 4.0

    @property
    def centre(self) -> float:
        return math.log(self.typical)


class ScaleSums(NamedTuple):
    """A company's terms, or their sums over a pool."""

    cells: Float[Array, "dev 3 ..."]
    """The count of the observed cells, Σ (error/σ)² and Σ offset × error/σ."""
    companies: Float[Array, "2 ..."]
    """1/σ², and what the proposed trade would add to the log density of b."""


def proposed_trade(key: Key, line: Line, companies: Array, shapes: ScalePrior, grid: Grid) -> Float[Array, "..."]:
    """A shift of level from every g_j to every σ_c, which leaves the likelihood as it is."""
    return random_stride(key, line.centre, 4 * grid.developments * shapes.development + companies * grid.periods)


def update_company(
    key: Key,
    company: Company,
    line: Line,
    trade: Array,
    error: Cells,
    offset: Cells,
    prior: Prior,
    shapes: ScalePrior,
    grid: Grid,
) -> tuple[Company, ScaleSums]:
    """σ_c. An observed cell has error / (σ_c g_j) ~ N(offset, 1), and any other has an offset of zero."""
    seen = (offset != 0).astype(float)
    cells = grid.past.development_sums(jnp.stack(stored([seen, seen * error**2, error * offset]), axis=1))
    roughness = prior.drift.form(company.drift)

    def of_drift(log_scale: Array) -> Array:
        precision = drift_precision(log_scale, prior)
        return 0.5 * (grid.periods * log(precision) - roughness * precision)

    sums = summed(cells * _powers(line.log_scale, axis=1), 0)
    rescaled = _rescaled(key, company.log_scale, sums, shapes.company, line.centre, of_drift)
    before, after = of_drift(stored(jnp.stack([rescaled, rescaled + trade])))
    powers = _powers(rescaled, axis=0)
    return company._replace(log_scale=rescaled), ScaleSums(cells * powers, jnp.stack([powers[1], after - before]))


def update_line(
    key: Key, line: Line, sums: ScaleSums, trade: Array, companies: Array, shapes: ScalePrior
) -> tuple[Line, Array]:
    """All g_j, the centre, and then the trade. Returns what each company's ln σ gains by that."""
    development_key, stride_key, centre_key, trade_key = split(key, 4)
    cells = sums.cells.swapaxes(0, 1)
    log_scale = _rescaled(development_key, line.log_scale, cells, shapes.development, 0.0, jnp.zeros_like)

    def of_centre(centre: Array) -> Array:
        of_companies = shapes.company * (2 * companies * centre - jnp.exp(2 * centre) * sums.companies[0])
        return of_companies + _log_prior(centre - shapes.centre, shapes.line)

    stride = random_stride(stride_key, line.centre, 4 * (companies * shapes.company + shapes.line))
    centre = judged(centre_key, line.centre, line.centre + stride, of_centre)

    def of_trade(shift: Array) -> Array:
        priors = _log_prior(log_scale - shift, shapes.development).sum(axis=0)
        return priors + _log_prior(centre + shift - shapes.centre, shapes.line) + (shift != 0) * sums.companies[1]

    shift = judged(trade_key, jnp.zeros_like(trade), trade, of_trade)
    return line._replace(centre=centre + shift, log_scale=log_scale - shift), shift


def _powers(log_scale: Array, axis: int) -> Array:
    """1, 1/scale² and 1/scale, which turn the sums of `ScaleSums.cells` into those of errors over that scale."""
    inverse = stored(jnp.exp(-log_scale))
    return stored(jnp.stack([jnp.ones_like(inverse), inverse**2, inverse], axis=axis))


def _log_prior(log_scale: Array, shape: float) -> Array:
    """The density of s where exp(−2s) ~ Gamma(shape, rate = shape), up to a constant."""
    return -shape * (2 * log_scale + jnp.exp(-2 * log_scale))


def _rescaled(
    key: Key, now: Array, sums: Array, shape: float, centre: Array | float, rest: Callable[[Array], Array]
) -> Array:
    """An independence step on s with log density −n s − A e^(−2s) / 2 + B e^(−s) + rest(s).

    The proposal is Student's t with two degrees of freedom about the mode of all but the rest.
    """
    proposal_key, accept_key = split(key)
    n, a, b = sums[0] + 2 * shape, sums[1] + 2 * shape * jnp.exp(2 * centre), sums[2]
    inverse_mode, u = (b + jnp.sqrt(b**2 + 4 * a * n)) / (2 * a), uniform(proposal_key, now.shape)
    mode, sharpness = stored((-log(inverse_mode), jnp.sqrt(n + a * inverse_mode**2) / REACH))
    proposed = mode + (2 * u - 1) / (sharpness * jnp.sqrt(2 * u * (1 - u)))

    def log_weight(s: Array) -> Array:
        return -n * s + jnp.exp(-s) * (b - a / 2 * jnp.exp(-s)) + rest(s) + 1.5 * log(2 + ((s - mode) * sharpness) ** 2)

    return judged(accept_key, now, proposed, log_weight)


def random_stride(key: Key, like: Array, information: Array) -> Array:
    return stored(STRIDE * (2 * uniform(key, like.shape) - 1) / jnp.sqrt(information))


def judged(key: Key, now: Array, proposed: Array, log_weight: Callable[[Array], Array]) -> Array:
    before, after = stored(jax.vmap(log_weight)(stored(jnp.stack([now, proposed]))))
    return stored(jnp.where(accepts(key, after - before), proposed, now))
