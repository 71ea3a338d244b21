"""The sites of `slr.target`, and the model's sites at them.

The effects' spread follows the late σ_j over orders of magnitude, which makes a funnel. So their sites are standard
scores in their normal posterior given a and γ, which are independent of all else.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.csr import fast
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.data import Data, Priors
from slr_kernels.mcmc.chunk import Values


def initial(key: PRNGKeyArray, data: Data) -> Values:
    position_key, origin_key, development_key = jax.random.split(key, 3)
    return fast.initial(position_key, data) | {
        "origin_scores": jax.random.normal(origin_key, data.y.shape[:1]),
        "development_scores": jax.random.normal(development_key, data.y.shape[1:]),
    }


def constrained(priors: Priors, state: Values, data: Data) -> tuple[Values, Float[Array, ""]]:
    """With the log Jacobian. The score of an effect that is held at zero stands in its place."""
    at, scores = fast.Parameters.at(state, data, priors), Effects(state["origin_scores"], state["development_scores"])
    table = fast.table(at, data, priors)
    effects = fast.effects_at(scores, table, data, priors)
    (logelr, alpha), (low, high), logits = fast.levels(effects, data), priors.steps, state["step_logits"]
    values = {
        "logelr": logelr,
        "free_alpha": jnp.where(data.reached[:, 0] > 0, alpha, scores.origin),
        "free_beta": jnp.where(table.design.free > 0, effects.development, scores.development),
        "gamma": at.gamma,
        "a": low + (high - low) * jax.nn.sigmoid(logits),
    }
    return values, table.log_jacobian() + jnp.sum(jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits))
