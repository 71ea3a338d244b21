"""The posterior with its shapes and its cap non-centred.

A young triangle hardly pins the size of the shapes, yet the larger they are, the more tightly it pins their ratios. No
one step size suits such a funnel. So the sampler moves ln a_k of the largest development, and a score x_j for the rest:

    ln a_j = ln a_k + ln(q_j/q_k) + x_j / √(1 + n_j a_k q_j/(q_j + q_k))

where q is the rough pattern, and n_j counts the origins that paid something at j.

Large shapes also pin each origin's ultimate near s_i a0/A_i, and the cap's level then meets a wall at the highest of
those. Its score x is stretched along the wall, whose width is about w = 1/√(1 + A_i), and not away from it:

    level = ln max(s_i (1 + a0)/(1 + A_i)) + w x + c softplus(x)
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.special import log, softplus
from slr_kernels.dirichlet.data import Data
from slr_kernels.dirichlet.fast import Posterior, capped_paid
from slr_kernels.dirichlet.likelihood import total
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import flattened

SITES = ("a_scores", "log_slack", "cap_score", "phi_score")
LARGEST_START = 20.0
"""Large shapes on a wrong pattern start a chain too far out to return, whereas it climbs to them with ease."""


def initial(posterior: Posterior, key: PRNGKeyArray, data: Data) -> Values:
    modest = data._replace(start=data.start * jnp.minimum(LARGEST_START / data.start.max(), 1))
    log_a, (log_slack, _), phi_scores = jnp.split(
        posterior.initial(key, modest), [len(data.start), len(data.start) + 2]
    )
    is_anchor, centre, precision = _frame(log_a, data)
    a_scores = jnp.where(is_anchor, log_a, (log_a - centre) * jnp.sqrt(precision))
    return dict(zip(SITES, (a_scores, log_slack, jnp.zeros(()), phi_scores), strict=True))


def log_density(posterior: Posterior, values: Values, data: Data) -> Float[Array, ""]:
    position, log_jacobian = centred(values, data)
    return posterior.log_density(position, data) + log_jacobian


def centred(values: Values, data: Data) -> tuple[Float[Array, " dim"], Float[Array, ""]]:
    """The posterior's position, and the log Jacobian."""
    developments, position = len(data.start), flattened(values, SITES)
    scores, slack, (height,), rest = jnp.split(stored(position), [developments, developments + 1, developments + 2])
    is_anchor, centre, precision = _frame(scores, data)
    log_a = stored(centre + jnp.where(is_anchor, 0, scores * lax.rsqrt(precision)))
    level, slope = _level(height, stored(jnp.exp(log_a)), data)
    return jnp.concatenate([log_a, slack, level[None], rest]), log(slope) - 0.5 * summed(log(precision), 0)


def _level(score: Float[Array, ""], a: Float[Array, " dev"], data: Data) -> tuple[Array, Array]:
    """The cap's level, and its slope in the score. The more origins lie under the cap, the lower it stays."""
    capped = capped_paid(data) > 0
    seen = stored(jnp.where(capped, total(data.blocks.known, a), jnp.inf))
    wall = log(jnp.where(capped.any(), stored(data.book.paid / (1 + seen)).max() * (1 + summed(a, 0)), 1))
    width, reach = lax.rsqrt(1 + jnp.where(capped.any(), seen.min(), 0)), 2 / (1 + capped.sum())
    return wall + width * score + reach * softplus(score), width + reach * jax.nn.sigmoid(score)


def _frame(coordinates: Float[Array, " dev"], data: Data) -> tuple[Array, Array, Array]:
    """Which development is k, and each ln a_j's centre and precision given its coordinate, which is ln a_k."""
    pattern, evidence = data.start, data.evidence
    # Of developments that tie, the first.
    is_largest = pattern == pattern.max()
    is_anchor = is_largest & (jnp.cumsum(is_largest) == 1)
    anchor = summed(jnp.where(is_anchor, coordinates, 0), 0)
    information = jnp.where(is_anchor, 0, (evidence.alone - evidence.nil) * pattern / (pattern + pattern.max()))
    centre = anchor + stored(jnp.where(evidence.alone > evidence.nil, log(pattern / pattern.max()), 0))
    return is_anchor, centre, stored(1 + stored(information) * jnp.exp(anchor))
