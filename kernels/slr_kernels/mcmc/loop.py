"""Advancing a chunk of chains by many sweeps, and keeping draws on the way."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from slr_kernels.backend.platform import Result
from slr_kernels.mcmc.chunk import Chunk, Data, PoolData
from slr_kernels.mcmc.sweep import Draws, Sampler, State


class Leg(NamedTuple):
    """A stretch of a run. These are traced, so warm-up, sampling and every thinning share one compiled program."""

    bounds: Int[Array, " capacity+1"]
    """Draw i follows the sweeps numbered from bound i up to bound i + 1, which may be none."""
    draws: Int[Array, ""]
    first_number: Int[Array, ""]
    """The number of its first draw."""
    adapting: Bool[Array, ""]


def advance(
    sampler: Sampler[Data, PoolData], chunk: Chunk[Data, PoolData], state: State, leg: Leg
) -> tuple[State, Draws]:
    """Run a leg, and return the state with as many draws as it has room for. The first `leg.draws` are filled."""
    return _keeping(jax.jit(partial(sampler.record, chunk)), sampler, chunk, state, leg)


def visit(
    sampler: Sampler[Data, PoolData], chunk: Chunk[Data, PoolData], state: State, leg: Leg
) -> tuple[State, State]:
    """The first half of `advance`: in place of each draw, the state that it is to be made from."""
    return _keeping(jax.jit(lambda state, _: state), sampler, chunk, state, leg)


def record_each(sampler: Sampler[Data, PoolData], chunk: Chunk[Data, PoolData], states: State, leg: Leg) -> Draws:
    """The second half."""
    recorded = jax.jit(partial(sampler.record, chunk))

    def draw(index: Array | int) -> Draws:
        return recorded(jax.tree.map(lambda array: array[index], states), leg.first_number + index)

    empty = _room_for(len(leg.bounds) - 1, jax.eval_shape(draw, leg.draws))
    return lax.fori_loop(0, leg.draws, lambda index, kept: _with(kept, index, draw(index)), empty)


def _keeping(
    kept_of: Callable[[State, Array], Result],
    sampler: Sampler[Data, PoolData],
    chunk: Chunk[Data, PoolData],
    state: State,
    leg: Leg,
) -> tuple[State, Result]:
    def sweep(number: Array, state: State) -> State:
        return sampler.sweep(chunk, state, number, leg.adapting)

    def keep(index: Array, carry: tuple[State, Result]) -> tuple[State, Result]:
        state = lax.fori_loop(leg.bounds[index], leg.bounds[index + 1], sweep, carry[0])
        return state, _with(carry[1], index, kept_of(state, leg.first_number + index))

    empty = _room_for(len(leg.bounds) - 1, jax.eval_shape(kept_of, state, leg.first_number))
    return lax.fori_loop(0, leg.draws, keep, (state, empty))


def _room_for(count: int, shapes: Result) -> Result:
    return jax.tree.map(lambda shape: jnp.zeros((count, *shape.shape), shape.dtype), shapes)


def _with(kept: Result, index: Array, one: Result) -> Result:
    return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, index, 0), kept, one)
