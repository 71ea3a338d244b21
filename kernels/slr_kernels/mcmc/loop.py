"""The one sampling loop: what a sampler must offer, and how a chain is advanced."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

Draw = dict[str, Array]


class Phase(NamedTuple):
    """Where a sweep stands in its run. Tuning may change only while `adapting`, so that kept draws are exact."""

    adapting: Bool[Array, ""]


class Sampler(Protocol):
    """One chain on one unit (a triangle, an insurer or a pool). It is hashable, and its fields are static."""

    def __hash__(self) -> int: ...

    def init(self, key: PRNGKeyArray, data: Any) -> Any:
        """A starting state, which holds the tuning too."""

    def step(self, key: PRNGKeyArray, state: Any, data: Any, phase: Phase) -> Any:
        """One sweep."""

    def retune(self, state: Any, data: Any) -> Any:
        """Take up what the warm-up window that has just ended has learned."""

    def record(self, key: PRNGKeyArray, state: Any, data: Any) -> Draw:
        """What is kept of a state.

        Convergence is judged on the sum of "future" over its last axis, and on each entry of "monitored" along its
        last axis. Any axes before those are the unit's triangles.
        """


class Leg(NamedTuple):
    """A stretch of a run. These are traced, so warm-up, sampling and every thinning share one compiled program."""

    first_sweep: Int[Array, ""]
    draws: Int[Array, ""]
    sweeps_per_draw: Int[Array, ""]
    adapting: Bool[Array, ""]


def start(sampler: Sampler, key: PRNGKeyArray, data: Any) -> Any:
    # Weak types would be lost in the first sweep, and the loop compiled again.
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), sampler.init(jax.random.split(key, 3)[0], data))


def advance(sampler: Sampler, capacity: int, key: PRNGKeyArray, state: Any, data: Any, leg: Leg) -> tuple[Any, Draw]:
    """Run a leg, and return the state with `capacity` float32 draws, of which the first `leg.draws` are filled.

    Each sweep's key comes from its number, so the chain does not depend on how a run is cut into legs.
    """
    _, step_key, record_key = jax.random.split(key, 3)

    def sweep(number: Array, state: Any) -> Any:
        return sampler.step(jax.random.fold_in(step_key, number), state, data, Phase(leg.adapting))

    def keep(index: Array, carry: tuple[Any, Draw]) -> tuple[Any, Draw]:
        first = leg.first_sweep + index * leg.sweeps_per_draw
        state = lax.fori_loop(first, first + leg.sweeps_per_draw, sweep, carry[0])
        draw = sampler.record(jax.random.fold_in(record_key, first), state, data)
        return state, {
            name: lax.dynamic_update_index_in_dim(kept, draw[name].astype(jnp.float32), index, 0)
            for name, kept in carry[1].items()
        }

    shapes = jax.eval_shape(sampler.record, record_key, state, data)
    empty = {name: jnp.zeros((capacity, *draw.shape), jnp.float32) for name, draw in shapes.items()}
    return lax.fori_loop(0, leg.draws, keep, (state, empty))
