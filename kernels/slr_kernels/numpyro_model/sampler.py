"""Pools of triangles under a user's function. A sweep is its Gibbs updates, then two trajectories of HMC.

Given the shared parameters the triangles are independent, so each moves by itself, with its own metric and step size.
The shared ones then move on the density of the whole pool, and carry the triangles' along (`mcmc.transport`).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree

from slr_kernels.mcmc.adaptation import if_adapting
from slr_kernels.mcmc.hmc import DIVERGENCES, HmcState, Point, transition
from slr_kernels.mcmc.loop import RECORD, START, SWEEP, Chunk, Draw, Phase
from slr_kernels.mcmc.portfolio import Levels, for_block
from slr_kernels.mcmc.transport import Regression, Transport, Visit
from slr_kernels.numerics import keys
from slr_kernels.numerics.lanes_last import lanes_last
from slr_kernels.numerics.platform import Result, mapped
from slr_kernels.numpyro_model.function import PARAMETER, Arrays
from slr_kernels.numpyro_model.rewriting import with_fast_logs
from slr_kernels.numpyro_model.target import NumPyroTarget, Scalar, Triangle, Values, scattered, size
from slr_kernels.numpyro_model.updates import Update

FAULTS = "faults"
"""In a draw: since the warm-up, whether each Gibbs site has left its support, and last whether the density was zero."""
_SLOT = "slot"


class Member(NamedTuple):
    triangle: Triangle
    share: Scalar
    """One over the size of its pool."""
    first: Bool[Array, ""]
    """True of one triangle in each pool."""


class Lane(NamedTuple):
    hmc: HmcState | None
    """Of v, the own parameters before their transport."""
    transport: Transport | None
    regression: Regression | None
    gibbs: Arrays
    """Each lane has a copy of its pool's."""
    faults: Bool[Array, " site+1"]


Data = Levels[Member, Float[Array, " shared"]]
"""A pool's data are where it starts."""
State = Levels[Lane, HmcState | None]


