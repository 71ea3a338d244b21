"""The priors of δ and σ², with their gamma hyperparameters integrated out."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from slr_kernels.lognormal.data import Gamma
from slr_kernels.lognormal.fast import log_noise_prior


class ShiftPrior(Distribution):
    """δ ~ Pareto(a, c), where a ~ `index`. If that is Ga(k, b), ln(δ/c) has density k b^k (b + ln(δ/c))^−(k + 1)."""

    def __init__(self, c: Array, index: Gamma) -> None:
        self.c, self.index = c, index
        super().__init__()

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.greater_than(self.c)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        k, b = self.index
        return jnp.log(k / b) - (k + 1) * jnp.log1p(jnp.log(value / self.c) / b) - jnp.log(value)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        index_key, key = jax.random.split(key)
        return self.c * jax.random.pareto(key, _gamma(index_key, self.index, sample_shape))


class VariancePrior(Distribution):
    """1/σ² ~ Ga(ν, λ), where ν ~ `nu` and λ ~ Ga(m, r) for a whole number m."""

    support = constraints.positive

    def __init__(self, nu: Gamma, m: int, r: Array | float) -> None:
        self.nu, self.m, self.r = nu, m, r
        super().__init__()

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        """Up to a constant."""
        return log_noise_prior(value, self.nu, self.r, self.m) - jnp.log(value)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        nu_key, rate_key, key = jax.random.split(key, 3)
        nu, rate = _gamma(nu_key, self.nu, sample_shape), _gamma(rate_key, Gamma(self.m, self.r), sample_shape)
        return 1 / _gamma(key, Gamma(nu, rate), sample_shape)


def _gamma(key: PRNGKeyArray, prior: Gamma, shape: tuple[int, ...]) -> Array:
    return jax.random.gamma(key, prior.shape, shape) / prior.rate
