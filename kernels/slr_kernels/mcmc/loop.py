"""The one sampling loop: what a sampler must offer, and how a chunk of chains is advanced."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree, UInt32

from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.portfolio import Levels, Portfolio
from slr_kernels.numerics import keys
from slr_kernels.numerics.keys import LaneKeys
from slr_kernels.numerics.lanes_last import lanes_last
from slr_kernels.numerics.platform import Result, mapped, stored

Draw = dict[str, Array]
Data = TypeVar("Data")
Given = TypeVar("Given", contravariant=True)
State = TypeVar("State")
Words = Levels[UInt32[Array, "..."], UInt32[Array, "..."]]

START, SWEEP, RECORD = range(3)


class Phase(NamedTuple):
    """Where a sweep stands in its run. Tuning may change only while `adapting`, so that kept draws are exact."""

    adapting: Adapting
    """A Python bool in the programs of a GPU, so that a branch on it costs no wait."""


class Chunk(NamedTuple, Generic[Data]):
    """The chains that one compiled call works on, and their raw keys."""

    data: Data
    portfolio: Portfolio
    words: Words
    starting_words: Words
    """The chains of a superchain share these."""
    common: PyTree = None
    """Arrays that are the same for every pool."""

    def keys(self, purpose: int, number: Array | int = 0) -> Levels[LaneKeys, LaneKeys]:
        """Each key comes from a sweep's or draw's number, so a chain does not depend on how its run is cut up."""
        stream = jax.random.fold_in(jax.random.fold_in(keys.key(0), purpose), number)
        words = self.starting_words if purpose == START else self.words
        return Levels(*(keys.for_lanes(stream, own) for own in words))


class ChunkSampler(Protocol[Data, State]):
    """All the chains of a chunk at once. It is hashable, and its fields are static. Data and state are `Levels`."""

    def __hash__(self) -> int: ...

    def start(self, chunk: Chunk[Data]) -> State:
        """A starting state, which holds the tuning too."""

    def sweep(self, chunk: Chunk[Data], state: State, number: Array, phase: Phase) -> State: ...

    def retune(self, chunk: Chunk[Data], state: State) -> State:
        """Take up what the warm-up window that has just ended has learned."""

    def record(self, chunk: Chunk[Data], state: State, number: Array) -> Levels[Draw, Draw]:
        """What is kept of a state, with the lanes or slots first. `number` is the draw's: a state may give several.

        Convergence is judged on the sum of the members' "future" over its last axis, and on each entry of their
        "monitored" along its last axis.
        """


class Sampler(Protocol[Given, State]):
    """The same for one chain that shares nothing with any other. Axes before a draw's last are its triangles."""

    def __hash__(self) -> int: ...

    def init(self, key: PRNGKeyArray, data: Given) -> State: ...

    def step(self, key: PRNGKeyArray, state: State, data: Given, phase: Phase) -> State: ...

    def retune(self, state: State, data: Given) -> State: ...

    def record(self, key: PRNGKeyArray, state: State, data: Given) -> Draw: ...


@dataclass(frozen=True)
class Lanewise(Generic[Data, State]):
    """A `Sampler` as a `ChunkSampler`, for chunks of one block whose pools hold nothing."""

    sampler: Sampler[Data, State]

    def start(self, chunk: Chunk[Levels[Data, None]]) -> Levels[State, None]:
        def init(words: Array, data: Data) -> State:
            return self.sampler.init(_key(words, START, 0), data)

        return Levels(_each_lane(chunk, init, chunk.starting_words.members, chunk.data.members), None)

    def sweep(
        self, chunk: Chunk[Levels[Data, None]], state: Levels[State, None], number: Array, phase: Phase
    ) -> Levels[State, None]:
        def step(words: Array, own: State, data: Data) -> State:
            return self.sampler.step(_key(words, SWEEP, number), own, data, phase)

        return Levels(_each_lane(chunk, step, chunk.words.members, state.members, chunk.data.members), None)

    def retune(self, chunk: Chunk[Levels[Data, None]], state: Levels[State, None]) -> Levels[State, None]:
        lanes = jax.tree.map(lambda own: jnp.moveaxis(own[0], -1, 0), (state.members, chunk.data.members))
        retuned = mapped(lambda lane: self.sampler.retune(*lane), lanes)
        return Levels(jax.tree.map(lambda own: jnp.moveaxis(own, 0, -1)[None], retuned), None)

    def record(self, chunk: Chunk[Levels[Data, None]], state: Levels[State, None], number: Array) -> Levels[Draw, Draw]:
        def draw(words: Array, own: State, data: Data) -> Draw:
            return self.sampler.record(_key(words, RECORD, number), own, data)

        draws = _each_lane(chunk, draw, chunk.words.members, state.members, chunk.data.members)
        return Levels({name: jnp.moveaxis(stored(own[0]), -1, 0) for name, own in draws.items()}, {})


