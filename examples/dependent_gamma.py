"""The dependent gamma model of order 1 as a `NumPyroModel`, on loss ratios. SLR derives the update of its counts.

Z_ij ~ Po(α_i γ_j)        X_ij ~ Ga(α_i + Z_ij + Z_i,j−1, β_j + G_j)        G_j = γ_j + γ_j−1

To change only a prior, or to add an effect, `slr.edit` is shorter and much faster.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

import slr_jax as slr

COMPANIES = [1767, 2003, 7080, 4839, 388, 1090, 3240, 6947, 620, 692]
LEAST_LOSS_RATIO = 1e-4


def with_earlier(values: Array) -> Array:
    """Each development's value plus that of the one before."""
    return values + jnp.concatenate([0 * values[..., :1], values[..., :-1]], axis=-1)


def pooled_gamma(name: str, hyperprior: dist.Gamma, divisor: Array | float = 1.0) -> Array:
    """A variable whose shape and rate the pool shares. Its site holds it over the `divisor`."""
    shape = numpyro.sample(f"{name}_shape", hyperprior, infer={"shared": True})
    rate = numpyro.sample(f"{name}_rate", hyperprior, infer={"shared": True})
    return numpyro.deterministic(name, divisor * numpyro.sample(f"{name}_site", dist.Gamma(shape, rate * divisor)))


def dependent_gamma(incremental: Array, known: Array, premium: Array) -> Array:
    with numpyro.plate("origin", incremental.shape[0]):
        alpha = pooled_gamma("alpha", dist.Gamma(4.0, 2.0))
    with numpyro.plate("development", incremental.shape[1]):
        gamma = pooled_gamma("gamma", dist.Gamma(10.0, 10.0))
        # The data pin β/(1 + G), which sets a column's mean. With that as the site, γ is free to move.
        beta = pooled_gamma("beta", dist.Gamma(4.0, 2.0), 1 + with_earlier(gamma))
    z = numpyro.sample("z", dist.Poisson(alpha[:, None] * gamma))
    cells = dist.Gamma(alpha[:, None] + with_earlier(z), beta + with_earlier(gamma))
    numpyro.sample("x", cells.mask(known), obs=jnp.maximum(incremental / premium[:, None], LEAST_LOSS_RATIO))
    return premium[:, None] * cells.sample(numpyro.prng_key())


model = slr.NumPyroModel(dependent_gamma, pool="line")

if __name__ == "__main__":
    print(slr.fit(slr.datasets.naic("ppauto", COMPANIES), model).summary().to_string())
