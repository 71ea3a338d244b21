"""Metropolis within Gibbs for one insurer.

It needs no gradient, because the joint density has kinks where the least line changes, and for p > 1.5 poles.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics import variates
from slr_kernels.numerics.special import log
from slr_kernels.tweedie import likelihood, moves
from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.likelihood import Observed
from slr_kernels.tweedie.model import Insurer, Layout, Parameters, Vector, cells_at, level_offset, log_prior, pack
from slr_kernels.tweedie.moves import Evaluated
from slr_kernels.tweedie.prediction import draw_ratios, reserve_moments
from slr_kernels.tweedie.standard import StandardLaw

SPREAD_SHAPE, SPREAD_SCALE = 2.0, 0.05
"""The inverse-gamma prior of τ², the variance of a line's log origin effects."""


class State(NamedTuple):
    position: Vector
    """The parameters, with ln ν less its `level_offset`, so that δ, γ and ξ move without moving the columns' means."""
    z: Float[Array, " cell"]
    line_scales: Float[Array, "move block"]
    shock_scales: Float[Array, "move block"]
    sweeps: Float[Array, ""]


@dataclass(frozen=True)
class CommonShock:
    layout: Layout
    family: Family
    dependence: Literal["joint", "margins", "none"]
    """The lines' joint likelihood, the product of their margins, or no shock at all."""
    pointwise: bool = False

    @property
    def _apart(self) -> bool:
        return self.dependence != "joint"

    @property
    def _latent(self) -> bool:
        return self.dependence == "joint" and self.family not in ("normal", "poisson")

    def init(self, key: PRNGKeyArray, data: Insurer) -> State:
        scatter = Parameters(*map(jnp.full_like, self.layout.unpack(data.start), (0.1, 0.1, 0.5, 0.5, 1.0, 0.5)))
        margin = 0.01 * (data.prior.high - data.prior.low)
        start = data.start + pack(scatter) * (2 * variates.uniform(key, data.start.shape) - 1)
        start = jnp.clip(start, data.prior.low + margin, data.prior.high - margin)
        blocks = moves.block_count(self.layout, self._apart)
        scales = (jnp.full((len(each.direction), blocks), 0.3) for each in self._moves(data))
        z = jnp.where(
            (self._observe(start, data).x > 0).all(axis=0, where=data.known) & data.known.any(axis=0), -2.0, -jnp.inf
        )
        return State(self._sheared(start, data, -1), z, *scales, jnp.zeros(()))

    def step(self, key: PRNGKeyArray, state: State, data: Insurer, phase: Phase) -> State:
        spread_key, shock_key, nudge_key, line_key = jax.random.split(key, 4)
        data = self._with_spread(spread_key, state.position, data)
        line_moves, shock_moves = self._moves(data)
        if self._latent:
            state, current, shock_chances = self._move_over_shock(shock_key, state, data, shock_moves)
            z, current = self._nudge_shock(nudge_key, state.z, current, data)
            current, line_chances = moves.metropolis(
                line_key, lambda position: self._evaluate(position, z, data), current, line_moves, state.line_scales
            )
        else:
            z, count = state.z, len(state.line_scales)
            both = jax.tree.map(
                lambda *parts: jnp.concatenate(parts),
                (line_moves, state.line_scales),
                (shock_moves, state.shock_scales),
            )
            current, chances = moves.metropolis(
                line_key,
                lambda position: self._evaluate(position, z, data),
                self._evaluate(state.position, z, data),
                *both,
            )
            line_chances, shock_chances = chances[:count], chances[count:]
        scales = (
            jnp.where(phase.adapting, moves.tuned(old, chances, state.sweeps), old)
            for old, chances in ((state.line_scales, line_chances), (state.shock_scales, shock_chances))
        )
        return State(current.position, z, *scales, state.sweeps + 1)

    def retune(self, state: State, data: Insurer) -> State:
        """Let the step sizes move faster again, now that the chain is nearer its home."""
        return state._replace(sweeps=state.sweeps / 2)

    def record(self, key: PRNGKeyArray, state: State, data: Insurer) -> Draw:
        vector = self._sheared(state.position, data)
        parameters = self._parameters(vector)
        future = cells_at(data.future, parameters, data)
        shock = jnp.broadcast_to(self.layout.unpack(vector).shock, parameters.dispersion.shape)
        draw = {
            "future": data.exposure * draw_ratios(key, future, data.power, self.family, self.dependence != "none"),
            "monitored": jnp.concatenate([parameters.dispersion, parameters.excess, shock], axis=1),
            "parameters": vector,
            "moments": reserve_moments(future, data.exposure),
        }
        return draw | ({"pointwise": self(key, data._replace(start=vector))} if self.pointwise else {})

    def __call__(self, _: PRNGKeyArray | None, data: Insurer) -> Float[Array, "line cell"]:
        """As a kernel: the log density of each known ratio under its own margin, at the parameters `data.start`."""
        return likelihood.margins(self._observe(data.start, data), self._law(data))

    def _evaluate(self, position: Vector, z: Array, data: Insurer) -> Evaluated:
        vector = self._sheared(position, data)
        cells, law = self._observe(vector, data), self._law(data)
        if self._latent:
            terms = likelihood.given_shock(cells, z, law)
        elif self.dependence == "joint":
            terms = likelihood.normal_joint(cells) if self.family == "normal" else likelihood.lattice_joint(cells, law)
        else:
            terms = (likelihood.margins if self.dependence == "margins" else likelihood.without_shock)(cells, law)
        return Evaluated(position, log_prior(vector, data.prior), terms.ravel())

    def _move_over_shock(
        self, key: PRNGKeyArray, state: State, data: Insurer, shock_moves: moves.Moves
    ) -> tuple[State, Evaluated, Array]:
        """Move δ with z summed out over nodes that include the present z, then choose z among the nodes."""
        offset_key, move_key, choice_key = jax.random.split(key, 3)
        law = self._law(data)
        guide = likelihood.guide(self._observe(self._sheared(state.position, data), data), law)
        offset = jnp.where(jnp.isinf(state.z), variates.uniform(offset_key, state.z.shape), guide.offset_of(state.z))

        def evaluate(position: Vector) -> Evaluated:
            vector = self._sheared(position, data)
            nodes, weights = likelihood.over_shock(self._observe(vector, data), offset, law)
            top = weights.max(axis=0)
            weights = jnp.exp(weights - top)
            return Evaluated(position, log_prior(vector, data.prior), top + log(weights.sum(axis=0)), (nodes, weights))

        current, chances = moves.metropolis(
            move_key, evaluate, evaluate(state.position), shock_moves, state.shock_scales
        )
        nodes, weights = current.extra
        z, left = nodes[0], variates.uniform(choice_key, offset.shape) * weights.sum(axis=0)
        for node, weight in zip(nodes[1:], weights[:-1], strict=True):
            left -= weight
            z = jnp.where(left > 0, node, z)
        return state._replace(z=z), current, chances

    def _nudge_shock(self, key: PRNGKeyArray, z: Array, current: Evaluated, data: Insurer) -> tuple[Array, Evaluated]:
        """A random-walk step on each finite z, without which its nodes would never change."""
        step_key, accept_key = jax.random.split(key)
        cells, law = self._observe(self._sheared(current.position, data), data), self._law(data)
        proposed = z + 2 * likelihood.guide(cells, law).scale * moves.two_sided(step_key, z.shape)
        old, new = likelihood.given_shock(cells, jnp.stack([z, proposed]), law)
        accepted = variates.uniform(accept_key, z.shape) < jnp.exp(new - old)
        return jnp.where(accepted, proposed, z), current._replace(terms=jnp.where(accepted, new, old), extra=())

    def _with_spread(self, key: PRNGKeyArray, position: Vector, data: Insurer) -> Insurer:
        """The prior with each line's 1/τ² drawn from its gamma conditional."""
        learned, effects = self.layout.unpack(data.prior.learned).origin, self.layout.unpack(position).origin
        squares = jnp.where(learned, effects**2, 0.0).sum(axis=1)
        drawn = variates.gamma(key, SPREAD_SHAPE + learned.sum(axis=1) / 2) / (SPREAD_SCALE + squares / 2)
        precision = self.layout.unpack(data.prior.precision)
        precision = precision._replace(origin=jnp.where(learned, drawn[:, None], precision.origin))
        return data._replace(prior=data.prior._replace(precision=pack(precision)))

    def _moves(self, data: Insurer) -> tuple[moves.Moves, moves.Moves]:
        lines = moves.line_moves(self.layout, data.past, self._apart, data.least_shift > 0)
        shocks = moves.shock_moves(self.layout, data.past, self._apart)
        shocks = jax.tree.map(lambda part: part[:0], shocks) if self.dependence == "none" else shocks
        free = data.prior.high > data.prior.low
        return lines._replace(direction=lines.direction * free), shocks._replace(direction=shocks.direction * free)

    def _sheared(self, vector: Vector, data: Insurer, sign: int = 1) -> Vector:
        """From a position to the parameters, or back. The Jacobian is 1."""
        own = self.layout.unpack(vector)
        return pack(own._replace(development=own.development + sign * level_offset(self._parameters(vector), data)))

    def _parameters(self, vector: Vector) -> Parameters:
        parameters = self.layout.unpack(vector)
        return parameters._replace(shock=jnp.full(1, -jnp.inf)) if self.dependence == "none" else parameters

    def _observe(self, vector: Vector, data: Insurer) -> Observed:
        return likelihood.observe(self._parameters(vector), data, self._law(data))

    def _law(self, data: Insurer) -> StandardLaw:
        return StandardLaw(self.family, data.power, data.table)
