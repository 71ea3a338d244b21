"""Hamiltonian Monte Carlo on each triangle's α, β and γ, with its large latent counts carried along.

Counts in the hundreds pin αγ, so updates that hold them crawl. Here each carried count is replaced by its normal
score, which is held while the parameters move. The trajectory follows a smooth float32 stand-in for the density, and
its end is accepted on the exact density in float64. Leapfrog steps are reversible and keep volume whatever force they
follow, so the stand-in affects only the acceptance rate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc.integrators import IntegratorState, velocity_verlet
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dependent_gamma import coordinates, scores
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
    increments,
    prior_shape_and_rate,
)
from slr_kernels.numerics.fusion import stored, summed
from slr_kernels.numerics.variates import normal, uniform

PerTriangle = Float[Array, " triangle"]


class Geometry(NamedTuple):
    """What warm-up has learned of each triangle's posterior."""

    carried: CellMask
    width: Columns
    whitener: Float[Array, "parameter parameter triangle"]


class Trajectory(NamedTuple):
    """What tuning learns from: where a trajectory began, the force there, and how well it kept the stand-in's energy."""

    position: Stacked
    gradient: Stacked
    accuracy: PerTriangle


def move(
    key: PRNGKeyArray, state: State, pool: Pool, lags: Lags, geometry: Geometry, step_size: PerTriangle, steps: int
) -> tuple[State, Trajectory]:
    score_key, momentum_key, jitter_key, accept_key = jax.random.split(key, 4)
    score = stored(jnp.where(geometry.carried, scores.draw_score(score_key, state.z, _root(state.logs)), 0))
    position = coordinates.from_logs(state.logs, geometry.width, lags)
    held = stored(_single((score, state, pool, geometry)))
    size = step_size * (0.3 + 0.7 * uniform(jitter_key, step_size.shape))

    def stand_in(position: Stacked) -> PerTriangle:
        return _smooth_log_density(_single(position), *held, lags)

    momentum = stored(normal(momentum_key, position.shape))
    end, kinetic_gain, gradient = _integrate(position, momentum, stand_in, geometry.whitener, size, steps)

    logs, _ = coordinates.to_logs(end, geometry.width, lags)
    proposal = state._replace(logs=logs, z=jnp.where(geometry.carried, scores.count(score, _root(logs)), state.z))
    gain = _log_density(end, proposal, pool, geometry, lags) - _log_density(position, state, pool, geometry, lags)
    accepted = accepts(accept_key, gain - kinetic_gain)
    logs, z = jax.tree.map(
        lambda new, old: jnp.where(_like(accepted, new), new, old), (proposal.logs, proposal.z), (state.logs, state.z)
    )
    # Rounding the counts adds noise that no step size removes, so tuning looks at the stand-in alone.
    error = (stand_in(end) - stand_in(position)).astype(float) - kinetic_gain
    accuracy = jnp.where(jnp.isfinite(error), jnp.exp(jnp.minimum(error, 0)), 0)
    return state._replace(logs=logs, z=z), Trajectory(position, jnp.nan_to_num(gradient, posinf=0, neginf=0), accuracy)


def _like(per_triangle: Array, values: Array) -> Array:
    return jnp.broadcast_to(per_triangle, values.shape)


def _single(tree):  # type: ignore[no-untyped-def]
    return jax.tree.map(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x, tree)


def _root(logs: Parameters) -> Cells:
    return stored(stored(jnp.exp(logs.alpha / 6))[None] * stored(jnp.exp(logs.gamma / 6))[:, None])


def _integrate(position, momentum, log_density, whitener, size, steps):  # type: ignore[no-untyped-def]
    """Leapfrog in whitened offsets, each triangle's scaled by its step size. Returns the end, the kinetic energy
    gained, and the gradient at the start."""

    def displaced(offset: Stacked) -> Stacked:
        return position + (stored(jnp.sum(whitener * stored(offset)[None], axis=1)) * _single(size)[None]).astype(float)

    def kinetic_energy(momentum: Stacked) -> PerTriangle:
        return 0.5 * jnp.sum(momentum**2, axis=0)

    def total(position: Stacked) -> Array:
        return log_density(position).sum()

    leapfrog = velocity_verlet(lambda offset: total(displaced(offset)), lambda p: kinetic_energy(p).sum())
    momentum, gradient = _single(momentum), jax.grad(total)(position)
    slope = stored(jnp.sum(whitener * stored(_single(gradient))[:, None], axis=0)) * _single(size)[None]
    first = IntegratorState(jnp.zeros_like(momentum), momentum, jnp.float32(0), slope)
    last = jax.lax.fori_loop(0, steps, lambda _, state: leapfrog(state, 1.0), first)
    gained = kinetic_energy(last.momentum.astype(float)) - kinetic_energy(momentum.astype(float))
    return displaced(last.position), gained, gradient


def _log_prior(position: Stacked, state: State, pool: Pool, width: Columns, lags: Lags) -> tuple[Parameters, Array]:
    logs, log_jacobian = stored(coordinates.to_logs(position, width, lags))
    shape, rate = prior_shape_and_rate(state.hyper, pool)
    return logs, summed(shape * logs.stacked() - rate * jnp.exp(logs.stacked()), 0) + summed(log_jacobian, 0)


def _log_density(position: Stacked, state: State, pool: Pool, geometry: Geometry, lags: Lags) -> PerTriangle:
    """The exact density given the scores: a carried count contributes Po(z)/Q(z)."""
    logs, prior = _log_prior(position, state, pool, geometry.width, lags)
    alpha, beta, gamma = logs.exp()
    cells = cell_log_likelihood(cell_shape(alpha, state.z, lags), column_rate(beta, gamma, lags), state.depth, pool)
    counts = count_log_prior(state.z, logs, pool) - jnp.where(
        geometry.carried, scores.log_mass(state.z, _root(logs)), 0
    )
    return prior + summed(cells + counts, (0, 1))


def _smooth_log_density(
    position: Stacked, score: Cells, state: State, pool: Pool, geometry: Geometry, lags: Lags
) -> PerTriangle:
    """The stand-in: carried counts are not rounded, Q is taken to be Poisson, and ln Γ is a short series."""
    logs, prior = _log_prior(position, state, pool, geometry.width, lags)
    alpha, beta, gamma = logs.exp()
    z = jnp.where(geometry.carried, scores.smooth_count(score, _root(logs)), state.z)
    shape, rate = cell_shape(alpha + 1e-15, z, lags), stored(column_rate(beta + 1e-30, gamma, lags))
    log_factorial = (shape + 0.5) * jnp.log(shape + 0.5) - shape - 1 / (24 * (shape + 0.6))
    log_gamma = log_factorial - jnp.where(pool.censored, 0, jnp.log(shape))
    cells = shape * (stored(jnp.log(rate))[:, None] + pool.log_x) - rate[:, None] * increments(shape, state.depth, pool)
    counts = state.z * (logs.alpha[None] + logs.gamma[:, None]) - alpha[None] * gamma[:, None]
    held = pool.past & ~geometry.carried
    return prior + stored((jnp.where(pool.known, cells - log_gamma, 0) + jnp.where(held, counts, 0))).sum(axis=(0, 1))
