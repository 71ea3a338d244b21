"""The hierarchical model run forwards: parameters from the prior, and loss ratios from the parameters."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dirichlet.likelihood import total
from slr_kernels.dirichlet.posterior import Data, Hyperparameters, band_middle
from slr_kernels.dirichlet.prediction import Parameters
from slr_kernels.numerics.variates import log_gamma


def draw_prior(key: PRNGKeyArray, hyper: Hyperparameters, data: Data) -> tuple[Parameters, Float[Array, ""]]:
    """Parameters and their cap. A band lies above the paid to date of `data`."""
    prior, (origins, developments) = data.prior, data.book.future.shape
    walk_key, flat_key, slack_key, cap_key, scale_key = jax.random.split(key, 5)
    scores = jax.random.normal(walk_key, (developments,))
    steps = (
        (hyper.step_sd * scores - hyper.decay / developments).at[0].set(hyper.first_mean + hyper.first_sd * scores[0])
    )
    flat = hyper.flat_mean * jax.random.exponential(flat_key, (developments,))
    a = jnp.where(prior.flat, flat, jnp.exp(steps.cumsum()))
    b = 1 + a.sum() * (prior.constrained + jnp.exp(hyper.slack_mean + hyper.slack_sd * jax.random.normal(slack_key)))
    cap = prior.cap_mean * jax.random.exponential(cap_key) * (1 + b / a.sum())

    place = jax.random.uniform(scale_key, (origins,))
    room = band_middle(a, total(~data.blocks.known, a) + b, data) * (1 + prior.width * (2 * place - 1))
    return Parameters(a, b, jnp.where(prior.unpaid > 0, data.book.paid + room, cap * (1 - place))), cap


def draw_square(key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "origin dev"]:
    """The incremental loss ratio of every cell, or NaN throughout if a parameter is out of range."""
    a, b, phi = parameters
    shapes = jnp.append(a, b)
    shares = jax.nn.softmax(log_gamma(key, jnp.broadcast_to(shapes, (len(phi), len(shapes)))), axis=1)
    return jnp.where((shapes > 0).all() & (phi >= 0).all(), phi[:, None] * shares[:, :-1], jnp.nan)