@dataclass(frozen=True)
class PoolSampler:
    """A `ChunkSampler`. Either level may have nothing for HMC to move."""

    target: NumPyroTarget
    steps: int | None
    acceptance: float

    def start(self, chunk: Chunk[Data]) -> State:
        target, own, shared = self.target, size(self.target.own), size(self.target.shared)

        def density(position: Array, member: Member) -> Scalar:
            arrays, start = member.triangle
            return target.density(start._replace(shared=position), arrays, member.share)

        def lane(position: Array, words: Array, member: Member) -> Lane:
            data = member.triangle._replace(start=member.triangle.start._replace(shared=position))
            hmc, log_density = None, partial(target.log_density, data=data)
            if own:
                hmc = HmcState.scaled_at(target.initial(_key(words, START), data), log_density)
            transport = Transport.identity(own, shared) if own * shared else None
            regression = Regression.empty(own, shared) if own * shared else None
            return Lane(hmc, transport, regression, data.start.gibbs, jnp.zeros(len(target.gibbs_sites) + 1, bool))

        position, pools = chunk.data.pools, None
        if shared:
            moved = jax.vmap(lambda words, at: scattered(_key(words, START), at), -1, -1)(
                chunk.starting_words.pools, position
            )
            sound = jnp.isfinite(_summed(chunk, density, moved, chunk.data.members))
            position = jnp.where(sound, moved, position)
            sizes = chunk.portfolio.total(jnp.ones(chunk.portfolio.slot.shape))
            pools = jax.vmap(HmcState.starting_at, -1, -1)(position, lax.rsqrt(jnp.maximum(sizes, 1)))
        return Levels(_each(chunk, lane, position, chunk.starting_words.members, chunk.data.members), pools)

    def sweep(self, chunk: Chunk[Data], state: State, number: Array, phase: Phase) -> State:
        lanes, shared = state.members, _position(chunk, state.pools)
        own, gibbs = _own(chunk, lanes, shared), lanes.gibbs
        faults: list[Array] = []
        for place, update in enumerate(self.target.updates):
            new, outside = self._updated(chunk, update, (SWEEP, number, 1 + place), shared, own, gibbs)
            gibbs, faults = gibbs | new, [*faults, outside]

        move = partial(self._own_move, number, phase)
        given = chunk.words.members, lanes.hmc, lanes.transport, gibbs, chunk.data.members
        hmc, visit, possible = _each(chunk, move, shared, *given)
        lanes = lanes._replace(hmc=hmc, gibbs=gibbs)
        if faults:
            found = jnp.concatenate([*faults, ~possible[:, None]], axis=1)
            lanes = lanes._replace(faults=jnp.where(phase.adapting, False, lanes.faults | found))
        if (regression := lanes.regression) is not None and visit is not None:
            lanes = lanes._replace(regression=if_adapting(phase.adapting, lambda: regression.learn(visit), regression))
        return Levels(lanes, state.pools and self._shared_move(chunk, lanes, state.pools, number, phase))

    def retune(self, chunk: Chunk[Data], state: State) -> State:
        def retuned(given: tuple[Array, Lane]) -> Lane:
            shared, lane = given
            hmc = lane.hmc and lane.hmc.retuned()
            if hmc is None or lane.transport is None or lane.regression is None:
                return lane._replace(hmc=hmc)
            transport = lane.regression.transport()
            mean, log_scale = transport.at(shared)
            hmc = hmc._replace(
                centre=(_carried(hmc.centre, lane.transport, shared)[0] - mean) * jnp.exp(-log_scale),
                whitener=jnp.exp(lane.transport.at(transport.anchor)[1])[:, None] * hmc.whitener,
            )
            return lane._replace(hmc=hmc, transport=transport, regression=jax.tree.map(jnp.zeros_like, lane.regression))

        def block(given: tuple[Array, Lane]) -> Lane:
            lanes = jax.tree.map(lambda own: jnp.moveaxis(own, -1, 0), (for_block(shared, given[0]), given[1]))
            return jax.tree.map(lambda own: jnp.moveaxis(own, 0, -1), mapped(retuned, lanes))

        shared, portfolio = _position(chunk, state.pools), chunk.portfolio
        pools = state.pools and portfolio.each_pool(HmcState.retuned, state.pools, state.pools)
        return Levels(portfolio.each(block, (_slots(chunk), state.members)), pools)

    def record(self, chunk: Chunk[Data], state: State, number: Array) -> Levels[Draw, Draw]:
        def draw(pool: tuple[Array, Scalar], words: Array, own: Array, lane: Lane, member: Member) -> Draw:
            kept = self.target.draw(_key(words, RECORD, number), Values(own, pool[0], lane.gibbs), member.triangle[0])
            kept[DIVERGENCES] = pool[1] + (0 if lane.hmc is None else lane.hmc.divergences)
            if self.target.updates:
                # The engine does not run on for a draw that is not a number.
                kept |= {FAULTS: lane.faults, "monitored": jnp.where(lane.faults.any(), jnp.nan, kept["monitored"])}
            return kept

        lanes, shared = state.members, _position(chunk, state.pools)
        divergences = jnp.zeros(shared.shape[-1]) if state.pools is None else state.pools.divergences
        light = lanes._replace(transport=None, regression=None)
        given = chunk.words.members, _own(chunk, lanes, shared), light, chunk.data.members
        draws = _each(chunk, draw, (shared, divergences), *given)
        names = [PARAMETER + name for name in self.target.of_pool if PARAMETER + name in draws]
        pools = {name: jnp.moveaxis(_of_first(chunk, draws.pop(name)), -1, 0) for name in names}
        by_lane = {name: jnp.moveaxis(own, -1, 1) for name, own in draws.items()}
        return Levels({name: lax.collapse(own, 0, 2) for name, own in by_lane.items()}, pools)

    def _density(self, values: Values, member: Member, share: Scalar | None) -> Scalar:
        return with_fast_logs(lambda: self.target.density(values, member.triangle.arrays, share))

    def _updated(
        self, chunk: Chunk[Data], update: Update, stream: tuple[ArrayLike, ...], shared: Array, own: Array, old: Arrays
    ) -> tuple[Arrays, Array]:
        """Each sum over the pool takes a pass, in which the compiler drops all that the sum does not need."""

        def lane(pool: tuple[Array, Array, list[Array]], words: Array, own: Array, old: Arrays, data: Arrays) -> PyTree:
            (shared, pool_words, sums), parts = pool, []

            def total(part: ArrayLike) -> Array:
                parts.append(jnp.asarray(part, float))
                return sums[len(parts) - 1] if len(parts) <= len(sums) else parts[-1]

            key = _key(pool_words if update.shared else words, *stream)
            result = self.target.updated(update, key, Values(own, shared, old), data, total)
            return parts[len(sums)] if len(sums) < update.totals else result

        given, sums = (chunk.words.members, own, old, chunk.data.members.triangle.arrays), list[Array]()
        for _ in range(update.totals):
            sums = [*sums, _summed(chunk, lane, (shared, chunk.words.pools, sums), *given)]
        new, outside = _each(chunk, lane, (shared, chunk.words.pools, sums), *given)
        if update.shared:
            # The lanes could differ in their rounding, and must not drift apart.
            portfolio = chunk.portfolio._replace(slot=_slots(chunk))
            new = {name: portfolio.spread(_of_first(chunk, own)).astype(own.dtype) for name, own in new.items()}
        return new, outside

    def _own_move(
        self,
        number: Array,
        phase: Phase,
        shared: Array,
        words: Array,
        hmc: HmcState | None,
        transport: Transport | None,
        gibbs: Arrays,
        member: Member,
    ) -> tuple[HmcState | None, Visit | None, Bool[Array, ""]]:
        """One lane's state after it, what it teaches the transport, and whether the density was positive before."""

        def density(own: Array, shared: Array, share: Scalar | None = None) -> Scalar:
            return self._density(Values(own, shared, gibbs), member, share)

        if hmc is None:
            return None, None, jnp.isfinite(density(jnp.zeros(0), shared, member.share))
        mean, log_scale = (0.0, 0.0) if transport is None else transport.at(shared)
        scale = jnp.exp(log_scale)
        offset = scale * hmc.position
        value, gradients = jax.value_and_grad(density, (0, 1))(mean + offset, shared)
        hmc = hmc._replace(point=Point(hmc.point.offset, value, (scale * gradients[0]) @ hmc.whitener))
        key = _key(words, SWEEP, number)
        hmc = transition(
            key, hmc, lambda free: density(mean + scale * free, shared), phase, self.steps, self.acceptance
        )
        return hmc, transport and Visit.of(mean + offset, shared, offset, *gradients), jnp.isfinite(value)

    def _shared_move(self, chunk: Chunk[Data], lanes: Lane, pools: HmcState, number: Array, phase: Phase) -> HmcState:
        """BlackJAX moves one slot, under a `vmap`. Its density gathers all the slots, so that one pass serves them."""

        def lane(shared: Array, free: Array, transport: Transport | None, gibbs: Arrays, member: Member) -> Array:
            def density(shared: Array) -> Scalar:
                own, jacobian = _carried(free, transport, shared)
                return self._density(Values(own, shared, gibbs), member, member.share) + jacobian

            value, gradient = jax.value_and_grad(density)(shared)
            return jnp.append(gradient, value)

        given = _free(chunk, lanes), lanes.transport, lanes.gibbs, chunk.data.members

        @jax.jit
        def of_every_slot(shared: Float[Array, "shared slot"]) -> Float[Array, "shared+1 slot"]:
            # On the flat density of an empty slot, NUTS would never turn.
            normal = jnp.concatenate([-shared, -0.5 * (shared**2).sum(axis=0, keepdims=True)])
            return jnp.where(chunk.portfolio.filled, _summed(chunk, lane, shared, *given), normal)

        def gradient_and_value(shared: Array) -> Array:
            return of_every_slot(lax.all_gather(shared, _SLOT, axis=1))[:, lax.axis_index(_SLOT)]

        @jax.custom_jvp
        def log_density(shared: Array) -> Scalar:
            return gradient_and_value(shared)[-1]

        @log_density.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Scalar, Scalar]:
            both = gradient_and_value(*primals)
            return both[-1], both[:-1] @ tangents[0]

        def move(words: Array, hmc: HmcState) -> HmcState:
            key = _key(words, SWEEP, number)
            return transition(key, hmc.evaluated(log_density), log_density, phase, steps, self.acceptance)

        # Each step costs a pass over the pool, and so many triangles leave the shared parameters close to normal.
        steps = self.steps and (self.steps + 1) // 2
        return jax.vmap(move, -1, -1, axis_name=_SLOT)(chunk.words.pools, pools)


