"""Hamiltonian Monte Carlo on each triangle's α, β and γ, with its large latent counts carried along.

Counts in the hundreds pin αγ, so updates that hold them crawl. Here each carried count is replaced by its normal
score, which is held while the parameters move. The trajectory follows a float32 stand-in for the density, and its end
is accepted on the exact density in float64. Leapfrog steps are reversible and keep volume whatever force they follow,
so the stand-in affects only the acceptance rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dependent_gamma import coordinates, scores, stand_in
from slr_kernels.dependent_gamma.gibbs import accepts
from slr_kernels.dependent_gamma.model import (
    CellMask,
    Cells,
    Columns,
    Lags,
    Parameters,
    Pool,
    Stacked,
    State,
    cell_log_likelihood,
    cell_shape,
    column_rate,
    count_log_prior,
    prior_shape_and_rate,
)
from slr_kernels.dependent_gamma.stand_in import Held, PerTriangle
from slr_kernels.mcmc.leapfrog import integrate, kinetic_energy
from slr_kernels.numerics.platform import Tree, stored, summed
from slr_kernels.numerics.variates import normal, uniform

Whitener = Float[Array, "parameter parameter triangle"]


class Geometry(NamedTuple):
    """What warm-up has learned of each triangle's posterior."""

    carried: CellMask
    width: Columns
    whitener: Whitener


class Trajectory(NamedTuple):
    """What tuning learns from: where a trajectory began, the force there, and how well it kept its energy."""

    position: Stacked
    gradient: Stacked
    accuracy: PerTriangle


def move(
    key: PRNGKeyArray, state: State, pool: Pool, lags: Lags, geometry: Geometry, step_size: PerTriangle, steps: int
) -> tuple[State, Trajectory]:
    score_key, momentum_key, jitter_key, accept_key = jax.random.split(key, 4)
    score = scores.draw_score(score_key, state.z, scores.root_of_mean(state.logs))
    held = stored(Held(pool, geometry.carried, jnp.where(geometry.carried, score, 0), state.z, state.depth))
    prior = stored((geometry.width, *prior_shape_and_rate(state.hyper, pool)))
    rough_held, rough_prior = stored(_single((held, prior)))

    def smooth_log_density(position: Stacked) -> PerTriangle:
        logs, log_prior = _log_prior(_single(position), *rough_prior, lags)
        return log_prior + stand_in.log_likelihood(logs, rough_held, lags)

    def exactly(position: Stacked) -> tuple[Parameters, Cells, PerTriangle, PerTriangle]:
        logs, log_prior = _log_prior(position, *prior, lags)
        z = stored(jnp.where(held.carried, scores.count(held.score, scores.root_of_mean(logs)), state.z))
        return logs, z, log_prior + _log_likelihood(logs, z, held, lags), smooth_log_density(position).astype(float)

    start = stored(coordinates.from_logs(state.logs, geometry.width, lags))
    size = stored(step_size * (0.1 + 0.9 * uniform(jitter_key, step_size.shape)))
    momentum = stored(normal(momentum_key, start.shape))
    end, kinetic_gain, gradient = _integrate(start, momentum, smooth_log_density, geometry.whitener, size, steps)

    logs, z, exact, smooth = jax.lax.map(exactly, jnp.stack([start, end]))
    # A count so far in its tail that its score underflows is left to the Gibbs update.
    recovered = summed(jnp.where(z[0] == state.z, 0.0, 1.0), (0, 1)) == 0
    accepted = recovered & accepts(accept_key, exact[1] - exact[0] - kinetic_gain)
    logs, z = jax.tree.map(
        lambda ends, old: jnp.where(jnp.broadcast_to(accepted, old.shape), ends[1], old),
        (logs, z),
        (state.logs, state.z),
    )
    # Rounding the counts adds noise that no step size removes, so tuning looks at the stand-in alone.
    error = smooth[1] - smooth[0] - kinetic_gain
    accuracy = jnp.where(jnp.isfinite(error), jnp.exp(jnp.minimum(error, 0)), 0)
    return state._replace(logs=logs, z=z), Trajectory(start, jnp.nan_to_num(gradient, posinf=0, neginf=0), accuracy)


def _single(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x, tree)


def _integrate(
    start: Stacked,
    momentum: Stacked,
    log_density: Callable[[Stacked], PerTriangle],
    whitener: Whitener,
    size: PerTriangle,
    steps: int,
) -> tuple[Stacked, PerTriangle, Stacked]:
    """Leapfrog in whitened offsets from the start. Returns the end, the kinetic energy gained and the first force."""
    momentum, size = _single((momentum, size[None]))

    def displaced(offset: Stacked) -> Stacked:
        return start + (stored(jnp.sum(whitener * stored(offset)[None], axis=1)) * size).astype(float)

    def total(position: Stacked) -> Array:
        return log_density(position).sum()

    gradient = jax.grad(total)(start)
    slope = stored(jnp.sum(whitener * stored(_single(gradient))[:, None], axis=0)) * size
    # The density along the way is never read, so the compiler drops its work.
    last = integrate(lambda offset: total(displaced(offset)), momentum, jnp.float32(0), slope, 1.0, steps)
    gained = kinetic_energy(last.momentum.astype(float)) - kinetic_energy(momentum.astype(float))
    return displaced(last.position), gained, gradient


def _log_prior(
    position: Stacked, width: Columns, shape: Stacked, rate: Stacked, lags: Lags
) -> tuple[Parameters, PerTriangle]:
    logs, log_jacobian = stored(coordinates.to_logs(position, width, lags))
    stacked = logs.stacked()
    return logs, summed(shape * stacked - rate * jnp.exp(stacked), 0) + summed(log_jacobian, 0)


def _log_likelihood(logs: Parameters, z: Cells, held: Held, lags: Lags) -> PerTriangle:
    """Exact, given the scores: a carried count contributes Po(z)/Q(z)."""
    alpha, beta, gamma = logs.exp()
    cells = cell_log_likelihood(cell_shape(alpha, z, lags), column_rate(beta, gamma, lags), held.depth, held.pool)
    rounding = jnp.where(held.carried, scores.log_mass(z, scores.root_of_mean(logs)), 0)
    return summed(cells + count_log_prior(z, logs, held.pool) - rounding, (0, 1))
