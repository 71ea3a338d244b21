"""The posterior of a and γ, with logelr, α and β integrated out. The tests hold each form to `model`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.platform import product
from slr_kernels.backend.special import log, log1p, softplus
from slr_kernels.backend.two_way import Design, TwoWay
from slr_kernels.backend.variates import normal
from slr_kernels.csr import contrasts
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.data import MEYERS, Data, Priors, counted, last
from slr_kernels.mcmc.chunk import Values

SITES = ("step_logits", "gamma_score")
"""The logit of each a_j within its range, and γ in prior sds from its prior mean."""


class Parameters(NamedTuple):
    steps: Float[Array, " dev"]
    variance: Float[Array, " dev"]
    gamma: Float[Array, ""]
    speed: Float[Array, " origin"]

    @classmethod
    def at(cls, values: Values, data: Data, priors: Priors = MEYERS) -> "Parameters":
        low, high = priors.steps
        steps = counted(data.reached) * (low + (high - low) * jax.nn.sigmoid(values["step_logits"]))
        gamma = priors.gamma.mean + priors.gamma.sd * values["gamma_score"]
        return cls(steps, product(steps, jnp.asarray(np.tri(len(steps)))), gamma, jnp.exp(data.years * log1p(-gamma)))

    def mean(self, effects: Effects) -> Float[Array, "origin dev"]:
        return effects.origin[:, None] + self.speed[:, None] * effects.development[None, :]


def initial(key: PRNGKeyArray, data: Data) -> Values:
    scores = normal(key, (data.y.shape[1] + 1,))
    return {"step_logits": scores[:-1] - 5, "gamma_score": scores[-1]}


def levels(effects: Effects, data: Data) -> tuple[Float[Array, ""], Float[Array, " origin"]]:
    """logelr and α."""
    logelr = jnp.sum(jnp.where(data.years == 0, effects.origin, 0))
    return logelr, data.reached[:, 0] * (effects.origin - logelr)


def log_density_if_flat(values: Values, y: Float[Array, "origin dev"], data: Data) -> Float[Array, ""]:
    """When the effects have a flat prior, there is no matrix to factorise."""
    at = Parameters.at(values, data)
    return _log_prior(values, at, data) + contrasts.log_marginal(y, data.reached, at.speed, at.variance)


def log_effect_prior(effects: Effects, data: Data) -> Float[Array, ""]:
    """What that leaves out. Meyers gives every effect the same sd, and only logelr a mean."""
    logelr, alpha = levels(effects, data)
    squares = (logelr - MEYERS.logelr.mean) ** 2 + jnp.sum(alpha**2) + jnp.sum(effects.development**2)
    return -squares / (2 * MEYERS.logelr.sd**2)


def log_density(priors: Priors, values: Values, data: Data) -> Float[Array, ""]:
    """Under the effects' real priors, however tight."""
    at = Parameters.at(values, data, priors)
    return _log_prior(values, at, data) + table(at, data, priors).log_marginal()


def table(at: Parameters, data: Data, priors: Priors) -> TwoWay:
    """The posterior of the effects, less their prior means."""
    variances = priors.logelr.sd**2, priors.alpha.sd**2, priors.beta.sd**2
    return TwoWay(data.y - at.mean(_prior_means(data, priors)), _design(data), at.speed, at.variance, variances)


def effects_at(scores: Effects, posterior: TwoWay, data: Data, priors: Priors) -> Effects:
    """The draw from that `table` which standard normal `scores` map to."""
    means, (mu, alpha, beta) = _prior_means(data, priors), posterior.effects(*scores)
    return Effects(means.origin + mu + alpha, means.development + beta)


def _log_prior(values: Values, at: Parameters, data: Data) -> Float[Array, ""]:
    logits = values["step_logits"]
    return jnp.sum(logits - 2 * softplus(logits)) - data.tilt * log(at.variance[0]) - values["gamma_score"] ** 2 / 2


def _design(data: Data) -> Design:
    seen = data.reached.max(axis=0)
    return Design(data.reached * ~data.gap, jnp.where(data.years == 0, 1.0, 0.0), seen - last(seen))


def _prior_means(data: Data, priors: Priors) -> Effects:
    _, first, free = _design(data)
    return Effects(priors.logelr.mean + priors.alpha.mean * (1 - first), priors.beta.mean * free)
