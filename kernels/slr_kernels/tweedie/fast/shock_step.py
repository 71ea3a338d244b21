"""The moves that a held shock would hold back: of δ, of one line's γ, and of any factors on δ.

They are made with z summed out over nodes that include the present z, and then z is chosen among the nodes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.typing import NDArray

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import stored, summed
from slr_kernels.mcmc.metropolis import acceptance_rate, chosen
from slr_kernels.tweedie.data import DISPERSION, Layout, Parameters, indices
from slr_kernels.tweedie.fast import columns, moves, shock
from slr_kernels.tweedie.fast.likelihood import Observed
from slr_kernels.tweedie.fast.moves import STILL, Blocks, by_term, change
from slr_kernels.tweedie.fast.posterior import Posterior
from slr_kernels.tweedie.fast.walk import Tuning, Walks, uniforms

DELTA, ONE_DISPERSION, FACTORS = range(1, 4)

_Carry = tuple[Parameters, Array, tuple[Array, shock.Nodes | None], Array]
"""The position, its lines' prior, each cell's likelihood with its nodes, and the nodes' offset."""


class ShockWalks(NamedTuple):
    shared: Walks
    """By (move, block)."""
    dispersions: Walks
    """By line. The lines take turns, one in each sweep."""

    @classmethod
    def starting(cls, key: Key, posterior: Posterior) -> "ShockWalks":
        shared_key, line_key = split(key)
        shared = Walks.starting(shared_key, 0.3, _schedule(posterior.layout)[1].members.shape[::2])
        return cls(shared, Walks.starting(line_key, 0.4, (len(posterior.data.known),)))


def move_shock(
    key: Key, posterior: Posterior, position: Parameters, z: Array, walks: ShockWalks, tuning: Tuning
) -> tuple[Parameters, Array, ShockWalks]:
    data, law, count = posterior.data, posterior.law, len(posterior.layout.past)
    (kinds, shared_blocks, cell_blocks), (walk_key, node_key) = _schedule(posterior.layout), split(key)
    fresh_offset, widening, choice = uniforms(node_key, (3, count))
    u, thresholds = uniforms(walk_key, (2, *walks.shared.stride.shape))
    turn = jnp.floor(tuning.sweeps) % data.lines == jnp.arange(len(data.known))
    own_direction = np.zeros((len(kinds), 1, position.line_logs.shape[1]))
    own_direction[ONE_DISPERSION][DISPERSION] = 1
    shared_direction = kinds[:, None] == np.where(np.arange(len(position.shock_logs)) > 0, FACTORS, DELTA)
    steps = Parameters(
        (turn * walks.dispersions.steps(u[ONE_DISPERSION, :1]))[None, :, None] * own_direction,
        shared_direction * by_term(shared_blocks, walks.shared.steps(u)),
    )

    def evaluate(cells: Observed, offset: Array) -> tuple[Array, shock.Nodes | None, Array]:
        if not posterior.latent:
            return jnp.ones(len(cells.x)) @ posterior.closed_form(cells, law), None, offset
        # A guide that differs from sweep to sweep brings new nodes within reach.
        near = shock.guide(cells, law, 0.9 + 0.3 * widening)
        offset = stored(jnp.where(jnp.isnan(offset), near.offset_of(z), offset))
        return *shock.over_shock(cells, near, offset, law), offset

    def make(carry: _Carry, inputs: tuple[Array, Blocks, Blocks, Parameters, Array]) -> tuple[_Carry, Array]:
        (old, prior, (terms, nodes), offset), (kind, shared_block, cell_block, step, threshold) = carry, inputs
        shared, log_jacobian = stored(moves.stepped_shock(old.shock_logs, step.shock_logs))
        new = stored(columns.following_shock(old, Parameters(old.line_logs + step.line_logs, shared), data))
        _, cells, prior_terms = posterior.at(new)
        new_prior, (new_terms, new_nodes, offset) = summed(prior_terms, (0, 1)), evaluate(cells, offset)
        shared_gain = change(*map(data.shock_prior.log_density, (new.shock_logs, old.shock_logs)))
        gain = shared_block.totals(shared_gain) + cell_block.totals(change(new_terms, terms))
        chance = acceptance_rate(gain + (new_prior - prior) + log_jacobian) * (data.lines > 1)
        accepted = stored(((threshold < chance) | (kind == STILL)).astype(float))
        line_logs, prior = chosen(accepted[0] > 0, (new.line_logs, new_prior), (old.line_logs, prior))
        moved = Parameters(line_logs, shared_block.kept(accepted, new.shock_logs, old.shock_logs))
        return (moved, prior, cell_block.kept(accepted, (new_terms, new_nodes), (terms, nodes)), offset), chance

    nodes = shock.Nodes(*jnp.zeros((2, shock.NODES + 2, count))) if posterior.latent else None
    start: _Carry = position, jnp.zeros(()), (jnp.zeros(count), nodes), jnp.where(jnp.isinf(z), fresh_offset, jnp.nan)
    schedule = jnp.asarray(kinds), shared_blocks, cell_blocks, steps, thresholds
    (moved, _, (_, chosen_from), _), chances = lax.scan(make, start, schedule)
    refused = thresholds >= chances
    reflected = (kinds == DELTA)[:, None] & moves.is_reflected(position.shock_logs, steps.shock_logs[DELTA])
    walks = ShockWalks(
        walks.shared.after(True, refused | reflected, chances, tuning),
        walks.dispersions.after(turn, refused[ONE_DISPERSION, 0], chances[ONE_DISPERSION, 0], tuning),
    )
    return moved, z if chosen_from is None else jnp.where(data.lines > 1, chosen_from.chosen(choice), -jnp.inf), walks


def _schedule(layout: Layout) -> tuple[NDArray[np.int32], Blocks, Blocks]:
    """The moves, and their blocks of shared parameters and of cells."""
    kinds = np.arange(FACTORS + bool(layout.groups), dtype=np.int32)
    shared, cells = (
        Blocks.of([places if kind == FACTORS else None for kind in kinds], len(places), max(layout.groups, 1))
        for places in (np.arange(-1, layout.groups), indices(layout.past)[2])
    )
    return kinds, shared, cells
