"""The changing settlement rate model in named arrays.

The effects' spread follows the late σ_j over orders of magnitude, which makes a funnel. So their sites are standard
scores in their normal posterior given a and γ, which are independent of all else.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_jax.modelling.law import Named, Scalar
from slr_jax.modelling.separate_laws import SeparateLaws, Square
from slr_jax.triangles.container import Triangles
from slr_kernels.csr import prediction, simulation
from slr_kernels.csr.conjugate import Posterior
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.model import Data, Parameters, Priors, named


class CsrLaw(SeparateLaws[Data]):
    def __init__(
        self, triangles: Triangles, dimensions: Mapping[str, tuple[str, ...]], data: Data, priors: Priors, held: str
    ) -> None:
        super().__init__(triangles, dimensions, data, held)
        self.marginal = Posterior((), priors)

    def initial_one(self, key: PRNGKeyArray, data: Data) -> Named:
        position_key, origin_key, development_key = jax.random.split(key, 3)
        position = self.marginal.initial(position_key, data)
        return {
            "step_logits": position[:-1],
            "gamma_score": position[-1],
            "origin_scores": jax.random.normal(origin_key, data.y.shape[:1]),
            "development_scores": jax.random.normal(development_key, data.y.shape[1:]),
        }

    def log_density_one(self, state: Named, data: Data) -> Scalar:
        return self.marginal.log_density(_position(state), data) - jnp.sum(jnp.concatenate(_scores(state)) ** 2) / 2

    def parameters_one(self, state: Named, data: Data) -> Named:
        return named(*self._given(state, data), data)

    def predict_one(self, key: PRNGKeyArray, state: Named, data: Data) -> Square:
        return prediction.increments(key, *self._given(state, data), data)

    def prior_one(self, key: PRNGKeyArray, data: Data) -> Named:
        return simulation.prior(key, data, self.marginal.priors)

    def replicate_one(self, key: PRNGKeyArray, parameters: Named, data: Data) -> Square:
        return simulation.square(key, parameters, data)

    def _given(self, state: Named, data: Data) -> tuple[Parameters, Effects]:
        return self.marginal.given(_position(state), _scores(state), data)


def _position(state: Named) -> Array:
    return jnp.append(state["step_logits"], state["gamma_score"])


def _scores(state: Named) -> Effects:
    return Effects(state["origin_scores"], state["development_scores"])