def _key(words: Array, *stream: ArrayLike) -> PRNGKeyArray:
    return reduce(jax.random.fold_in, stream, keys.wrap(words))


def _carried(free: Array, transport: Transport | None, shared: Array) -> tuple[Array, Scalar]:
    """θ, and the log Jacobian of its transport."""
    if transport is None:
        return free, jnp.zeros(())
    mean, log_scale = transport.at(shared)
    return mean + jnp.exp(log_scale) * free, log_scale.sum()


def _position(chunk: Chunk[Data], pools: HmcState | None) -> Float[Array, "shared slot"]:
    return chunk.data.pools if pools is None else jax.vmap(lambda own: own.position, -1, -1)(pools)


def _free(chunk: Chunk[Data], lanes: Lane) -> Float[Array, "block own lane"]:
    if lanes.hmc is None:
        return chunk.data.members.triangle.start.own
    return lanes.hmc.centre + (lanes.hmc.whitener * lanes.hmc.point.offset[:, None]).sum(axis=2)


def _own(chunk: Chunk[Data], lanes: Lane, shared: Array) -> Float[Array, "block own lane"]:
    return _each(chunk, lambda at, free, by: _carried(free, by, at)[0], shared, _free(chunk, lanes), lanes.transport)


def _slots(chunk: Chunk[Data]) -> Array:
    """Each lane's slot. Padding borrows the first, whose values are sound."""
    slot = chunk.portfolio.slot
    return jnp.where(slot < len(chunk.portfolio.filled), slot, 0)


def _each(chunk: Chunk[Data], function: Callable[..., Result], pools: PyTree, *lanes: PyTree) -> Result:
    """The function of each lane, given its pool's values and then its own."""

    def block(given: PyTree) -> Result:
        return lanes_last(function, for_block(pools, given[0]), *given[1:])

    return chunk.portfolio.each(block, (_slots(chunk), *lanes))


def _summed(chunk: Chunk[Data], function: Callable[..., Array], pools: PyTree, *lanes: PyTree) -> Array:
    return chunk.portfolio.total(_each(chunk, function, pools, *lanes))


def _of_first(chunk: Chunk[Data], values: Array) -> Array:
    """A pool's copy of values that all its lanes hold."""
    first = lax.expand_dims(chunk.data.members.first, range(1, values.ndim - 1))
    return chunk.portfolio.total(jnp.where(first, values, 0).astype(float))
