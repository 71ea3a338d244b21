"""Whole paths from the latest diagonal to Meyers' ultimate."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.variates import normal
from slr_kernels.csr.data import last

Square = Float[Array, "origin dev"]


def future_cumulatives(
    key: PRNGKeyArray, y: Square, mean: Square, steps: Float[Array, " dev"], reached: Square, premium: Array
) -> Square:
    """Only those after each origin's last known cumulative mean anything."""
    return premium[:, None] * jnp.exp(mean + bridge(normal(key, mean.shape), y - mean, last(reached), steps))


def increments(future: Square, reached: Square, paid: Float[Array, " origin"]) -> Square:
    """Of those cumulatives, from what has been `paid` to date."""
    cumulative = jnp.where(reached > 0, paid[:, None], future)
    return jnp.diff(cumulative, axis=1, prepend=0.0) * reached.max(axis=0)[None, :]


def bridge(
    noise: Float[Array, "origin dev"], residual: Array, latest: Float[Array, "origin dev"], steps: Float[Array, " dev"]
) -> Float[Array, "origin dev"]:
    """Log residuals after each origin's `latest` cell (1 there, else 0), from standard normal `noise`.

    Since σ_j² = a_j + ... + a_n, a residual is a random walk that runs back from the last development in `steps` of
    variance a_j. The walk keeps its start, which is Meyers' N(0, σ_n²), and is tied to the known residual at k:

        e_j = walk_j + (σ_j² − σ_n²) / (σ_k² − σ_n²) · (residual_k − walk_k)
    """
    later = jnp.tril(jnp.ones((len(steps), len(steps))))
    walk = (noise * jnp.sqrt(steps)[None, :]) @ later
    left = steps.at[-1].set(0) @ later
    span = latest @ left
    pull = jnp.sum(latest * (residual - walk), axis=1) / jnp.where(span > 0, span, 1)
    return walk + pull[:, None] * left[None, :]
