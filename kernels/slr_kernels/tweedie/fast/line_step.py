"""The moves of each line's own parameters, with the shock held.

Given the rest, a line's origin effects touch different cells, and so do its development effects. All lines move at once
and each decides alone, but in a block where they are tied only one moves.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import NDArray

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import branched, stored, summed
from slr_kernels.backend.variates import normal
from slr_kernels.mcmc.metropolis import acceptance_rate, accepts
from slr_kernels.tweedie.data import DISPERSION, EXCESS, Layout, Parameters, indices
from slr_kernels.tweedie.fast import columns, shock
from slr_kernels.tweedie.fast.moves import STILL, Blocks, by_term, change
from slr_kernels.tweedie.fast.posterior import Posterior
from slr_kernels.tweedie.fast.walk import Tuning, Walks, uniforms
from slr_kernels.tweedie_family.family import raised

ORIGINS, DEVELOPMENTS, DISPERSIONS, SHIFTS, LEVELS = range(1, 6)
_LEAST_PRECISION, _TYPICAL_SHIFT = 0.1, 1.5

_Carry = tuple[Array, Array, Array]
"""The lines' rows, and the terms of their prior and likelihood."""


class LineWalks(NamedTuple):
    walks: Walks
    """By (move, line, block). Those of η and ν stride in rough conditional sds, which change with γ."""
    information: Float[Array, "line log"]
    """γ times the precision that the cells give each ln η and ln ν, from the data alone."""
    column_shares: Float[Array, "line development"]
    """Of the known cells."""

    @classmethod
    def starting(cls, key: Key, posterior: Posterior) -> "LineWalks":
        data, (kinds, _, cell_blocks) = posterior.data, _schedule(posterior)
        lifted = data.ratios + _TYPICAL_SHIFT * data.least_shift
        sizes = jnp.where(data.known & (lifted > 0), raised(lifted, 2 - data.power), 0.0)
        (origin, development, _), unit_vectors = indices(posterior.layout.past), np.eye(data.start.line_logs.shape[1])
        shape = len(kinds), len(data.known), cell_blocks.members.shape[2]
        walks = Walks.starting(key, np.where(_of_effects(kinds), 1.5, 0.4), shape)
        in_column = unit_vectors[posterior.layout.origins + development]
        shares = data.known / jnp.maximum(data.known.sum(axis=1, keepdims=True), 1)
        return cls(walks, sizes @ (unit_vectors[origin] + in_column), shares @ in_column[posterior.layout.development])


def move_lines(
    key: Key, posterior: Posterior, position: Parameters, z: Array, lines: LineWalks, tuning: Tuning
) -> tuple[Parameters, Array, LineWalks]:
    layout, data, shared = posterior.layout, posterior.data, position.shock_logs
    (kinds, own_blocks, cell_blocks), (walk_key, level_key) = _schedule(posterior), split(key)
    held = stored(shock.Held.at(posterior.at(position).cells, z)) if posterior.latent else None
    tying = held.owned if held else jnp.full(len(layout.past), posterior.joint)
    tied = (cell_blocks.totals(tying.astype(float)) > 0)[:, None]
    u, thresholds, turns = uniforms(walk_key, (3, *lines.walks.stride.shape))
    thresholds = stored(jnp.where(tied, thresholds[:, :1], thresholds))
    moving = stored(~tied | (jnp.floor(turns[:, :1] * data.lines) == jnp.arange(len(data.known))[:, None]))
    # The moves of η and ν come before any of γ, so these steps are as likely as their reverses.
    precision = (
        lines.information * jnp.exp(-position.line_logs[DISPERSION]) + data.line_prior.precision + _LEAST_PRECISION
    )
    directions = _directions(posterior, kinds) * jnp.where(_of_effects(kinds), stored(lax.rsqrt(precision)), 1.0)
    steps = by_term(own_blocks, (moving * lines.walks.steps(u)).swapaxes(0, 1)).swapaxes(0, 1) * directions

    def make(carry: _Carry, inputs: tuple[Array, Blocks, Blocks, Array, Array, Array]) -> tuple[_Carry, Array]:
        (logs, prior, terms), (kind, own_block, cell_block, step, threshold, tied) = carry, inputs
        old, new = Parameters(logs, shared), Parameters(logs + step, shared)
        new = branched(
            kind == SHIFTS, lambda: columns.following_shift(layout, old, new, data, lines.column_shares), new
        )
        _, cells, new_prior = posterior.at(new)
        new_terms = held.log_density(cells, posterior.law) if held else posterior.closed_form(cells, posterior.law)
        gain = own_block.totals(change(new_prior, prior)) + cell_block.totals(change(new_terms, terms))
        chance = stored(acceptance_rate(stored(jnp.where(tied, sum(gain), gain))))
        accepted = ((threshold < chance) | (kind == STILL)).astype(float)
        logs, prior = own_block.kept(accepted, (new.line_logs, new_prior), (logs, prior))
        return (logs, prior, cell_block.kept(accepted, new_terms, terms)), chance

    start = position.line_logs, jnp.zeros_like(position.line_logs), jnp.zeros(data.known.shape)
    (line_logs, *_), chances = lax.scan(
        make, start, (jnp.asarray(kinds), own_blocks, cell_blocks, steps, thresholds, tied)
    )
    position = Parameters(line_logs, shared)
    parameters, cells, _ = posterior.at(position)
    position = position if posterior.flat else _move_level(level_key, posterior, position, parameters)
    walks = lines.walks.after(moving, thresholds >= chances, chances, tuning)
    return position, held.z(cells) if held else z, lines._replace(walks=walks)


