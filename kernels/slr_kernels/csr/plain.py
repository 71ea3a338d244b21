"""The changing settlement rate model as Meyers states it, with nothing integrated out. Tests hold the kernel to it."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions

from slr_kernels.csr.sampler import Data


def model(data: Data) -> None:
    """For a triangle with no dormant origin."""
    origins, developments = data.y.shape
    logelr = numpyro.sample("logelr", distributions.Normal(-0.4, 10**0.5))
    alpha = numpyro.sample("alpha", distributions.Normal(0, 10**0.5).expand([origins - 1]))
    beta = numpyro.sample("beta", distributions.Normal(0, 10**0.5).expand([developments - 1]))
    gamma = numpyro.sample("gamma", distributions.Normal(0, 0.05))
    a = numpyro.sample("a", distributions.Uniform(1e-5, 1).expand([developments]))
    numpyro.factor("tilt", -data.tilt * jnp.log(a.sum()))

    sigma = jnp.sqrt(jnp.cumsum(a[::-1])[::-1])
    mean = logelr + jnp.pad(alpha, (1, 0))[:, None] + jnp.outer((1 - gamma) ** data.years, jnp.pad(beta, (0, 1)))
    numpyro.sample("y", distributions.Normal(mean, sigma).mask((data.reached > 0) & ~data.gap), obs=data.y)
