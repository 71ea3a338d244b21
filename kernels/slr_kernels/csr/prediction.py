"""Whole paths from the latest diagonal to Meyers' ultimate."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.csr.contrasts import Effects, last
from slr_kernels.csr.model import Data, Parameters, named
from slr_kernels.mcmc.loop import Draw
from slr_kernels.numerics.variates import normal


def recorded(key: PRNGKeyArray, at: Parameters, effects: Effects, data: Data, cells: tuple[int, ...]) -> Draw:
    """One draw of the parameters and of the future `cells`, which are flat positions."""
    own = named(at, effects, data)
    sigma = own["sigma"]
    return {
        "future": increments(key, at, effects, data).ravel()[np.array(cells, int)],
        "monitored": jnp.stack([at.gamma, own["logelr"], sigma[0], sigma[len(sigma) // 2], sigma[-1]]),
        **own,
    }


def increments(key: PRNGKeyArray, at: Parameters, effects: Effects, data: Data) -> Float[Array, "origin dev"]:
    """Only those after each origin's last known cumulative mean anything."""
    mean = at.mean(effects)
    residual = bridge(normal(key, mean.shape), data.y - mean, last(data.reached), at.steps)
    cumulative = jnp.where(data.reached > 0, data.paid[:, None], data.premium[:, None] * jnp.exp(mean + residual))
    return jnp.diff(cumulative, axis=1, prepend=0.0) * data.reached.max(axis=0)[None, :]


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
