"""Metropolis-within-Gibbs updates of one block at a time, on its full conditional."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from slr_kernels.backend import variates
from slr_kernels.backend.keys import Key, fold_in, split
from slr_kernels.backend.platform import repeated, stored
from slr_kernels.backend.special import log
from slr_kernels.dependent_gamma import conditionals
from slr_kernels.dependent_gamma.conditionals import ColumnSums, Conditional, PoolSums
from slr_kernels.dependent_gamma.data import (
    Cells,
    Grid,
    Hyperprior,
    Lags,
    Observed,
    State,
    Structure,
    Triangle,
)
from slr_kernels.dependent_gamma.fast.density import cell_shape, column_rate, count_mean, log_count_mean, log_scaled
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.metropolis import accepts_if_finite, random_step

_LOGISTIC_SCALE_PER_SD = 0.58


def column_turns(lags: Lags, developments: int) -> NDArray[np.bool_]:
    """By (turn, β or γ, development, 1): every β, and then each colour of γ."""
    turns = np.stack([np.zeros(developments, int), 1 + lags.colours(developments)])
    return (turns == np.arange(lags.order + 2)[:, None, None])[..., None]


def _walk(
    key: Key,
    value: Array,
    log_density: Conditional,
    lengths: tuple[float | Array, float | Array],
    moving: NDArray[np.bool_],
) -> Array:
    """A random-walk step for each row of `moving`, on the entries that it marks."""

    def step(number: Array | int, value: Array) -> Array:
        step_key, accept_key = split(fold_in(key, number))
        proposal = stored(value + jnp.asarray(moving)[number] * random_step(step_key, value.shape, *lengths))
        return jnp.where(accepts_if_finite(accept_key, log_density(proposal) - log_density(value)), proposal, value)

    return stored(repeated(len(moving), step, value))


def update_alpha(structure: Structure, key: Key, values: Values, triangle: Triangle) -> Values:
    conditional = conditionals.alpha_conditional(*structure.unpacked(values, triangle))
    return {"log_alpha": _walk(key, values["log_alpha"], conditional, (0.3, 8.0), np.ones(1, bool))}


def update_columns(structure: Structure, key: Key, values: Values, triangle: Triangle) -> Values:
    """Three steps for β, and two for each colour of γ."""
    state, prior, observed, grid = structure.unpacked(values, triangle)
    turns = column_turns(grid.lags, grid.cells.developments)
    # A new prior may tie the columns together, so HMC alone moves them.
    turns &= np.array([name not in structure.replaced for name in ("beta", "gamma")])[:, None, None]
    conditional = conditionals.column_conditionals(ColumnSums.of(state, observed, grid), prior, grid.lags)
    beta, gamma = _walk(
        key, jnp.stack(state.logs[1:]), conditional, (0.3, 12.0), np.concatenate([turns, turns, turns[:1]])
    )
    return {"log_beta": beta, "log_gamma": gamma}


def pool_terms(values: Values, triangle: Triangle) -> Float[Array, "3 parameter lane"]:
    """Each triangle's part of its `PoolSums`."""
    logs = State.of(values).logs.stacked() - triangle.observed.log_weight
    return jnp.where(triangle.observed.active, jnp.stack([jnp.ones_like(logs), stored(jnp.exp(logs)), logs]), 0)


def update_hyperparameters(key: Key, values: Values, hyperprior: Hyperprior, totals: Array) -> Values:
    (shape_key, rate_key), sums = split(key), PoolSums(*totals)
    spread = (hyperprior.of_shape[0] + sums.members) ** -0.5
    conditional = conditionals.hyper_shape_conditional(sums, hyperprior)
    shape = jnp.exp(
        _walk(shape_key, log(values["hyper"][0]), conditional, (0.7 * spread, 3 * spread), np.ones(3, bool))
    )
    rate_shape, rate_rate = conditionals.hyper_rate_conditional(shape, sums, hyperprior)
    return {"hyper": jnp.stack([shape, variates.gamma(rate_key, rate_shape, in_sweep=True) / rate_rate])}


