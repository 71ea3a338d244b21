"""Metropolis moves that each update many conditionally independent blocks with one evaluation of the likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from slr_kernels.backend.platform import Tree, summed
from slr_kernels.backend.special import log
from slr_kernels.mcmc.metropolis import chosen
from slr_kernels.tweedie.data import taken

STILL = 0
"""A schedule's first move stands still, so that the present state needs no program of its own."""
_HUGE = 1e30


class Blocks(NamedTuple):
    """The block that decides on each term, which is a parameter or a cell. A schedule has moves on a first axis."""

    place: Int[Array, "*move term"]
    members: Int[Array, "*move member block"]
    """Each block's terms, padded with one past the last."""
    whole: Bool[Array, "*move"]
    """Whether the first block decides on all the terms. They are then dealt among the columns of `members`."""

    @classmethod
    def of(cls, places: Sequence[NDArray[np.integer] | None], terms: int, count: int) -> "Blocks":
        """From each move's block for each term, which is −1 if the term cannot change, or None if it is `whole`."""
        dealt = [np.arange(terms) % count if of_move is None else of_move for of_move in places]
        members = np.full(
            (len(dealt), max(np.bincount(of_move[of_move >= 0]).max() for of_move in dealt), count), terms, np.int32
        )
        for move, block in np.ndindex(len(dealt), count):
            terms_of_block = np.flatnonzero(dealt[move] == block)
            members[move, : len(terms_of_block), block] = terms_of_block
        whole = np.array([of_move is None for of_move in places])
        return cls(*map(jnp.asarray, ((np.maximum(dealt, 0) * ~whole[:, None]).astype(np.int32), members, whole)))

    def totals(self, gains: Float[Array, "... term"]) -> Float[Array, "... block"]:
        """Each block's sum."""
        if self.members.shape[-1] == 1:
            return summed(gains, -1)[..., None]
        sums = summed(taken(jnp.concatenate([gains, jnp.zeros_like(gains[..., :1])], axis=-1), self.members), -2)
        is_first = np.arange(sums.shape[-1]) == 0
        return jnp.where(self.whole[..., None], jnp.where(is_first, summed(sums, -1)[..., None], 0.0), sums)

    def kept(self, accepted: Float[Array, "... block"], new: Tree, old: Tree) -> Tree:
        """The new terms where a block's `accepted` is 1, and the old where it is 0."""
        return chosen((accepted if accepted.shape[-1] == 1 else taken(accepted, self.place)) > 0, new, old)


def by_term(blocks: Blocks, values: Float[Array, "... move block"]) -> Float[Array, "... move term"]:
    """For a whole schedule, the value of each term's block."""
    *others, moves, count = values.shape
    return taken(values.reshape(*others, -1), blocks.place + count * np.arange(moves, dtype=np.int32)[:, None])


def change(new: Array, old: Array) -> Array:
    """Of terms of a log density. One that is not finite is made so, and is a fall if it is not a number."""
    return jnp.where(new - old > -_HUGE, jnp.minimum(new - old, _HUGE), -_HUGE)


def stepped_shock(shared: Array, step: Array) -> tuple[Array, Array]:
    """The shared parameters after a step, and its log Jacobian.

    δ steps in its cube root, where one size of step crosses both a peak and the long plateau of negligible shocks.
    """
    rise = 3 * log(jnp.abs(1 + step[0] * jnp.exp(-shared[0] / 3)))
    return shared + jnp.where(np.arange(len(shared)) == 0, rise, step), -rise / 3


def is_reflected(shared: Array, step: Array) -> Array:
    """Whether that step would take the cube root past zero, from where it comes back."""
    return jnp.exp(shared[0] / 3) + step[0] < 0
