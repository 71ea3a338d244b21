"""Metropolis within Gibbs for one insurer.

It needs no gradient, because the joint density has kinks where the least line changes, and for p > 1.5 poles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.mcmc.metropolis import acceptance_rate, chosen
from slr_kernels.numerics.platform import Tree, branched, in_vectors, product, stored, summed
from slr_kernels.numerics.variates import normal, uniform
from slr_kernels.tweedie import columns, likelihood, moves, shock
from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.likelihood import Observed
from slr_kernels.tweedie.model import DISPERSION, Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.moves import Moves
from slr_kernels.tweedie.prediction import reserve_moments
from slr_kernels.tweedie.standard import StandardLaw

SPREAD_FREEDOM, SPREAD_SQUARES = 4, 0.1
"""The prior of τ², the variance of a line's log origin effects: this sum of squares over a chi-square."""

_LineCarry = tuple[Array, Array, Array]
"""The lines' rows, and the terms of their prior and likelihood."""
_ShockCarry = tuple[Parameters, Array, tuple[Array, shock.Nodes | None], Array]
"""The position, its lines' prior, each cell's likelihood with its nodes, and the nodes' offset."""


class State(NamedTuple):
    position: Parameters
    """The parameters in the coordinates of `columns`."""
    z: Float[Array, " cell"]
    """Each cell's latent shock, where the likelihood needs one."""
    line_scales: Float[Array, "move line block"]
    shock_scales: Float[Array, "move block"]
    sweeps: Float[Array, ""]


