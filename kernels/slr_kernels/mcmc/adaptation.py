"""Tuning that each chain learns for itself in warm-up: a step size and a dense metric."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from slr_kernels.backend.platform import Tree
from slr_kernels.backend.special import log

Adapting = Bool[Array, ""] | bool
"""Whether a sweep is in the warm-up. It is a Python bool in the programs of a GPU, so that a branch costs no wait."""
_RIDGE = 1e-12
_BOLDNESS, _SHRINKAGE = math.log(2), 0.1
"""Gentler than dual averaging's usual ln 10 and 0.05, since a window may be only 15 sweeps long."""


def blackjax() -> ModuleType:
    """Importing it starts a back end. So that waits until it is needed, and stays out of any trace."""
    with jax.ensure_compile_time_eval():
        import blackjax

    return blackjax


def if_adapting(adapting: Adapting, learned: Callable[[], Tree], current: Tree) -> Tree:
    """With a Python bool the choice is made in tracing, so a GPU has no branch to wait for."""
    if isinstance(adapting, bool):
        return learned() if adapting else current
    return jax.lax.cond(adapting, learned, lambda: current)


class StepSize(NamedTuple):
    """A Robbins–Monro search on the log scale, element by element, for the size that gives an acceptance rate."""

    log_size: Array
    updates: Float[Array, ""]

    @classmethod
    def starting_at(cls, size: ArrayLike) -> "StepSize":
        return cls(log(size), jnp.zeros(()))

    @property
    def size(self) -> Array:
        return jnp.exp(self.log_size)

    def learn(self, acceptance: Array, target: float, adapting: Adapting) -> "StepSize":
        if adapting is False:
            return self
        gain = jnp.where(adapting, 4 / (3 + self.updates * 0.5), 0)
        return StepSize(self.log_size + gain * (acceptance - target), self.updates + adapting)


class DualAveraging(NamedTuple):
    """The state of BlackJAX's search for one step size (Hoffman and Gelman, 2014), with its fields in its order."""

    log_size: Float[Array, ""]
    mean_log_size: Float[Array, ""]
    updates: Float[Array, ""]
    mean_error: Float[Array, ""]
    anchor: Float[Array, ""]
    """The log size that the search is drawn toward."""

    @classmethod
    def starting_at(cls, size: ArrayLike) -> "DualAveraging":
        log_size = log(size)
        return cls(log_size, log_size, jnp.ones_like(log_size), jnp.zeros_like(log_size), log_size + _BOLDNESS)

    def size(self, adapting: Adapting) -> Float[Array, ""]:
        return jnp.exp(jnp.where(adapting, self.log_size, self.mean_log_size))

    def learn(self, acceptance: ArrayLike, target: float, largest: float) -> "DualAveraging":
        _, update, _ = blackjax().adaptation.step_size.dual_averaging_adaptation(target, gamma=_SHRINKAGE)
        learned = DualAveraging(*update(self, acceptance))
        return learned._replace(log_size=jnp.minimum(learned.log_size, math.log(largest)))

    def restarted(self) -> "DualAveraging":
        return self.starting_at(self.size(False))


class Window(NamedTuple):
    """Running moments of the positions (row 0) and the gradients (row 1) that a warm-up window has visited."""

    length: Float[Array, ""]
    mean: Float[Array, "2 dim"]
    scatter: Float[Array, "2 dim dim"]

    @classmethod
    def empty(cls, dimension: int) -> "Window":
        return cls(jnp.zeros(()), jnp.zeros((2, dimension)), jnp.zeros((2, dimension, dimension)))

    def learn(self, position: Array, gradient: Array, adapting: Adapting) -> "Window":
        def welford() -> Window:
            count = self.length + 1
            offset = jnp.stack([position, gradient]) - self.mean
            outer = offset[:, :, None] * offset[:, None, :]
            return Window(count, self.mean + offset / count, self.scatter + outer * (self.length / count))

        return if_adapting(adapting, welford, self)

    def mass_root(self, previous: Float[Array, "dim dim"], inverse: Array) -> Float[Array, "dim dim"]:
        """The `correction` applied to `previous`, for a window that was not kept in whitened coordinates."""
        scatter = jnp.stack([inverse @ self.scatter[0] @ inverse.T, previous.T @ self.scatter[1] @ previous])
        return previous @ self._replace(scatter=scatter).correction()

    def correction(self) -> Float[Array, "dim dim"]:
        """W such that W Wᵀ is the geometric mean of the positions' covariance and the gradients' inverse covariance.

        For a normal posterior this is its covariance exactly, from any dim + 1 points, mixed or not. The window is
        in coordinates that are roughly white already. Both scatters are shrunk toward their diagonals, so directions
        that it did not explore keep their old shape.
        """
        dimension = self.mean.shape[1]
        identity = jnp.eye(dimension)
        shrinkage = jnp.minimum(0.5 * (dimension / (self.length + 1)) ** 2 + 1e-4, 1)
        positions, gradients = self.scatter * (1 - shrinkage * (1 - identity))[None] + _RIDGE * identity[None]
        root = jnp.linalg.cholesky(positions)
        curvature, directions = jnp.linalg.eigh(root.T @ gradients @ root)
        learned = root @ (directions * curvature[None, :] ** -0.25)
        moved = jnp.trace(self.scatter[0]) > 0
        return jnp.where(moved & jnp.isfinite(learned).all(), learned, identity)