def _each_lane(chunk: Chunk[Data], function: Callable[..., Result], *arrays: PyTree) -> Result:
    return chunk.portfolio.each(lambda block: lanes_last(function, *block), arrays)


def _key(words: UInt32[Array, "4"], purpose: int, number: Array | int) -> PRNGKeyArray:
    return jax.random.fold_in(keys.wrap(words), len((START, SWEEP, RECORD)) * number + purpose)


class Leg(NamedTuple):
    """A stretch of a run. These are traced, so warm-up, sampling and every thinning share one compiled program."""

    bounds: Int[Array, " capacity+1"]
    """Draw i follows the sweeps numbered from bound i up to bound i + 1, which may be none."""
    draws: Int[Array, ""]
    first_number: Int[Array, ""]
    """The number of its first draw."""
    adapting: Bool[Array, ""]


def start(sampler: ChunkSampler[Data, State], chunk: Chunk[Data]) -> State:
    # Weak types would be lost in the first sweep, and the loop compiled again.
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), sampler.start(chunk))


def record(sampler: ChunkSampler[Data, State], chunk: Chunk[Data], state: State, number: Array) -> Levels[Draw, Draw]:
    return jax.tree.map(lambda values: values.astype(jnp.float32), sampler.record(chunk, state, number))


def advance(
    sampler: ChunkSampler[Data, State], chunk: Chunk[Data], state: State, leg: Leg
) -> tuple[State, Levels[Draw, Draw]]:
    """Run a leg, and return the state with as many draws as it has room for. The first `leg.draws` are filled."""
    return _keeping(jax.jit(partial(record, sampler, chunk)), sampler, chunk, state, leg)


def visit(sampler: ChunkSampler[Data, State], chunk: Chunk[Data], state: State, leg: Leg) -> tuple[State, State]:
    """The first half of `advance`: in place of each draw, the state that it is to be made from."""
    return _keeping(jax.jit(lambda state, _: state), sampler, chunk, state, leg)


def record_each(sampler: ChunkSampler[Data, State], chunk: Chunk[Data], states: State, leg: Leg) -> Levels[Draw, Draw]:
    """The second half."""
    recorded = jax.jit(partial(record, sampler, chunk))

    def draw(index: Array | int) -> Levels[Draw, Draw]:
        return recorded(jax.tree.map(lambda own: own[index], states), leg.first_number + index)

    empty = _room_for(len(leg.bounds) - 1, jax.eval_shape(draw, leg.draws))
    return lax.fori_loop(0, leg.draws, lambda index, kept: _with(kept, index, draw(index)), empty)


def _keeping(
    kept_of: Callable[[State, Array], PyTree],
    sampler: ChunkSampler[Data, State],
    chunk: Chunk[Data],
    state: State,
    leg: Leg,
) -> tuple[State, PyTree]:
    def sweep(number: Array, state: State) -> State:
        return sampler.sweep(chunk, state, number, Phase(leg.adapting))

    def keep(index: Array, carry: tuple[State, PyTree]) -> tuple[State, PyTree]:
        state = lax.fori_loop(leg.bounds[index], leg.bounds[index + 1], sweep, carry[0])
        return state, _with(carry[1], index, kept_of(state, leg.first_number + index))

    empty = _room_for(len(leg.bounds) - 1, jax.eval_shape(kept_of, state, leg.first_number))
    return lax.fori_loop(0, leg.draws, keep, (state, empty))


def _room_for(count: int, shapes: PyTree) -> PyTree:
    return jax.tree.map(lambda own: jnp.zeros((count, *own.shape), own.dtype), shapes)


def _with(kept: Result, index: Array, one: Result) -> Result:
    return jax.tree.map(lambda whole, own: lax.dynamic_update_index_in_dim(whole, own, index, 0), kept, one)
