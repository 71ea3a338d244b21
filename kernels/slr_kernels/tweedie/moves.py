"""Metropolis moves that each update many conditionally independent blocks with one evaluation of the likelihood.

Given the rest, a line's origin effects touch different cells, and so do its development effects.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from slr_kernels.numerics.platform import product
from slr_kernels.numerics.special import log
from slr_kernels.tweedie.model import DISPERSION, EXCESS, Insurer, Layout, indices

TARGET_ACCEPTANCE = 0.32
_HUGE = 1e30


class Moves(NamedTuple):
    """A schedule. Its first move stands still, so that the present state needs no program of its own."""

    own_direction: Float[Array, "move line own"]
    shared_direction: Float[Array, "move shared"]
    parameter_block: Float[Array, "move parameter block"]
    """One-hot: the block that decides on each parameter, and counts its prior."""
    cell_block: Float[Array, "move cell block"]
    shifts: Bool[Array, " move"]
    still: Bool[Array, " move"]


def line_moves(layout: Layout, data: Insurer) -> Moves:
    """Each line's origins, its developments, the level that they trade, its dispersion, and its shift.

    A line with no shift moves its dispersion again instead, so that one program serves both.
    """
    still, origins, developments, level, dispersion, shift = kinds = np.arange(6)
    direction = np.zeros((len(kinds), 1, data.start.own.shape[1]))
    direction[origins][layout.origin] = direction[developments][layout.development] = 1
    direction[level][layout.origin], direction[level][layout.development] = 1, -1
    direction[dispersion][DISPERSION] = direction[shift][EXCESS] = 1
    own = jnp.where(data.least_shift > 0, direction, direction[np.minimum(kinds, dispersion)])
    block, cell_block = np.zeros(direction.shape[::2], int), np.zeros((len(kinds), len(layout.past)), int)
    block[origins][layout.origin] = range(layout.origins)
    block[developments][layout.development] = range(layout.developments)
    cell_block[[origins, developments]] = indices(layout.past)[:2]
    one_hot = np.eye(max(layout.origins, layout.developments))
    others = np.zeros((len(kinds), 0)), one_hot[block], one_hot[cell_block], kinds == shift, kinds == still
    return Moves(own * (data.own_prior.high > data.own_prior.low), *map(jnp.asarray, others))


def shock_moves(layout: Layout, lines: int) -> Moves:
    """δ; the dispersions, which a fixed shock would hold back; and any factors on δ."""
    kinds = np.arange(3 + bool(layout.groups))
    still, delta, dispersions, factors = (kinds[:, None] == kind for kind in range(4))
    own, is_factor = np.zeros((len(kinds), *layout.zeros(lines).own.shape)), np.arange(1 + layout.groups) > 0
    own[DISPERSION] = dispersions[:, None]
    one_hot = np.eye(max(layout.groups, 1))
    blocks = one_hot[factors * (np.cumsum(is_factor) - is_factor)], one_hot[factors * indices(layout.past)[2]]
    shared = np.where(is_factor, factors, delta).astype(float)
    return Moves(*map(jnp.asarray, (own, shared, *blocks, np.zeros(len(kinds), bool), still[:, 0])))


def two_sided(u: Array) -> Array:
    """Steps of ½ to 1½ either way, from uniforms. Never trying a tiny step makes a walk more efficient."""
    return 2 * u - 1 + 0.5 * jnp.sign(2 * u - 1)


def stepped_shock(shared: Array, step: Array) -> tuple[Array, Array]:
    """The shared parameters after a step, and its log Jacobian.

    δ steps in its cube root, where one size of step crosses both a peak and the long plateau of negligible shocks.
    """
    change = 3 * log(jnp.abs(1 + step[0] * jnp.exp(-shared[0] / 3)))
    return shared + jnp.where(np.arange(len(shared)) == 0, change, step), -change / 3


def by_block(gains: Array, blocks: Float[Array, "term block"]) -> Array:
    """Sums of changes in log density. Those that are not finite are made so, or they would spoil every block."""
    return product(jnp.where(gains > -_HUGE, jnp.minimum(gains, _HUGE), -_HUGE), blocks)


def tuned(scales: Array, chances: Array, sweeps: Array) -> Array:
    """One Robbins–Monro step towards the best rate of acceptance for such steps."""
    return jnp.minimum(scales * jnp.exp((chances - TARGET_ACCEPTANCE) * 15 / (sweeps + 20)), 20.0)
