"""Metropolis' test and a step, for every sampler."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import Tree, stored
from slr_kernels.backend.variates import uniform


def acceptance_rate(log_ratio: Array) -> Array:
    """min(1, ratio). A ratio that is not a number comes of overflow, and is refused."""
    return jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))


def accepts(key: Key, log_ratio: Array) -> Array:
    """Whether each proposal is accepted."""
    return uniform(key, log_ratio.shape) < acceptance_rate(stored(log_ratio))


def accepts_if_finite(key: Key, log_ratio: Array) -> Array:
    """For a chain whose present density is never zero, so that an infinite gain comes of overflow too."""
    return accepts(key, jnp.where(log_ratio < jnp.inf, log_ratio, jnp.nan))


def random_step(key: Key, shape: tuple[int, ...], least: float | Array, most: float | Array) -> Array:
    """Symmetric, with a length that is log-uniform: a conditional can be a spike or a long tail by turns."""
    place = 2 * uniform(key, shape) - 1
    return stored(jnp.sign(place) * least * jnp.exp(jnp.abs(place) * jnp.log(most / least)))


def chosen(accepted: Array, proposal: Tree, current: Tree) -> Tree:
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, current)
