"""The posterior of (a, γ) with logelr, α and β integrated out under their real priors, however tight.

It factorises a matrix, which `sampler` avoids under Meyers' weak priors.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.csr import prediction
from slr_kernels.csr.contrasts import Effects, last
from slr_kernels.csr.model import Data, Parameters, Priors, initial_position, log_position_prior
from slr_kernels.mcmc.loop import Draw
from slr_kernels.numerics.two_way import Design, TwoWay
from slr_kernels.numerics.variates import normal


def design(data: Data) -> Design:
    seen = data.reached.max(axis=0)
    return Design(data.reached * ~data.gap, jnp.where(data.years == 0, 1.0, 0.0), seen - last(seen))


def prior_means(data: Data, priors: Priors) -> Effects:
    _, first, free = design(data)
    return Effects(priors.logelr.mean + priors.alpha.mean * (1 - first), priors.beta.mean * free)


@dataclass(frozen=True)
class Posterior:
    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    priors: Priors

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, " dev+1"]:
        return initial_position(key, data)

    def log_density(self, position: Float[Array, " dev+1"], data: Data) -> Float[Array, ""]:
        at = Parameters.at(position, data, self.priors)
        return log_position_prior(position, at, data) + self._table(at, data).log_marginal()

    def given(self, position: Float[Array, " dev+1"], scores: Effects, data: Data) -> tuple[Parameters, Effects]:
        """The parameters at a position, and the draw of the effects that standard normal `scores` map to."""
        at, means = Parameters.at(position, data, self.priors), prior_means(data, self.priors)
        mu, alpha, beta = self._table(at, data).effects(*scores)
        return at, Effects(means.origin + mu + alpha, means.development + beta)

    def record(self, key: PRNGKeyArray, position: Float[Array, " dev+1"], data: Data) -> Draw:
        effects_key, path_key = jax.random.split(key)
        scores = Effects(*jnp.split(normal(effects_key, (sum(data.y.shape),)), [len(data.y)]))
        return prediction.recorded(path_key, *self.given(position, scores, data), data, self.cells)

    def _table(self, at: Parameters, data: Data) -> TwoWay:
        priors = self.priors
        variances = priors.logelr.sd**2, priors.alpha.sd**2, priors.beta.sd**2
        return TwoWay(data.y - at.mean(prior_means(data, priors)), design(data), at.speed, at.variance, variances)
