"""The changing settlement rate model as Meyers states it, with nothing integrated out. The tests' independent check."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions

from slr_kernels.csr.data import MEYERS, Data, Priors


def model(data: Data, priors: Priors = MEYERS) -> None:
    """For a triangle with no dormant origin."""
    origins, developments = data.y.shape
    logelr = numpyro.sample("logelr", distributions.Normal(*priors.logelr))
    alpha = numpyro.sample("alpha", distributions.Normal(*priors.alpha).expand([origins - 1]))
    beta = numpyro.sample("beta", distributions.Normal(*priors.beta).expand([developments - 1]))
    gamma = numpyro.sample("gamma", distributions.Normal(*priors.gamma))
    a = numpyro.sample("a", distributions.Uniform(*priors.steps).expand([developments]))
    numpyro.factor("tilt", -data.tilt * jnp.log(a.sum()))

    sigma = jnp.sqrt(jnp.cumsum(a[::-1])[::-1])
    mean = logelr + jnp.pad(alpha, (1, 0))[:, None] + jnp.outer((1 - gamma) ** data.years, jnp.pad(beta, (0, 1)))
    numpyro.sample("y", distributions.Normal(mean, sigma).mask((data.reached > 0) & ~data.gap), obs=data.y)
