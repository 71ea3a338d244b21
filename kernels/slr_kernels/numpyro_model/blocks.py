"""The blocks of a user's model that need its pool: a Gibbs update of the user's, and HMC on two levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from slr_kernels.mcmc.adaptation import Adapting, if_adapting
from slr_kernels.mcmc.blocks import Block, HmcInfo, lane_by_lane
from slr_kernels.mcmc.chunk import POOL_AXIS, Turn, Values, Variables
from slr_kernels.mcmc.hmc import HmcTuning, flattened, fresh_transition, unpacked
from slr_kernels.mcmc.sweep import Draws, lanes_first
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.mcmc.transport import Regression, Transport, Visit
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.rewriting import with_fast_logs
from slr_kernels.numpyro_model.target import (
    Flat,
    Member,
    NumPyroTarget,
    PoolStart,
    Scalar,
    Shapes,
    UnitData,
    names,
    size,
)
from slr_kernels.numpyro_model.updates import Update

UserTurn = Turn[Member, PoolStart]
FAULT = "fault/"
"""Before a site's name: whether it has left its support since the warm-up. Alone: whether the density has been zero."""
_POOL_KEY, _SUM, _TRIED = "key/", "sum/", "tried/"
"""Arrays that a block hands to the lanes as if they were their pool's sites."""


@dataclass(frozen=True)
class UserGibbs(Block[Member, PoolStart, None, None]):
    """Each sum over the pool takes a pass, in which the compiler drops all that the sum does not need."""

    target: NumPyroTarget
    step: Update

    @property
    def sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.step.sites, *(FAULT + name for name in self.step.sites)

    def start(self, turn: UserTurn, variables: Variables) -> LocalGlobal[None, None]:
        return LocalGlobal(None, None)

    def update(
        self, turn: UserTurn, variables: Variables, tuning: LocalGlobal[None, None]
    ) -> tuple[Variables, LocalGlobal[None, None]]:
        step, given = self.step, variables.shared | {_POOL_KEY: turn.key_data.shared}

        def updated(known_sums: int, key: PRNGKeyArray, values: Values, member: Member) -> tuple[Values, list[Array]]:
            terms: list[Array] = []

            def total(term: ArrayLike) -> Array:
                terms.append(jnp.asarray(term, float))
                return values[f"{_SUM}{len(terms) - 1}"] if len(terms) <= known_sums else terms[-1]

            key = turn.key(values[_POOL_KEY]) if step.shared else key
            new, outside = self.target.updated(step, key, self.target.flat(values), member.arrays, total)
            for name, strayed in zip(step.sites, outside, strict=True):
                new[FAULT + name] = _since_warm_up(turn.adapting, values[FAULT + name], strayed)
            return new, terms

        for number in range(step.totals):
            term = turn.each_lane(
                lambda *lane, number=number: updated(number, *lane)[1][number], variables._replace(shared=given)
            )
            given = given | {f"{_SUM}{number}": turn.chunk.tiling.total(term)}
        new = turn.each_lane(lambda *lane: updated(step.totals, *lane)[0], variables._replace(shared=given))
        shared = {name: of_first(turn, new.pop(name)) for name in step.sites if step.shared}
        return LocalGlobal(new, shared), tuning


class TwoLevelTarget(Protocol):
    """A density of one triangle's continuous sites and its pool's. `NumPyroTarget` describes the parts."""

    @property
    def local(self) -> Shapes: ...

    @property
    def shared(self) -> Shapes: ...

    def flat(self, values: Values) -> Flat: ...

    def density(self, values: Flat, arrays: UnitData, share: Scalar | None = None) -> Scalar: ...


class LaneTuning(NamedTuple):
    hmc: HmcTuning | None
    """Of v, the local parameters before their transport."""
    transport: Transport | None
    regression: Regression | None


Tuning = LocalGlobal[LaneTuning, HmcTuning | None]


