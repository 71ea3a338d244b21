"""Metropolis moves that each update many conditionally independent blocks with one evaluation of the likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from slr_kernels.mcmc.metropolis import chosen
from slr_kernels.numerics.platform import Tree, product
from slr_kernels.numerics.special import log
from slr_kernels.tweedie.model import taken

STILL = 0
"""A schedule's first move stands still, so that the present state needs no program of its own."""
_HUGE = 1e30


class Blocks(NamedTuple):
    """The block that decides on each term, which is a parameter or a cell. A schedule has moves on a first axis."""

    place: Int[Array, "*move term"]
    one_hot: Float[Array, "*move term block"]

    @classmethod
    def of(cls, places: NDArray[np.integer], count: int) -> "Blocks":
        return cls(jnp.asarray(places, jnp.int32), jnp.asarray(np.eye(count)[places]))

    def totals(self, gains: Array) -> Array:
        """Sums of changes in log density. Those that are not finite are made so, or they would spoil every block."""
        return product(jnp.where(gains > -_HUGE, jnp.minimum(gains, _HUGE), -_HUGE), self.one_hot)

    def kept(self, accepted: Float[Array, "... block"], new: Tree, old: Tree) -> Tree:
        """The new terms where a block's `accepted` is 1, and the old where it is 0."""
        return chosen((accepted if accepted.shape[-1] == 1 else taken(accepted, self.place)) > 0, new, old)


def stepped_shock(shared: Array, step: Array) -> tuple[Array, Array]:
    """The shared parameters after a step, and its log Jacobian.

    δ steps in its cube root, where one size of step crosses both a peak and the long plateau of negligible shocks.
    """
    change = 3 * log(jnp.abs(1 + step[0] * jnp.exp(-shared[0] / 3)))
    return shared + jnp.where(np.arange(len(shared)) == 0, change, step), -change / 3


def is_reflected(shared: Array, step: Array) -> Array:
    """Whether that step would take the cube root past zero, from where it comes back."""
    return jnp.exp(shared[0] / 3) + step[0] < 0