def update_depths(structure: Structure, key: Key, values: Values, triangle: Triangle) -> Values:
    state, _, observed, grid = structure.unpacked(values, triangle)
    conditional, (step_key, accept_key) = conditionals.depth_conditional(state, observed, grid), split(key)
    step = random_step(step_key, state.depth.shape, 0.4, 3.0)
    proposal = state.depth * jnp.exp(step)
    accepted = accepts_if_finite(accept_key, conditional(proposal) - conditional(state.depth) + step)
    return {"depth": stored(jnp.where(accepted & observed.censored, proposal, state.depth))}


def update_counts(structure: Structure, key: Key, values: Values, triangle: Triangle) -> Values:
    """Redraw the latent counts, a colour at a time, from rounded logistics fitted to their conditionals."""
    state, _, observed, grid = structure.unpacked(values, triangle)
    conditional = conditionals.count_conditional(state, observed, grid)
    colours = grid.lags.colours(grid.cells.developments)[grid.cells.development, None]

    def update_colour(colour: Array | int, z: Cells) -> Cells:
        draw_key, accept_key = split(fold_in(key, colour))
        moving = stored(observed.past & (colours == colour))
        centre, scale = stored(_count_proposal(state._replace(z=jnp.where(moving, 0, z)), observed, grid))
        place = variates.uniform(draw_key, z.shape)
        proposal = jnp.where(moving, jnp.maximum(jnp.floor(centre + scale * log(place / (1 - place)) + 0.5), 0), z)
        proposal = stored(proposal)
        back_over_forth = _rounded_logistic_mass(z, centre, scale) / _rounded_logistic_mass(proposal, centre, scale)
        log_ratio = stored(conditional(proposal) - conditional(z)) + log(back_over_forth)
        return jnp.where(moving & accepts_if_finite(accept_key, log_ratio), proposal, z)

    return {"z": repeated(grid.lags.order + 1, update_colour, state.z)}


def _count_proposal(without: State, observed: Observed, grid: Grid) -> tuple[Cells, Cells]:
    """The centre and scale for each count that is zeroed in `without`, by Newton's method from its prior mean.

    With y = Z + ½ and ψ(s) ≈ ln(s − ½), the mode solves ln(αγ) + Σ_l ln(r X) = ln y + Σ_l ln(rest − 1 + y), where
    `rest` is the shape of each cell that the count reaches, less the count.
    """
    alpha, beta, gamma = parameters = without.logs.exp()
    offset, mean = jnp.maximum(cell_shape(alpha, without.z, grid) - 1, 0), count_mean(parameters, grid)
    pull = log_scaled(column_rate(beta, gamma, grid.lags), observed, grid)
    # A threshold far above a cell's likely values says nothing of its shape.
    heard = observed.known & ~(observed.censored & (pull > log(offset + 1 + stored(grid.trailing_sum(mean)))))
    goal = log_count_mean(without.logs, grid) + grid.leading_sum(jnp.where(heard, pull, 0))
    heard, offset, y, goal = stored([array.astype(jnp.float32) for array in (heard, offset, mean + 0.5, goal)])
    later = [[grid.cells.earlier(array, -distance) for array in (heard, offset)] for distance in grid.lags.distances]
    reached = stored([[heard, offset], *later])
    for _ in range(2):
        level = jnp.log(y) + sum(counts * jnp.log(rest + y) for counts, rest in reached)
        slope = 1 + sum(counts * y / (rest + y) for counts, rest in reached)
        y, slope = stored((jnp.maximum(y * jnp.exp((goal - level) / slope), 1e-3), slope))
    return (y - 0.5).astype(float), (_LOGISTIC_SCALE_PER_SD * jnp.sqrt(y / slope + 0.12)).astype(float)


def _rounded_logistic_mass(z: Cells, centre: Cells, scale: Cells) -> Cells:
    """P(max(round(L), 0) = z) for a logistic L, written so that neither tail cancels or overflows."""
    half_step, distance = stored((jnp.exp(0.5 / scale), jnp.exp(-jnp.minimum(jnp.abs(z - centre) / scale, 80))))
    inner, outer = distance * half_step, half_step + distance
    between = distance * (half_step**2 - 1) / ((1 + inner) * outer)
    return jnp.where(z > 0, between, jnp.where(centre > 0, inner / (1 + inner), half_step / outer))