@dataclass(frozen=True)
class TwoLevelHmc(Block[Member, PoolStart, LaneTuning, HmcTuning | None]):
    """Two trajectories. Either level may have nothing to move.

    Given the shared parameters the triangles are independent, so each moves by itself, with its own mass matrix and
    step size. The shared ones then move on the whole pool's density, and take the triangles' along by a `Transport`.
    """

    target: TwoLevelTarget
    steps: int | None
    acceptance: float
    scale: float | None = None
    """As in `Hmc`. For a pool's sites, it is divided by the root of the pool's size."""

    @property
    def sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return *names(self.target.local), *names(self.target.shared), FAULT

    def start(self, turn: UserTurn, variables: Variables) -> Tuning:
        local, shared = size(self.target.local), size(self.target.shared)

        def of_lane(_: PRNGKeyArray, values: Values, member: Member) -> LaneTuning:
            flat, hmc = self.target.flat(values), None
            if local and self.scale:
                hmc = HmcTuning.starting_at(flat.local, self.scale)
            elif local:
                hmc = HmcTuning.scaled_at(
                    flat.local, lambda at: self.target.density(flat._replace(local=at), member.arrays)
                )
            if not local * shared:
                return LaneTuning(hmc, None, None)
            return LaneTuning(hmc, Transport.identity(local, shared), Regression.empty(local, shared))

        pools, tiling = None, turn.chunk.tiling
        if shared:
            scales = (self.scale or 1) * lax.rsqrt(jnp.maximum(tiling.total(jnp.ones(tiling.pool_of.shape)), 1))
            pools = jax.vmap(HmcTuning.starting_at, -1, -1)(turn.chunk.data.shared, scales)
        return LocalGlobal(turn.each_lane(of_lane, variables), pools)

    def update(self, turn: UserTurn, variables: Variables, tuning: Tuning) -> tuple[Variables, Tuning]:
        (hmc, transport, regression), pools = tuning
        free, hmc, visit, fault = turn.each_lane(partial(self._local_move, turn.adapting), variables, hmc, transport)
        if (before := regression) is not None and visit is not None:
            regression = if_adapting(turn.adapting, lambda: before.learn(visit), before)
        shared: Values = {}
        if pools is not None:
            shared, pools = self._shared_move(turn, variables, free, transport, pools)

        def transported(_: PRNGKeyArray, values: Values, __: Member, free: Array, by: Transport | None) -> Values:
            return unpacked(_transported(free, by, self.target.flat(values).shared)[0], self.target.local)

        local = turn.each_lane(transported, variables._replace(shared=variables.shared | shared), free, transport)
        return LocalGlobal(local | {FAULT: fault}, shared), LocalGlobal(LaneTuning(hmc, transport, regression), pools)

    def retune(self, turn: UserTurn, variables: Variables, tuning: Tuning) -> tuple[Variables, Tuning]:
        def retuned(lane: LaneTuning) -> LaneTuning:
            hmc = lane.hmc and lane.hmc.retuned()
            if hmc is None or lane.transport is None or lane.regression is None:
                return lane._replace(hmc=hmc)
            transport = lane.regression.transport()
            hmc = hmc._replace(mass_root=jnp.exp(lane.transport.at(transport.anchor)[1])[:, None] * hmc.mass_root)
            return LaneTuning(hmc, transport, jax.tree.map(jnp.zeros_like, lane.regression))

        (lanes, pools), tiling = tuning, turn.chunk.tiling
        pools = pools and tiling.each_pool(HmcTuning.retuned, pools, pools)
        return LocalGlobal({}, {}), LocalGlobal(
            tiling.each(lane_by_lane(retuned), lanes) if lanes.hmc else lanes, pools
        )

    def info(self, tuning: Tuning) -> LocalGlobal[Sequence[HmcInfo], Sequence[HmcInfo]]:
        return LocalGlobal(*([] if hmc is None else [hmc.info] for hmc in (tuning.local.hmc, tuning.shared)))

    def _density(self, flat: Flat, member: Member, share: Scalar | None) -> Scalar:
        return with_fast_logs(lambda: self.target.density(flat, member.arrays, share))

    def _local_move(
        self,
        adapting: Adapting,
        key: PRNGKeyArray,
        values: Values,
        member: Member,
        hmc: HmcTuning | None,
        transport: Transport | None,
    ) -> tuple[Array, HmcTuning | None, Visit | None, Array]:
        """One lane's v and tuning after it, what it teaches the transport, and its `FAULT`."""
        local, shared, gibbs = self.target.flat(values)

        def density(local: Array, shared: Array, share: Scalar | None = None) -> Scalar:
            return self._density(Flat(local, shared, gibbs), member, share)

        def fault(log_density: Scalar) -> Array:
            return _since_warm_up(adapting, values[FAULT], ~jnp.isfinite(log_density))

        if hmc is None:
            return local, None, None, fault(density(local, shared, member.share))
        mean, log_scale = (0.0, 0.0) if transport is None else transport.at(shared)
        scale = jnp.exp(log_scale)
        probes = 0 if transport is None else len(local) + len(shared)

        def probed(free: Array, nudge: Array) -> Scalar:
            nudges = jnp.split(nudge, [len(local)]) if probes else (0, 0)
            return density(mean + scale * free + nudges[0], shared + nudges[1])

        free, hmc, value, gradient = fresh_transition(
            key, (local - mean) / scale, hmc, probed, probes, adapting, self.steps, self.acceptance
        )
        visit = transport and Visit.of(local, shared, local - mean, *jnp.split(gradient, [len(local)]))
        return free, hmc, visit, fault(value)

    def _shared_move(
        self, turn: UserTurn, variables: Variables, free: Array, transport: Transport | None, hmc: HmcTuning
    ) -> tuple[Values, HmcTuning]:
        """BlackJAX moves one pool, under a `vmap`. Its density gathers all the pools, so that one pass serves them."""
        target, tiling = self.target, turn.chunk.tiling

        def of_lane(_: PRNGKeyArray, values: Values, member: Member, free: Array, transport: Transport | None) -> Array:
            def density(shared: Array) -> Scalar:
                local, jacobian = _transported(free, transport, shared)
                return self._density(Flat(local, shared, target.flat(values).gibbs), member, member.share) + jacobian

            value, gradient = jax.value_and_grad(density)(values[_TRIED])
            return jnp.append(gradient, value)

        @jax.jit
        def of_every_pool(shared: Float[Array, "shared pool"]) -> Float[Array, "shared+1 pool"]:
            tried = variables._replace(shared=variables.shared | {_TRIED: shared})
            # On the flat density of an empty place, NUTS would never turn.
            normal = jnp.concatenate([-shared, -0.5 * (shared**2).sum(axis=0, keepdims=True)])
            return jnp.where(tiling.filled, tiling.total(turn.each_lane(of_lane, tried, free, transport)), normal)

        def gradient_and_value(shared: Array) -> Array:
            return of_every_pool(lax.all_gather(shared, POOL_AXIS, axis=1))[:, lax.axis_index(POOL_AXIS)]

        @jax.custom_jvp
        def log_density(shared: Array) -> Scalar:
            return gradient_and_value(shared)[-1]

        @log_density.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Scalar, Scalar]:
            both = gradient_and_value(*primals)
            return both[-1], both[:-1] @ tangents[0]

        # Each step costs a pass over the pool, and so many triangles leave the shared parameters close to normal.
        steps = self.steps and (self.steps + 1) // 2

        def move(key: PRNGKeyArray, values: Values, hmc: HmcTuning) -> tuple[Values, HmcTuning]:
            position = flattened(values, names(target.shared))
            position, hmc, *_ = fresh_transition(
                key, position, hmc, lambda at, _: log_density(at), 0, turn.adapting, steps, self.acceptance
            )
            return unpacked(position, target.shared), hmc

        return turn.each_pool(move, variables.shared, hmc)


def by_level(turn: UserTurn, draws: dict[str, Array], of_pool: tuple[str, ...]) -> Draws:
    """From the lanes' draws, each of which holds its pool's sites too."""
    shared = [PARAMETER + name for name in of_pool if PARAMETER + name in draws]
    pools = {name: jnp.moveaxis(of_first(turn, draws.pop(name)).astype(float), -1, 0) for name in shared}
    return LocalGlobal(lanes_first(draws), pools)


def of_first(turn: UserTurn, values: Array) -> Array:
    """A pool's copy of values that all its lanes hold."""
    first = lax.expand_dims(turn.chunk.data.local.first, range(1, values.ndim - 1))
    return turn.chunk.tiling.total(jnp.where(first, values, 0).astype(float)).astype(values.dtype)


def _transported(free: Array, transport: Transport | None, shared: Array) -> tuple[Array, Scalar]:
    """θ, and the log Jacobian of its transport."""
    if transport is None:
        return free, jnp.zeros(())
    mean, log_scale = transport.at(shared)
    return mean + jnp.exp(log_scale) * free, log_scale.sum()


def _since_warm_up(adapting: Adapting, before: Array, now: Array) -> Array:
    return jnp.where(adapting, False, before | now)