def _move_level(key: Key, posterior: Posterior, position: Parameters, parameters: Parameters) -> Parameters:
    """Trade each line's η against its ν. No cell changes, so the priors alone decide.

    The proposal is the level's conditional under the prior of η, which leaves that of the columns to test it.
    """
    (layout, data), (level_key, accept_key) = (posterior.layout, posterior.data), split(key)
    prior, direction = data.line_prior, _level_direction(layout)
    precision = prior.precision * (direction > 0)
    total, pull = summed(jnp.stack([precision, precision * (prior.centre - position.line_logs)]), 2)[..., None]
    level = stored((pull + normal(level_key, total.shape) * jnp.sqrt(total)) / total)
    traded = parameters._replace(line_logs=parameters.line_logs + level * direction)
    new = columns.to_means(layout, traded, data)
    rest = prior._replace(precision=prior.precision - precision)
    gain = rest.log_density(new.line_logs) - rest.log_density(position.line_logs)
    gain += columns.log_jacobian(position, parameters, data) - columns.log_jacobian(new, traded, data)
    # Padding has no precision, so its level is NaN and is refused.
    return position._replace(
        line_logs=jnp.where(accepts(accept_key, summed(gain, 1))[:, None], new.line_logs, position.line_logs)
    )


def _schedule(posterior: Posterior) -> tuple[NDArray[np.int32], Blocks, Blocks]:
    """The moves, and their blocks of parameters and of cells.

    A flat prior fixes the first origin, so there a trade of level changes cells and is a move like the others.
    """
    layout, kinds = posterior.layout, np.arange(LEVELS + posterior.flat, dtype=np.int32)
    of_logs, count = np.full((2, posterior.data.start.line_logs.shape[1]), -1), max(layout.origins, layout.developments)
    of_logs[0][layout.origin], of_logs[1][layout.development] = range(layout.origins), range(layout.developments)
    own_blocks, cell_blocks = (
        Blocks.of([None, *places, *[None] * (len(kinds) - DISPERSIONS)], places.shape[1], count)
        for places in (of_logs, indices(layout.past)[:2])
    )
    return kinds, own_blocks, cell_blocks


def _directions(posterior: Posterior, kinds: NDArray[np.int32]) -> Float[Array, "move line log"]:
    """A line with no shift moves its dispersion again instead, so that one program serves both."""
    layout, data = posterior.layout, posterior.data
    direction = np.zeros((LEVELS + 1, 1, data.start.line_logs.shape[1]))
    direction[ORIGINS][layout.origin] = direction[DEVELOPMENTS][layout.development] = 1
    direction[DISPERSIONS][DISPERSION] = direction[SHIFTS][EXCESS] = 1
    direction[LEVELS] = _level_direction(layout)
    directions = jnp.where(
        data.least_shift > 0, direction[kinds], direction[np.where(kinds == SHIFTS, DISPERSIONS, kinds)]
    )
    return directions * (data.line_prior.high > data.line_prior.low)


def _level_direction(layout: Layout) -> NDArray[np.float64]:
    return np.repeat([[1.0, -1.0, 0.0]], [layout.origins, layout.developments, 2], axis=1)


def _of_effects(kinds: NDArray[np.int32]) -> NDArray[np.bool_]:
    return np.isin(kinds, (ORIGINS, DEVELOPMENTS))[:, None, None]
