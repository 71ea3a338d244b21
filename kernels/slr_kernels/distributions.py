"""What the models' NumPyro functions share."""

import jax
import jax.numpy as jnp
import numpyro
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro import distributions

from slr_kernels.backend import variates
from slr_kernels.editing.replaceable import EFFECT

_LEAST_VARIATE = 1e-200
"""The logarithm of one that underflowed would have no gradient."""


def cell_effect(shape: tuple[int, ...]) -> Array:
    """The logarithm of a factor on each cell. It is zero, unless `slr.edit` sets it."""
    return numpyro.deterministic(EFFECT, jnp.zeros(shape))


def effects(name: str, mean: ArrayLike, sd: ArrayLike, free: Array) -> Array:
    """Normal effects that are zero where not `free`, such as the first origin's.

    Which they are depends on the data, so the site `free_NAME` has them all. Those that are not used are N(0, 1).
    """
    prior = distributions.Normal(jnp.where(free, mean, 0), jnp.where(free, sd, 1))
    return numpyro.deterministic(name, jnp.where(free, numpyro.sample(f"free_{name}", prior), 0))


class Gamma(distributions.Gamma):
    """NumPyro's, with variates that cost a CPU far less."""

    def sample(self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()) -> Array:
        return (
            _standard_gamma(key, jnp.broadcast_to(self.concentration, self.shape(sample_shape)).astype(float))
            / self.rate
        )


class Poisson(distributions.Poisson):
    """The same. NumPyro's variates also have the wrong variance above a rate of about 1e5."""

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        return variates.poisson(key, jax.lax.stop_gradient(jnp.broadcast_to(self.rate, self.shape(sample_shape))))


@jax.custom_jvp
def _standard_gamma(key: PRNGKeyArray, shape: Array) -> Array:
    return jnp.maximum(variates.gamma(key, shape), _LEAST_VARIATE)


@_standard_gamma.defjvp
def _(primals: tuple[PRNGKeyArray, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    drawn = _standard_gamma(*primals)
    return drawn, jax.lax.random_gamma_grad(primals[1], drawn) * tangents[1]
