"""One sweep over a portfolio of pools."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt64

from slr_kernels.dependent_gamma import carried, conditionals, gibbs, pool_moves, prediction, starting
from slr_kernels.dependent_gamma.conditionals import ColumnSums, PoolSums
from slr_kernels.dependent_gamma.model import (
    Cells,
    Grid,
    Hyper,
    Hyperprior,
    Observed,
    Parameters,
    Prior,
    Stacked,
    State,
    cell_shape,
    column_rate,
)
from slr_kernels.dependent_gamma.pool_moves import Proposal, Shift
from slr_kernels.dependent_gamma.prediction import Outlook
from slr_kernels.dependent_gamma.tuning import Tuning
from slr_kernels.mcmc.adaptation import StepSize, if_adapting
from slr_kernels.mcmc.loop import RECORD, START, SWEEP, Chunk, Draw, Phase
from slr_kernels.mcmc.portfolio import Levels, Portfolio, by_lane
from slr_kernels.numerics.keys import Key, LaneKeys, fold_in, split
from slr_kernels.numerics.packing import Packing
from slr_kernels.numerics.platform import repeated, stored

Lanes = UInt64[Array, " lane"]


class Triangle(NamedTuple):
    observed: Observed
    outlook: Outlook


class Chain(NamedTuple):
    state: State
    tuning: Tuning


class Pool(NamedTuple):
    hyper: Hyper
    step: StepSize
    """Of each row's `pool_moves`."""


Data = Levels[Triangle, Hyperprior]
Chains = Levels[Chain, Pool]


