"""Guided walks (Gustafson, 1998): each keeps its heading until a step is refused, and then turns back.

The headings are part of the chain's state, and are uniform in its target. For the same work such a walk gives about
twice the effective draws of one that picks a new heading for each step.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored
from slr_kernels.backend.variates import uniform
from slr_kernels.mcmc.adaptation import Adapting

TARGET_ACCEPTANCE = 0.42
_JITTER, _LONGEST = 0.3, 20.0


class Tuning(NamedTuple):
    adapting: Adapting
    sweeps: Array
    """The more there have been, the less a stride changes."""


class Walks(NamedTuple):
    stride: Array
    """Each walk's mean step, whose sign is its heading."""

    @classmethod
    def starting(cls, key: Key, length: ArrayLike, shape: tuple[int, ...]) -> "Walks":
        return cls(jnp.where(uniforms(key, shape) < 0.5, -1.0, 1.0) * length)

    def steps(self, u: Array) -> Array:
        """From uniforms. Steps of much the same length are the most efficient."""
        return self.stride * (1 + _JITTER * (2 * u - 1))

    def after(self, tried: Array | bool, turned: Array, chances: Array, tuning: Tuning) -> "Walks":
        """In warm-up, each stride also takes a Robbins–Monro step towards the best rate of acceptance."""
        stride = jnp.where(tried & turned, -self.stride, self.stride)
        if tuning.adapting is False:
            return Walks(stride)
        growth = jnp.exp((chances - TARGET_ACCEPTANCE) * 15 / (tuning.sweeps + 20))
        return Walks(jnp.where(tried & tuning.adapting, jnp.clip(stride * growth, -_LONGEST, _LONGEST), stride))


def uniforms(key: Key, shape: tuple[int, ...]) -> Array:
    """Made in one long row, which a CPU vectorises."""
    return stored(uniform(key, (math.prod(shape),))).reshape(shape)
