"""The sites of `slr.target`, and the model's sites at them.

The effects move with δ and spread with σ, so their sites are standard scores in their normal posterior given δ and the
variances.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.two_way import TwoWay
from slr_kernels.lognormal import fast
from slr_kernels.lognormal.data import Data
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import flattened

SCORES = ("origin_scores", "development_scores")
Given = tuple[Data, Float[Array, ""]]
"""The sampler's data, and their unit in currency."""


def initial(key: PRNGKeyArray, given: Given) -> Values:
    position_key, *keys = jax.random.split(key, 3)
    scores = map(jax.random.normal, keys, [(size,) for size in given[0].increments.shape])
    return fast.initial(position_key) | dict(zip(SCORES, scores, strict=True))


def constrained(state: Values, given: Given, effect: Array | float = 0.0) -> tuple[Values, Float[Array, ""]]:
    """With the log Jacobian. The score of a β that is held at zero stands in its place."""
    (data, unit), position = given, flattened(state, fast.SITES)
    delta, y, variances = fast.parameters(position, data)
    table = TwoWay(y - effect, data.design, jnp.ones(len(y)), jnp.full(y.shape[1], variances.noise), variances[1:])
    mu, alpha, beta = table.effects(*(state[name] for name in SCORES))
    values = {
        "delta": delta * unit,
        **dict(zip(("variance", "mu_variance", "alpha_variance", "beta_variance"), variances, strict=True)),
        "mu": mu + jnp.log(unit),
        "free_alpha": alpha,
        "free_beta": jnp.where(data.design.free > 0, beta, state["development_scores"]),
    }
    return values, position.sum() + table.log_jacobian()
