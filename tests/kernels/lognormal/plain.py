"""The log-normal model as de Alba states it, with nothing integrated out. The tests' independent check."""

import jax.numpy as jnp
import numpyro
from numpyro import distributions

from slr_kernels.lognormal.data import Data


def model(data: Data, lambda_shape: int = 2) -> None:
    """For a triangle that knows an increment of its first origin and of every development."""
    origins, developments = data.increments.shape
    priors = data.priors
    a = numpyro.sample("a", distributions.Gamma(*priors.pareto))
    delta = numpyro.sample("delta", distributions.Pareto(data.least_shift, a))
    nu = numpyro.sample("nu", distributions.Gamma(*priors.nu))
    rate = numpyro.sample("lambda", distributions.Gamma(lambda_shape, priors.lambda_rate))
    precision = numpyro.sample("precision", distributions.Gamma(nu, rate))

    mu_precision = numpyro.sample("mu_precision", distributions.Gamma(*priors.mu_precision))
    alpha_precision = numpyro.sample("alpha_precision", distributions.Gamma(*priors.effect_precision))
    beta_precision = numpyro.sample("beta_precision", distributions.Gamma(*priors.effect_precision))
    mu = numpyro.sample("mu", distributions.Normal(0, mu_precision**-0.5))
    alpha = numpyro.sample("alpha", distributions.Normal(0, alpha_precision**-0.5).expand([origins - 1]))
    beta = numpyro.sample("beta", distributions.Normal(0, beta_precision**-0.5).expand([developments - 1]))

    mean = mu + jnp.pad(alpha, (1, 0))[:, None] + jnp.pad(beta, (1, 0))[None, :]
    cells = distributions.LogNormal(mean, precision**-0.5).mask(data.design.known > 0)
    numpyro.sample("shifted", cells, obs=data.increments + delta)