@dataclass(frozen=True)
class CommonShock:
    layout: Layout
    family: Family
    joint: bool
    """The joint likelihood of two lines or more, and not the product of their margins."""
    flat: bool = False
    """Whether the developments' prior is on ln ν. The default is on the column's mean, because a wide prior on ν
    favours a large δ with no dependence to show for it: the more of a column is shock, the more values of ν fit."""
    pointwise: bool = False

    @property
    def _latent(self) -> bool:
        return self.joint and self.family not in ("normal", "poisson")

    def init(self, key: PRNGKeyArray, data: Insurer) -> State:
        scatter = self.layout.zeros(1)
        scatter.own[:], scatter.own[..., -2:], scatter.shared[:] = 0.1, 0.5, 1.0
        starts = []
        for part_key, start, width, prior in zip(
            jax.random.split(key), data.start, scatter, (data.own_prior, data.shared_prior), strict=True
        ):
            margin = 0.01 * (prior.high - prior.low)
            scattered = start + width * (2 * uniform(part_key, start.shape) - 1)
            starts.append(jnp.clip(scattered, prior.low + margin, prior.high - margin))
        lines, shocks = moves.line_moves(self.layout, data), moves.shock_moves(self.layout, len(data.known))
        line_scales = jnp.full((len(lines.still), len(data.known), lines.cell_block.shape[2]), 0.3)
        z = jnp.full(len(self.layout.past), -jnp.inf)
        position = columns.to_means(self.layout, Parameters(*starts), data) if self.flat else Parameters(*starts)
        return State(position, z, line_scales, jnp.full(shocks.cell_block.shape[::2], 0.3), jnp.zeros(()))

    def step(self, key: PRNGKeyArray, state: State, data: Insurer, phase: Phase) -> State:
        spread_key, shock_key, line_key = jax.random.split(key, 3)
        data = self._with_spread(spread_key, state.position, data)

        def tuned(scales: Array, chances: Array) -> Array:
            return jnp.where(phase.adapting, moves.tuned(scales, chances, state.sweeps), scales)

        if len(data.known) > 1:
            state, chances = self._move_shock(shock_key, state, data)
            state = state._replace(shock_scales=tuned(state.shock_scales, chances))
        state, chances = self._move_lines(line_key, state, data)
        return state._replace(line_scales=tuned(state.line_scales, chances), sweeps=state.sweeps + 1)

    def retune(self, state: State, data: Insurer) -> State:
        """Let the step sizes move faster again, now that the chain is nearer its home."""
        return state._replace(sweeps=state.sweeps / 2)

    def record(self, key: PRNGKeyArray, state: State, data: Insurer) -> Draw:
        """Convergence is judged on the reserve's mean given the parameters, which no process noise flatters."""
        own, shared = parameters = columns.to_effects(self.layout, state.position, data)
        means = reserve_moments(cells_at(self.layout, self.layout.future, parameters, data), data.exposure)[0]
        delta = jnp.full_like(own[DISPERSION], shared[0] * (data.lines > 1))
        draw = {"future": means[:, None], "monitored": jnp.hstack([own[:, -2:], delta]), **parameters._asdict()}
        if self.pointwise:
            draw |= {"position": state.position.own, "pointwise": self(key, data._replace(start=state.position))}
        return draw

    def __call__(self, _: PRNGKeyArray | None, data: Insurer) -> Float[Array, "line cell"]:
        """As a kernel: the log density of each known ratio under its own margin, at the position `data.start`."""
        return likelihood.margins(self._at(data.start, data), self._law(data))

    def _move_lines(self, key: PRNGKeyArray, state: State, data: Insurer) -> tuple[State, Array]:
        """All lines move at once and each decides alone, but in a block where they are tied only one moves."""
        schedule, shared = moves.line_moves(self.layout, data), state.position.shared
        held = stored(shock.Held.at(self._at(state.position, data), state.z)) if self._latent else None
        tying = held.owned if held else jnp.full(len(self.layout.past), self.joint)
        tied = (tying.astype(float) @ schedule.cell_block > 0)[:, None]
        u, thresholds, turns = stored(uniform(key, (3, *state.line_scales.shape)))
        moving = ~tied | (jnp.floor(turns[:, :1] * data.lines) == jnp.arange(len(data.known))[:, None])
        steps = (moving * state.line_scales * moves.two_sided(u)) @ schedule.parameter_block.mT * schedule.own_direction

        def make(carry: _LineCarry, inputs: tuple[Moves, Array, Array, Array]) -> tuple[_LineCarry, Array]:
            (own, prior, terms), (move, step, threshold, tied) = carry, inputs
            old, new = Parameters(own, shared), Parameters(own + step, shared)
            new = branched(move.shifts, lambda: columns.following_shift(self.layout, old, new, data), new)
            cells, new_prior = self._with_prior(new, data)
            new_terms = held.log_density(cells, self._law(data)) if held else self._closed_form(cells, data)
            gain = moves.by_block(new_prior - prior, move.parameter_block)
            gain += moves.by_block(new_terms - terms, move.cell_block)
            chance = in_vectors(acceptance_rate, jnp.where(tied, sum(gain), gain))
            accepted = ((threshold < chance) | move.still).astype(float)
            own, prior = _kept(product(accepted, move.parameter_block.T), (new.own, new_prior), (own, prior))
            return (own, prior, _kept(product(accepted, move.cell_block.T), new_terms, terms)), chance

        inputs = schedule, steps, jnp.where(tied, thresholds[:, :1], thresholds), tied
        start = state.position.own, jnp.zeros_like(state.position.own), jnp.zeros(data.known.shape)
        (own, *_), chances = lax.scan(make, start, inputs)
        position = Parameters(own, shared)
        z = held.z(self._at(position, data)) if held else state.z
        return state._replace(position=position, z=z), jnp.where(moving, chances, moves.TARGET_ACCEPTANCE)

    def _move_shock(self, key: PRNGKeyArray, state: State, data: Insurer) -> tuple[State, Array]:
        """Move δ and the γ with z summed out over nodes that include the present z, then choose z among the nodes."""
        schedule, count = moves.shock_moves(self.layout, len(data.known)), len(self.layout.past)
        own_key, shared_key, node_key = jax.random.split(key, 3)
        fresh_offset, widening, choice = stored(uniform(node_key, (3, count)))
        u, thresholds = stored(uniform(shared_key, (2, *state.shock_scales.shape)))
        scales, own_u = state.shock_scales, stored(uniform(own_key, (len(u), len(data.known), 1)))
        present = 1 if data.present is None else data.present[None, :, None]
        steps = Parameters(
            present * schedule.own_direction * scales[:, :1, None] * moves.two_sided(own_u),
            schedule.shared_direction * (schedule.parameter_block * (scales * moves.two_sided(u))[:, None]).sum(axis=2),
        )

        def evaluate(cells: Observed, offset: Array) -> tuple[Array, shock.Nodes | None, Array]:
            law = self._law(data)
            if not self._latent:
                return jnp.ones(len(cells.x)) @ self._closed_form(cells, data), None, offset
            # A guide that differs from sweep to sweep brings new nodes within reach.
            near = shock.guide(cells, law, 0.9 + 0.3 * widening)
            offset = stored(jnp.where(jnp.isnan(offset), near.offset_of(state.z), offset))
            return *shock.over_shock(cells, near, offset, law), offset

        def make(carry: _ShockCarry, inputs: tuple[Moves, Parameters, Array]) -> tuple[_ShockCarry, Array]:
            (old, prior, (terms, nodes), offset), (move, step, threshold) = carry, inputs
            shared, log_jacobian = stored(moves.stepped_shock(old.shared, step.shared))
            new = stored(columns.following_shock(old, Parameters(old.own + step.own, shared), data))
            cells, prior_terms = self._with_prior(new, data)
            new_prior, (new_terms, new_nodes, offset) = summed(prior_terms, (0, 1)), evaluate(cells, offset)
            shared_gain = data.shared_prior.log_density(new.shared) - data.shared_prior.log_density(old.shared)
            gain = moves.by_block(shared_gain, move.parameter_block)
            gain += moves.by_block(new_terms - terms, move.cell_block)
            chance = acceptance_rate(gain + new_prior - prior + log_jacobian) * (data.lines > 1)
            accepted = ((threshold < chance) | move.still).astype(float)
            own, prior = _kept(accepted[0], (new.own, new_prior), (old.own, prior))
            position = Parameters(own, _kept(product(move.parameter_block, accepted), new.shared, old.shared))
            weighed = _kept(product(move.cell_block, accepted), (new_terms, new_nodes), (terms, nodes))
            return (position, prior, weighed, offset), chance

        nodes = shock.Nodes(*jnp.zeros((2, shock.NODES + 2, count))) if self._latent else None
        offset = jnp.where(jnp.isinf(state.z), fresh_offset, jnp.nan)
        start: _ShockCarry = state.position, jnp.zeros(()), (jnp.zeros(count), nodes), offset
        (position, _, (_, chosen_from), _), chances = lax.scan(make, start, (schedule, steps, thresholds))
        z = state.z if chosen_from is None else jnp.where(data.lines > 1, chosen_from.chosen(choice), -jnp.inf)
        return state._replace(position=position, z=z), chances

    def _closed_form(self, cells: Observed, data: Insurer) -> Float[Array, "line cell"]:
        """A joint density is shared equally among the lines, which are tied in every block."""
        if not self.joint:
            return likelihood.margins(cells, self._law(data))
        joint = (
            likelihood.normal_joint(cells)
            if self.family == "normal"
            else likelihood.lattice_joint(cells, self._law(data))
        )
        return jnp.broadcast_to(joint / len(cells.x), cells.x.shape)

    def _with_spread(self, key: PRNGKeyArray, parameters: Parameters, data: Insurer) -> Insurer:
        """The data with each line's 1/τ² drawn from its conditional, a chi-square over a sum of squares."""
        counted = jnp.pad(data.pooled, ((0, 0), (0, SPREAD_FREEDOM)), constant_values=True)
        chi_square = jnp.sum(normal(key, counted.shape) ** 2, axis=1, where=counted, keepdims=True)
        squares = jnp.sum(parameters.own[self.layout.origin] ** 2, axis=1, where=data.pooled, keepdims=True)
        pooled = jnp.pad(data.pooled, ((0, 0), (0, self.layout.developments + 2)))
        precision = jnp.where(pooled, chi_square / (SPREAD_SQUARES + squares), data.own_prior.precision)
        return data._replace(own_prior=data.own_prior._replace(precision=precision))

    def _at(self, position: Parameters, data: Insurer) -> Observed:
        return self._with_prior(position, data)[0]

    def _with_prior(self, position: Parameters, data: Insurer) -> tuple[Observed, Float[Array, "line own"]]:
        """The known cells at a position, and the terms of its lines' log prior."""
        parameters = columns.to_effects(self.layout, position, data)
        cells = likelihood.observe(cells_at(self.layout, self.layout.past, parameters, data), data, self._law(data))
        if not self.flat:
            return cells, data.own_prior.log_density(position.own)
        return cells, stored(
            data.own_prior.log_density(parameters.own) + columns.log_jacobian(position, parameters, data)
        )

    def _law(self, data: Insurer) -> StandardLaw:
        return StandardLaw(self.family, data.power, data.expansion)


def _kept(accepted: Array, new: Tree, old: Tree) -> Tree:
    return chosen(accepted > 0, new, old)