@dataclass(frozen=True)
class DependentGammaSampler:
    grid: Grid
    future: Packing
    censoring: bool = True
    """False promises that no cell is censored, and saves that work."""
    keeps_shapes: bool = False
    steps: int = 14

    def start(self, chunk: Chunk[Data]) -> Chains:
        (stream, lanes), portfolio = chunk.keys(START).members, chunk.portfolio
        observed, hyperprior = chunk.data.members.observed, chunk.data.pools

        def of_block(block: tuple[Lanes, Observed, Stacked]) -> Chain:
            lanes, observed, prior_mean = block
            state = starting.triangle_state(LaneKeys(stream, lanes), observed, prior_mean, self.grid)
            return Chain(state, Tuning.initial(self._shape(state), observed, self.grid))

        prior_mean = portfolio.spread(hyperprior.of_rate[1] / hyperprior.of_shape[1])
        chain = portfolio.each(of_block, (lanes, observed, prior_mean))
        hyper = starting.hyperparameters(_pool_sums(chain.state.logs, observed, portfolio), hyperprior)
        step = StepSize(jnp.full_like(hyper[0], math.log(pool_moves.FIRST_SIZE)), jnp.zeros(hyper.shape[-1]))
        return Levels(chain, Pool(hyper, step))

    def sweep(self, chunk: Chunk[Data], chains: Chains, number: Array, phase: Phase) -> Chains:
        ((state, tuning), (hyper, step)), portfolio, hyperprior = chains, chunk.portfolio, chunk.data.pools
        keys, observed = chunk.keys(SWEEP, number), chunk.data.members.observed
        proposal_key, alpha_key, column_key, hyper_key = split(fold_in(keys.pools, 0), 4)
        own_stream, column_stream = jax.random.split(jax.random.fold_in(keys.members.stream, 1))
        proposal, origins = pool_moves.propose(proposal_key, hyper, hyperprior, step.size), self.grid.cells.origins
        shift = portfolio.spread(proposal.shift)
        prior = jax.vmap(Prior.of)(portfolio.spread(hyper), observed)

        def own_moves(
            block: tuple[Lanes, State, carried.Geometry, Array, Prior, Observed, Shift],
        ) -> tuple[State, carried.Trajectory, tuple[Array, Array]]:
            lanes, state, geometry, step_size, prior, observed, shift = block
            observed = self._as_promised(observed)
            joint_key, count_key, depth_key, walk_key = split(LaneKeys(own_stream, lanes), 4)
            state, trajectory = carried.move(
                joint_key, state, prior, observed, self.grid, geometry, step_size, self.steps, phase.adapting
            )
            state = gibbs.update_counts(count_key, state, observed, self.grid)
            state = gibbs.update_depths(depth_key, state, observed, self.grid) if self.censoring else state
            state = gibbs.update_alpha(walk_key, state, prior, observed, self.grid)
            conditional = conditionals.alpha_conditional(state, prior, observed, self.grid)
            of_alpha = Shift(*(own[:origins] for own in shift))
            of_alpha = of_alpha.weighted(observed.log_weight[:origins])
            return state, trajectory, of_alpha.tried(state.logs.alpha, observed.active[:origins], conditional)

        blocks = keys.members.lanes, state, tuning.geometry, jnp.exp(tuning.log_step), prior, observed, shift
        state, trajectory, (alpha, gains) = portfolio.each(own_moves, blocks)
        accepted = gibbs.accepts(alpha_key, portfolio.total(gains) + proposal.gain[:origins])
        alpha = jnp.where(_taken_along(accepted, portfolio), alpha, state.logs.alpha)
        state = state._replace(logs=state.logs._replace(alpha=alpha))

        def column_moves(block: tuple[Lanes, State, Prior, Observed]) -> tuple[Parameters, ColumnSums]:
            lanes, state, prior, observed = block
            sums = ColumnSums.of(state, self._as_promised(observed), self.grid)
            return gibbs.update_columns(LaneKeys(column_stream, lanes), state.logs, sums, prior, self.grid.lags), sums

        logs, sums = portfolio.each(column_moves, (keys.members.lanes, state, prior, observed))
        logs, columns_accepted = self._shift_columns(
            column_key, logs, sums, prior, observed, proposal, shift, portfolio
        )
        accepted = jnp.concatenate([accepted, columns_accepted])
        hyper = jnp.where(accepted, proposal.hyper, hyper)
        hyper = gibbs.update_hyperparameters(hyper_key, hyper, _pool_sums(logs, observed, portfolio), hyperprior)
        state = state._replace(logs=logs)
        tuning = if_adapting(phase.adapting, lambda: self._learned(tuning, state, trajectory), tuning)
        return Levels(Chain(state, tuning), Pool(hyper, pool_moves.learned(step, accepted, phase.adapting)))

    def retune(self, chunk: Chunk[Data], chains: Chains) -> Chains:
        blocks = chains.members.tuning, chunk.data.members.observed
        tuning = chunk.portfolio.each(lambda block: block[0].retuned(block[1], self.grid), blocks, blocks[0])
        return chains._replace(members=chains.members._replace(tuning=tuning))

    def record(self, chunk: Chunk[Data], chains: Chains, number: Array) -> Levels[Draw, Draw]:
        """The monitors are the reserve's mean and variance."""
        (stream, lanes), lags, future = chunk.keys(RECORD, number).members, self.grid.lags, self.future

        def of_block(block: tuple[Lanes, State, Triangle]) -> Draw:
            lanes, state, (observed, outlook) = block
            alpha, beta, gamma = parameters = state.logs.exp()
            means = jnp.where(
                Parameters.of(observed.active, len(beta)).beta, prediction.column_means(parameters, lags), 0
            )
            variances = (1 + 2 * lags.trailing_sum(gamma)) / column_rate(beta, gamma, lags) ** 2
            exposure = future.development_sums(outlook.future * future.of_origins(alpha))
            ahead = replace(self.grid, cells=future)
            draw = {
                **prediction.reported(parameters, means, lags),
                "future": prediction.predict(LaneKeys(stream, lanes), parameters, state.z, outlook, self.grid, ahead),
                "monitored": jnp.where(exposure > 0, exposure * jnp.stack([means, variances]), 0).sum(axis=1),
            }
            draw |= {"shape": self._shape(state)} if self.keeps_shapes else {}
            return {name: values.astype(jnp.float32) for name, values in draw.items()}

        draw = chunk.portfolio.each(of_block, (lanes, chains.members.state, chunk.data.members))
        return Levels(jax.tree.map(by_lane, draw), {"hyper": jnp.moveaxis(chains.pools.hyper, -1, 0)})

    def _shift_columns(
        self,
        key: Key,
        logs: Parameters,
        sums: ColumnSums,
        prior: Prior,
        observed: Observed,
        proposal: Proposal,
        shift: Shift,
        portfolio: Portfolio,
    ) -> tuple[Parameters, Array]:
        """Judge the pools' proposals for β and for each colour of γ. Returns which rows moved, too."""
        origins, developments, lags = self.grid.cells.origins, self.grid.cells.developments, self.grid.lags
        turns = jnp.asarray(gibbs.column_turns(lags, developments))

        def of_columns(rows: Array) -> Array:
            return stored(rows[..., origins:, :].reshape(*rows.shape[:-2], 2, developments, rows.shape[-1]))

        shift, active, hyper_gain = jax.tree.map(of_columns, (shift, observed.active, proposal.gain))

        def take_turn(turn: Array | int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            def tried(block: tuple[Array, Array, Shift, ColumnSums, Prior]) -> tuple[Array, Array]:
                values, active, shift, sums, prior = block
                return shift.tried(values, active & turns[turn], conditionals.column_conditionals(sums, prior, lags))

            values, moved = carry
            new, gains = portfolio.each(tried, (values, active, shift, sums, prior))
            accepted = turns[turn] & gibbs.accepts(fold_in(key, turn), portfolio.total(gains) + hyper_gain)
            return jnp.where(_taken_along(accepted, portfolio), new, values), moved | accepted

        start = jnp.stack(logs[1:], axis=1), jnp.zeros(hyper_gain.shape, bool)
        values, moved = repeated(len(turns), take_turn, start)
        return Parameters(logs.alpha, values[:, 0], values[:, 1]), moved.reshape(2 * developments, -1)

    def _learned(self, tuning: Tuning, state: State, trajectory: carried.Trajectory) -> Tuning:
        return jax.vmap(lambda own, state, trajectory: own.learned(trajectory, self._shape(state)))(
            tuning, state, trajectory
        )

    def _as_promised(self, observed: Observed) -> Observed:
        return observed if self.censoring else observed._replace(censored=jnp.zeros_like(observed.censored))

    def _shape(self, state: State) -> Cells:
        return cell_shape(jnp.exp(state.logs.alpha), state.z, self.grid)


def _taken_along(accepted: Array, portfolio: Portfolio) -> Array:
    """Where a pool's move shifts a lane. Padding has no say in the move, and would be stretched until it overflowed."""
    in_a_pool = portfolio.slot < len(portfolio.filled)
    return portfolio.spread(accepted) & jnp.expand_dims(in_a_pool, tuple(range(1, accepted.ndim)))


def _pool_sums(logs: Parameters, observed: Observed, portfolio: Portfolio) -> PoolSums:
    stacked = logs.stacked() - observed.log_weight
    terms = jnp.stack([jnp.ones_like(stacked), stored(jnp.exp(stacked)), stacked], axis=1)
    return PoolSums(*portfolio.total(jnp.where(observed.active[:, None], terms, 0)))
