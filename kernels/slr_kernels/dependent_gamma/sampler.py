"""One sweep over a pool, with its start and its tuning."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.dependent_gamma import carried, gibbs, pool_moves, prediction
from slr_kernels.dependent_gamma.model import Cells, Lags, Parameters, Pool, State, cell_shape, column_rate
from slr_kernels.mcmc.adaptation import StepSize, Window
from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics.special import log
from slr_kernels.numerics.variates import normal

# Carrying a count adds rounding noise of about 1/(3s) to the variance of the log ratio; holding it pins αγ.
CARRY_ABOVE_SHAPE = 6.0
# Only the short early windows change the coordinates, so that the long ones learn a metric that stays valid.
LONGEST_RESHAPING_WINDOW = 100


class Chain(NamedTuple):
    state: State
    geometry: carried.Geometry
    step: StepSize
    window: Window
    """One for each triangle."""
    summed_shape: Cells
    """Over the window so far."""


@dataclass(frozen=True)
class DependentGammaSampler:
    lags: Lags
    censoring: bool = True
    """False promises that no cell is censored, and saves that work."""
    keeps_shapes: bool = False
    steps: int = 14
    accuracy: float = 0.85

    def init(self, key: PRNGKeyArray, pool: Pool) -> Chain:
        state = _starting_state(key, pool, self.lags)
        count, triangles = pool.active.shape
        whitener = jnp.broadcast_to(jnp.eye(count, dtype=jnp.float32)[:, :, None], (count, count, triangles))
        geometry = _geometry(self._shape(state), whitener, pool)
        step = StepSize.starting_at(jnp.full(triangles, 0.02))
        return Chain(state, geometry, step, *_empty_windows(pool))

    def step(self, key: PRNGKeyArray, chain: Chain, pool: Pool, phase: Phase) -> Chain:
        pool = pool if self.censoring else pool._replace(censored=jnp.zeros_like(pool.censored))
        joint_key, hyper_key, *block_keys = jax.random.split(key, 8)
        blocks = [
            gibbs.update_counts,
            gibbs.update_alpha,
            gibbs.update_beta,
            gibbs.update_gamma,
            pool_moves.update_rows,
        ]
        state, trajectory = carried.move(
            joint_key, chain.state, pool, self.lags, chain.geometry, chain.step.size, self.steps
        )
        for block_key, update in zip(block_keys, blocks + [gibbs.update_depths] * self.censoring, strict=False):
            state = update(block_key, state, pool, self.lags)
        chain = chain._replace(state=gibbs.update_hyperparameters(hyper_key, state, pool))
        return jax.lax.cond(phase.adapting, lambda: self._learn(chain, trajectory), lambda: chain)

    def retune(self, chain: Chain, pool: Pool) -> Chain:
        def whitener_of(triangle: tuple[Window, Array]) -> Array:
            window, previous = triangle
            return window.whitener(previous, jnp.linalg.inv(previous))

        previous = jnp.moveaxis(chain.geometry.whitener, 2, 0).astype(float)
        whitener = jnp.moveaxis(jax.lax.map(whitener_of, (chain.window, previous)), 0, 2).astype(jnp.float32)
        sweeps = chain.window.length[0]
        geometry = jax.tree.map(
            lambda reshaped, kept: jnp.where(sweeps <= LONGEST_RESHAPING_WINDOW, reshaped, kept),
            _geometry(chain.summed_shape / sweeps, whitener, pool),
            chain.geometry._replace(whitener=whitener),
        )
        return Chain(chain.state, geometry, chain.step.restarted(), *_empty_windows(pool))

    def record(self, key: PRNGKeyArray, chain: Chain, pool: Pool) -> Draw:
        """Triangles come first, except in the hyperparameters. The monitors are the reserve's mean and variance."""
        parameters, (columns, rows) = chain.state.logs.exp(), pool.future_cells
        alpha, beta, gamma = parameters
        means = jnp.where(Parameters.of(pool.active, len(beta)).beta, prediction.column_means(parameters, self.lags), 0)
        variances = (1 + 2 * self.lags.trailing_sum(gamma)) / column_rate(beta, gamma, self.lags) ** 2
        moments = [jnp.where(pool.future, alpha[rows] * unit[columns], 0).sum(axis=0) for unit in (means, variances)]
        draw = {
            **parameters._asdict(),
            "future": prediction.predict(key, parameters, chain.state.z, pool, self.lags),
            "monitored": jnp.stack(moments),
            "alpha_star": alpha * means.sum(axis=0, keepdims=True),
            "pi_star": means / means.sum(axis=0, keepdims=True),
            "rho": prediction.correlations(gamma, self.lags),
        }
        draw |= {"shape": self._shape(chain.state)} if self.keeps_shapes else {}
        return {name: values.T for name, values in draw.items()} | {"hyper": chain.state.hyper}

    def _shape(self, state: State) -> Cells:
        return cell_shape(jnp.exp(state.logs.alpha), state.z, self.lags)

    def _learn(self, chain: Chain, trajectory: carried.Trajectory) -> Chain:
        adapting = jnp.bool_(True)
        learn = jax.vmap(Window.learn, (0, 1, 1, None))
        step = chain.step.learn(trajectory.accuracy, self.accuracy, adapting)
        return chain._replace(
            step=step._replace(log_size=jnp.minimum(step.log_size, 0)),
            window=learn(chain.window, trajectory.position, trajectory.gradient, adapting),
            summed_shape=chain.summed_shape + self._shape(chain.state),
        )


