"""The three-parameter log-normal model in named arrays.

The effects move with δ and spread with σ, so their sites are standard scores in their normal posterior given δ and the
variances. a, ν and λ are integrated out.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_jax.errors import InputError
from slr_jax.modelling.law import Named, Scalar
from slr_jax.modelling.separate_laws import SeparateLaws, Square
from slr_jax.triangles.container import Triangles
from slr_kernels.lognormal import simulation
from slr_kernels.lognormal.marginal import Variances
from slr_kernels.lognormal.posterior import Data, Posterior, Priors, parameters
from slr_kernels.numerics.two_way import TwoWay

LEAST_SHAPE = 0.5
"""A gamma prior of a smaller shape has so much mass near zero that draws of δ, or of the cells, often overflow."""
POSITION = ("log_excess", "log_variance", "log_mu_variance", "log_alpha_variance", "log_beta_variance")
SCORES = ("origin_scores", "development_scores")


class Inputs(NamedTuple):
    data: Data
    unit: ArrayLike
    pareto_bound: ArrayLike
    modelled: ArrayLike


class LogNormalLaw(SeparateLaws[Inputs]):
    def __init__(
        self,
        triangles: Triangles,
        dimensions: Mapping[str, tuple[str, ...]],
        inputs: Inputs,
        held_fixed: str,
        marginal: Posterior,
        priors: Priors,
    ) -> None:
        super().__init__(triangles, dimensions, inputs, held_fixed)
        self.marginal, self.priors = marginal, priors

    def initial_one(self, key: PRNGKeyArray, inputs: Inputs) -> Named:
        position_key, *keys = jax.random.split(key, 3)
        position = self.marginal.initial(position_key, inputs.data)
        scores = (jax.random.normal(own, (size,)) for own, size in zip(keys, inputs.data.increments.shape, strict=True))
        return dict(zip(POSITION + SCORES, [*position, *scores], strict=True))

    def log_density_one(self, state: Named, inputs: Inputs) -> Scalar:
        data = inputs.data
        _, y, variances = parameters(_position(state), data)
        cells = _table(y, variances, data).log_marginal() - jnp.sum(data.design.known * y)
        scores = jnp.concatenate([state[name] for name in SCORES])
        return self.marginal.log_prior(_position(state), variances, data.priors) + cells - scores @ scores / 2

    def parameters_one(self, state: Named, inputs: Inputs) -> Named:
        delta, y, variances = parameters(_position(state), inputs.data)
        effects = _table(y, variances, inputs.data).effects(*(state[name] for name in SCORES))
        return _in_currency({"delta": delta, "sigma": jnp.sqrt(variances.noise), **effects._asdict()}, inputs)

    def predict_one(self, key: PRNGKeyArray, state: Named, inputs: Inputs) -> Square:
        return jnp.where(inputs.modelled, simulation.square(key, self.parameters_one(state, inputs)), 0)

    def prior_one(self, key: PRNGKeyArray, inputs: Inputs) -> Named:
        priors = self.priors
        options = {
            "index_prior": priors.pareto,
            "nu_prior": priors.nu,
            "mu_precision_prior": priors.mu_precision,
            "effect_precision_prior": priors.effect_precision,
        }
        if vague := [name for name, own in options.items() if own.shape < LEAST_SHAPE]:
            raise InputError(
                f"lognormal's prior is too vague to draw from: its amounts overflow. Give {' and '.join(vague)} "
                f"a shape of at least {LEAST_SHAPE}, as in {vague[0]}=(10, 10), or simulate from a fit."
            )
        drawn = simulation.prior(key, inputs.data.design, inputs.pareto_bound, priors, self.marginal.lambda_shape)
        return _in_currency(drawn, inputs)

    def replicate_one(self, key: PRNGKeyArray, parameters: Named, inputs: Inputs) -> Square:
        return jnp.where(inputs.modelled, simulation.square(key, parameters), jnp.nan)


def _position(state: Named) -> Array:
    return jnp.stack([state[name] for name in POSITION])


def _table(y: Array, variances: Variances, data: Data) -> TwoWay:
    origins, developments = y.shape
    return TwoWay(y, data.design, jnp.ones(origins), jnp.full(developments, variances.noise), variances[1:])


def _in_currency(own: Named, inputs: Inputs) -> Named:
    return {**own, "delta": own["delta"] * inputs.unit, "mu": own["mu"] + jnp.log(inputs.unit)}
