"""Tuning that each chain learns for itself in warm-up: a step size and a dense metric."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from slr_kernels.numerics.special import log

_RIDGE = 1e-12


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

    def learn(self, acceptance: Array, target: float, adapting: Bool[Array, ""]) -> "StepSize":
        gain = jnp.where(adapting, 4 / (3 + self.updates * 0.5), 0)
        return StepSize(self.log_size + gain * (acceptance - target), self.updates + adapting)

    def restarted(self) -> "StepSize":
        """Search boldly again, as is needed after the metric has changed."""
        return StepSize(self.log_size, jnp.zeros(()))


class Window(NamedTuple):
    """Running moments of the positions (row 0) and the gradients (row 1) that a warm-up window has visited."""

    length: Float[Array, ""]
    mean: Float[Array, "2 dim"]
    scatter: Float[Array, "2 dim dim"]

    @classmethod
    def empty(cls, dimension: int) -> "Window":
        return cls(jnp.zeros(()), jnp.zeros((2, dimension)), jnp.zeros((2, dimension, dimension)))

    def learn(self, position: Array, gradient: Array, adapting: Bool[Array, ""]) -> "Window":
        def welford() -> Window:
            count = self.length + 1
            offset = jnp.stack([position, gradient]) - self.mean
            outer = offset[:, :, None] * offset[:, None, :]
            return Window(count, self.mean + offset / count, self.scatter + outer * (self.length / count))

        return jax.lax.cond(adapting, welford, lambda: self)

    def whitener(self, previous: Float[Array, "dim dim"], inverse: Array) -> Float[Array, "dim dim"]:
        """W such that W Wᵀ is the geometric mean of the positions' covariance and the gradients' inverse covariance.

        For a normal posterior this is its covariance exactly, from any dim + 1 points, mixed or not.
        It is worked out where `previous` whitens, with both scatters shrunk toward
        their diagonals, so directions that the window did not explore keep their old shape.
        """
        identity = jnp.eye(len(previous))
        shrinkage = jnp.minimum(0.5 * (len(previous) / (self.length + 1)) ** 2 + 1e-4, 1)

        def shrunk(scatter: Array) -> Array:
            return scatter * (1 - shrinkage * (1 - identity)) + _RIDGE * identity

        positions = shrunk(inverse @ self.scatter[0] @ inverse.T)
        gradients = shrunk(previous.T @ self.scatter[1] @ previous)
        root = jnp.linalg.cholesky(positions)
        curvature, directions = jnp.linalg.eigh(root.T @ gradients @ root)
        learned = previous @ root @ (directions * curvature[None, :] ** -0.25)
        moved = jnp.trace(self.scatter[0]) > 0
        return jnp.where(moved & jnp.isfinite(learned).all(), learned, previous)