def _geometry(typical_shape: Cells, whitener: Array, pool: Pool) -> carried.Geometry:
    information = jnp.where(pool.known, typical_shape, 0).sum(axis=1)
    return carried.Geometry(pool.past & (typical_shape > CARRY_ABOVE_SHAPE), (1 + information) ** -0.5, whitener)


def _empty_windows(pool: Pool) -> tuple[Window, Cells]:
    count, triangles = pool.active.shape
    return jax.vmap(lambda _: Window.empty(count))(jnp.arange(triangles)), jnp.zeros_like(pool.log_x)


def _starting_state(key: PRNGKeyArray, pool: Pool, lags: Lags) -> State:
    """A row-by-column fit of the means, with each chain's own jitter on the scale of α and on γ."""
    scale_key, gamma_key = jax.random.split(key)
    x = jnp.where(pool.known, jnp.exp(pool.log_x) * jnp.where(pool.censored, 0.5, 1), 0)
    alpha = jnp.ones(x.shape[1:])
    for _ in range(2):
        means = _ratio(x.sum(axis=1), jnp.where(pool.known, alpha[None], 0).sum(axis=1))
        alpha = _ratio(x.sum(axis=0), jnp.where(pool.known, means[:, None], 0).sum(axis=0))
    # β > 0 keeps every π below about 1.
    largest = jnp.where(pool.known.any(axis=1), means, 0).max(axis=0, keepdims=True)
    scale = jnp.maximum(largest, 0.5) * jnp.exp(0.3 + 0.2 * normal(scale_key, (1, x.shape[2])))
    alpha, means = alpha * scale, means / scale
    gamma = 2 * jnp.exp(0.5 * normal(gamma_key, means.shape))
    total = lags.trailing_sum(gamma)
    prior_beta = Parameters.of(pool.rate_prior[1] / pool.shape_prior[1], len(x)).beta[:, None]
    beta = jnp.where(pool.known.any(axis=1), jnp.maximum((1 + total) / means - total, 0.1), prior_beta)
    z = jnp.where(pool.past, jnp.round(alpha[None] * gamma[:, None]), 0)
    parameters = Parameters(alpha, beta, gamma)
    typical = _ratio(jnp.where(pool.active, parameters.stacked(), 0).sum(axis=1), pool.active.sum(axis=1).astype(float))
    logs, shape = Parameters(*map(log, parameters)), jnp.minimum(pool.shape_prior[0] / pool.shape_prior[1], 3)
    return State(logs, z, jnp.where(pool.censored, 1.0, 0.0), jnp.stack([shape, shape / typical]))


def _ratio(total: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, total / weight, 1)
