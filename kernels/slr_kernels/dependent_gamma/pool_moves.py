"""Moves of a row's hyperparameters that take its parameters along, in every triangle of the pool.

Where the data say little, as in a column of zeros, the parameters pin their prior's shape and rate and are pinned by
them in turn. These moves hold each parameter's standardised logarithm instead. A row's proposal depends only on its own
hyperparameters, so all are made at once, and then α, β and each colour of γ are judged in turn.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, fold_in, split
from slr_kernels.backend.platform import repeated, stored
from slr_kernels.backend.special import digamma, lgamma, log
from slr_kernels.dependent_gamma.conditionals import ColumnSums, Conditional, alpha_conditional, column_conditionals
from slr_kernels.dependent_gamma.data import LOG_SITES, Hyper, Hyperprior, Prior, Structure, Triangle
from slr_kernels.dependent_gamma.fast.density import hyper_log_prior
from slr_kernels.dependent_gamma.gibbs import column_turns
from slr_kernels.mcmc.adaptation import StepSize
from slr_kernels.mcmc.blocks import Block
from slr_kernels.mcmc.chunk import Turn, Values, Variables
from slr_kernels.mcmc.metropolis import accepts_if_finite, random_step
from slr_kernels.mcmc.tiling import LocalGlobal, Tiling

FIRST_SIZE, ACCEPTANCE = 0.2, 0.35
LENGTHS = 0.25, 2.0
"""The range of a step, in sizes."""
LOOSE_SHAPE = 4.0
"""A hyperprior of this shape or less is too wide to hold back a step."""


class Shift(NamedTuple):
    """What a proposal does to each parameter of a row: ln θ becomes `offset` + `stretch` ln θ.

    Its log prior changes by `of_log` ln θ − `of_value` θ + `constant` at the new value, Jacobian included.
    """

    offset: Array
    stretch: Array
    of_log: Array
    of_value: Array
    constant: Array

    def weighted(self, log_weight: Array) -> "Shift":
        """The shift of θ when this one is that of θ over its weight."""
        return self._replace(
            offset=self.offset + (1 - self.stretch) * log_weight,
            of_value=self.of_value * jnp.exp(-log_weight),
            constant=self.constant - self.of_log * log_weight,
        )

    def tried(self, logs: Array, moving: Array, conditional: Conditional) -> tuple[Array, Array]:
        """The new logarithms, and what each adds to the log ratio. The conditional holds the old prior."""
        new = stored(jnp.where(moving, self.offset + self.stretch * logs, logs))
        prior_gain = self.of_log * new - self.of_value * jnp.exp(new) + self.constant
        return new, jnp.where(moving, conditional(new) - conditional(logs) + prior_gain, 0)


class Proposal(NamedTuple):
    hyper: Hyper
    gain: Float[Array, "parameter pool"]
    """In the log of the hyperprior."""
    shift: Shift


def propose(key: Key, hyper: Hyper, hyperprior: Hyperprior, size: Float[Array, "parameter pool"]) -> Proposal:
    """Steps in ln a and in ln(a/b), of about the `size` that the warm-up has found for the row.

    A hyperprior that holds a firmly would refuse nearly every step of that size, and the mean would move with none.
    """
    shape_step, mean_step = size * random_step(key, hyper.shape, *LENGTHS)
    shape_step *= jnp.minimum(jnp.sqrt(LOOSE_SHAPE / hyperprior.of_shape[0]), 1)
    old = stored(log(hyper))
    logs = stored(jnp.stack([old, old + jnp.stack([shape_step, shape_step - mean_step])], axis=1))
    shape, rate = values = stored(jnp.exp(logs))
    # The mean and roughly the sd of the logarithm of a gamma variable, and its density's constant: old, then new.
    centre, spread = stored((digamma(shape) - logs[1], jnp.sqrt(shape + 1) / shape))
    constant, stretch = stored(shape * logs[1] - lgamma(shape)), spread[1] / spread[0]
    shift = Shift(
        offset=centre[1] - stretch * centre[0],
        stretch=stretch,
        of_log=shape[1] - shape[0],
        of_value=rate[1] - rate[0],
        constant=constant[1] - constant[0] + log(stretch),
    )
    gain = hyper_log_prior(logs[:, 1], hyperprior) - hyper_log_prior(old, hyperprior)
    return stored(Proposal(values[:, 1], gain, shift))


Steps = LocalGlobal[None, StepSize]


@dataclass(frozen=True)
class Rescaling(Block[Triangle, Hyperprior, None, StepSize]):
    """Its tuning is the size of each row's steps."""

    structure: Structure
    sites = (*LOG_SITES, "hyper")

    def start(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Steps:
        shape = variables.shared["hyper"][0]
        return LocalGlobal(None, StepSize(jnp.full_like(shape, math.log(FIRST_SIZE)), jnp.zeros(shape.shape[-1])))

    def update(self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Steps) -> tuple[Variables, Steps]:
        (proposal_key, alpha_key, column_key), hyper = split(turn.pool_keys, 3), variables.shared["hyper"]
        proposal = propose(proposal_key, hyper, turn.chunk.data.shared, tuning.shared.size)
        shift = turn.chunk.tiling.spread(proposal.shift)
        alpha, of_alpha = self._origins(alpha_key, turn, variables, shift, proposal.gain)
        variables = variables._replace(local=variables.local | {"log_alpha": alpha})
        columns, of_columns = self._columns(column_key, turn, variables, shift, proposal.gain)
        accepted = jnp.concatenate([of_alpha, of_columns])
        step = tuning.shared.learn(accepted.astype(float), ACCEPTANCE, turn.adapting)
        # A row that the data say nothing of accepts any step, so the size is capped.
        step = step._replace(log_size=jnp.minimum(step.log_size, 0))
        logs = {"log_alpha": alpha, "log_beta": columns[:, 0], "log_gamma": columns[:, 1]}
        return LocalGlobal(logs, {"hyper": jnp.where(accepted, proposal.hyper, hyper)}), LocalGlobal(None, step)

    def _origins(
        self, key: Key, turn: Turn[Triangle, Hyperprior], variables: Variables, shift: Shift, hyper_gain: Array
    ) -> tuple[Array, Array]:
        """Judge the proposals for α. Returns ln α, and which rows moved."""
        origins, tiling = self.structure.grid.cells.origins, turn.chunk.tiling

        def tried(_: Key, values: Values, triangle: Triangle, shift: Shift) -> tuple[Array, Array]:
            conditional, observed = alpha_conditional(*self.structure.unpacked(values, triangle)), triangle.observed
            shift = Shift(*(rows[:origins] for rows in shift)).weighted(observed.log_weight[:origins])
            return shift.tried(values["log_alpha"], self.structure.where_pooled(observed.active)[:origins], conditional)

        new, gains = turn.each_tile(tried, variables, shift)
        accepted = accepts_if_finite(key, tiling.total(gains) + hyper_gain[:origins])
        return jnp.where(_taken_along(accepted, tiling), new, variables.local["log_alpha"]), accepted

    def _columns(
        self, key: Key, turn: Turn[Triangle, Hyperprior], variables: Variables, shift: Shift, hyper_gain: Array
    ) -> tuple[Array, Array]:
        """Judge those for β and then for each colour of γ. Returns ln β and ln γ stacked, and which rows moved."""
        tiling, cells, lags = turn.chunk.tiling, self.structure.grid.cells, self.structure.grid.lags
        turns = jnp.asarray(column_turns(lags, cells.developments))

        def of_columns(rows: Array) -> Array:
            return stored(
                rows[..., cells.origins :, :].reshape(*rows.shape[:-2], 2, cells.developments, rows.shape[-1])
            )

        def evidence(_: Key, values: Values, triangle: Triangle) -> tuple[ColumnSums, Prior]:
            state, prior, observed, grid = self.structure.unpacked(values, triangle)
            return ColumnSums.of(state, observed, grid), prior

        sums, prior = turn.each_tile(evidence, variables)
        active = self.structure.where_pooled(turn.chunk.data.local.observed.active)
        shift, active, hyper_gain = jax.tree.map(of_columns, (shift, active, hyper_gain))

        def take_turn(number: Array | int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            def tried(tile: tuple[Array, Array, Shift, ColumnSums, Prior]) -> tuple[Array, Array]:
                logs, active, shift, sums, prior = tile
                return shift.tried(logs, active & turns[number], column_conditionals(sums, prior, lags))

            logs, moved = carry
            new, gains = tiling.each(tried, (logs, active, shift, sums, prior))
            accepted = turns[number] & accepts_if_finite(fold_in(key, number), tiling.total(gains) + hyper_gain)
            return jnp.where(_taken_along(accepted, tiling), new, logs), moved | accepted

        start = jnp.stack([variables.local[name] for name in LOG_SITES[1:]], axis=1), jnp.zeros(hyper_gain.shape, bool)
        logs, moved = repeated(len(turns), take_turn, start)
        return logs, moved.reshape(2 * cells.developments, -1)


def _taken_along(accepted: Array, tiling: Tiling) -> Array:
    """Where a pool's move shifts a lane. Padding has no say in the move, and would be stretched until it overflowed."""
    return tiling.spread(accepted) & jnp.expand_dims(tiling.in_a_pool, tuple(range(1, accepted.ndim)))
