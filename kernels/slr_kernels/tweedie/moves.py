"""Metropolis moves that each update many conditionally independent blocks with one evaluation of the likelihood.

Given the rest, a line's origin effects touch different cells, and so do its development effects.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from slr_kernels.numerics.variates import uniform
from slr_kernels.tweedie.model import Layout, Places, Vector, pack, pick

_TARGET_ACCEPTANCE = 0.32
_WHOLE, _BY_ORIGIN, _BY_DEVELOPMENT, _BY_GROUP = range(4)


class Moves(NamedTuple):
    direction: Float[Array, "move parameter"]
    parameter_block: Int[Array, "move parameter"]
    """The block that decides on each parameter, and counts its prior."""
    term_block: Int[Array, "move term"]


class Evaluated(NamedTuple):
    position: Vector
    log_prior: Vector
    terms: Float[Array, " term"]
    extra: Any = ()
    """Arrays by (..., term) that follow their terms."""


def block_count(layout: Layout, apart: bool) -> int:
    return _blocks_a_line(layout) * (layout.lines if apart else 1)


def line_moves(layout: Layout, past: Places, apart: bool, shifted: Bool[Array, " line"]) -> Moves:
    """For each line: its origins, its developments, the level that they trade, its dispersion, and its shift.

    A line with no shift moves its dispersion again instead, so that one program serves both.
    Where the lines have terms `apart`, they all move at once. Otherwise they take turns.
    """
    rows, columns = np.arange(layout.origins), np.arange(layout.developments)
    moves = []
    for lines in [np.arange(layout.lines)] if apart else np.arange(layout.lines)[:, None]:
        for kind in ["origin", "development", "level", "dispersion", "excess"]:
            directions, blocks = np.zeros(layout.size), np.zeros(layout.size, np.int32)
            direction, block = layout.unpack(directions), layout.unpack(blocks)
            for part in block[:4]:
                part += _first_blocks(layout, apart)
            if kind == "level":
                direction.origin[lines], direction.development[lines] = 1, -1
            else:
                getattr(direction, kind)[lines] = 1
            block.origin[:] += rows * (kind == "origin")
            block.development[:] += columns * (kind == "development")
            moves.append((directions, blocks, {"origin": _BY_ORIGIN, "development": _BY_DEVELOPMENT}.get(kind, _WHOLE)))
    own = _assembled(moves, past, _first_blocks(layout, apart))

    def redirected(direction: Vector) -> Vector:
        parts = layout.unpack(direction)
        return pack(parts._replace(dispersion=parts.dispersion + parts.excess * ~shifted[:, None]))

    return own._replace(direction=jax.vmap(redirected)(own.direction))


def shock_moves(layout: Layout, past: Places, apart: bool) -> Moves:
    """δ, and any factors on it."""
    moves = []
    for kind in ["shock", "group"][: 1 + bool(layout.groups)]:
        directions, blocks = np.zeros(layout.size), np.zeros(layout.size, np.int32)
        getattr(layout.unpack(directions), kind)[:] = 1
        layout.unpack(blocks).group[:] = np.arange(layout.groups) * (kind == "group")
        moves.append((directions, blocks, _BY_GROUP if kind == "group" else _WHOLE))
    return _assembled(moves, past, 0 * _first_blocks(layout, apart))


def metropolis(
    key: PRNGKeyArray,
    evaluate: Callable[[Vector], Evaluated],
    current: Evaluated,
    moves: Moves,
    scales: Float[Array, "move block"],
) -> tuple[Evaluated, Float[Array, "move block"]]:
    """Make the moves in turn, and return the state with each block's chance of acceptance."""
    step_key, accept_key = jax.random.split(key)
    steps, thresholds = scales * two_sided(step_key, scales.shape), uniform(accept_key, scales.shape)
    count = scales.shape[1]

    def make(current: Evaluated, inputs: tuple[Moves, Array, Array]) -> tuple[Evaluated, Array]:
        move, step, threshold = inputs
        new = evaluate(current.position + move.direction * pick(step, move.parameter_block))
        gains = jnp.concatenate([new.log_prior - current.log_prior, new.terms - current.terms])
        blocks = jnp.concatenate([move.parameter_block, move.term_block])
        gain = jnp.zeros(count).at[blocks].add(gains, mode="promise_in_bounds", wrap_negative_indices=False)
        chance = jnp.where(jnp.isnan(gain), 0.0, jnp.exp(jnp.minimum(gain, 0)))
        by_parameter, by_term = (
            pick(threshold < chance, move.parameter_block),
            pick(threshold < chance, move.term_block),
        )
        kept_parameters = jax.tree.map(lambda a, b: jnp.where(by_parameter, a, b), new[:2], current[:2])
        kept_terms = jax.tree.map(lambda a, b: jnp.where(by_term, a, b), new[2:], current[2:])
        return Evaluated(*kept_parameters, *kept_terms), chance

    return lax.scan(make, current, (moves, steps, thresholds))


def two_sided(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Symmetric steps of size ½ to 1½. Never proposing a tiny step makes a walk about half as efficient again."""
    u = 2 * uniform(key, shape) - 1
    return u + 0.5 * jnp.sign(u)


def tuned(scales: Array, chances: Array, sweeps: Array) -> Array:
    """One Robbins–Monro step towards the best rate of acceptance for such steps."""
    return jnp.minimum(scales * jnp.exp((chances - _TARGET_ACCEPTANCE) * 15 / (sweeps + 20)), 20.0)


def _blocks_a_line(layout: Layout) -> int:
    return max(layout.origins, layout.developments, layout.groups)


def _first_blocks(layout: Layout, apart: bool) -> Any:
    return (np.arange(layout.lines if apart else 1, dtype=np.int32) * _blocks_a_line(layout))[:, None]


def _assembled(moves: list[tuple[Any, Any, int]], past: Places, first_blocks: Any) -> Moves:
    directions, blocks, partitions = (np.array(part) for part in zip(*moves, strict=True))
    cell_blocks = jnp.stack([jnp.zeros_like(past.origin), *past])[partitions]
    return Moves(
        jnp.asarray(directions), jnp.asarray(blocks), (cell_blocks[:, None] + first_blocks).reshape(len(moves), -1)
    )
