"""The sites of `slr.target`, which are the position of `fast.Posterior`, and the model's sites at them."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dirichlet.data import Data
from slr_kernels.dirichlet.fast import Posterior, sampled
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import flattened

SITES = ("log_a", "log_slack", "cap_level", "phi_score")


def initial(posterior: Posterior, key: PRNGKeyArray, data: Data) -> Values:
    return by_site(posterior.initial(key, data), data)


def by_site(position: Float[Array, " dim"], data: Data) -> Values:
    log_a, (log_slack, level), scores = jnp.split(position, [len(data.start), len(data.start) + 2])
    return dict(zip(SITES, (log_a, log_slack, level, scores), strict=True))


def constrained(posterior: Posterior, state: Values, data: Data) -> tuple[Values, Float[Array, ""]]:
    """With the log Jacobian."""
    log_a, b, cap, room, _, log_jacobian = posterior.unpack(flattened(state, SITES), data)
    a = jnp.exp(log_a)
    values = {
        "a": a,
        "slack": jnp.exp(state["log_slack"]),
        "ceiling": cap / (1 + b / a.sum()),
        "free_phi": jnp.where(sampled(data), data.book.paid + room, 0.5),
    }
    return values, log_jacobian
