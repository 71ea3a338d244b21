"""De Alba's three-parameter log-normal model."""

import jax.numpy as jnp
import numpyro
from jaxtyping import Array, Float
from numpyro.distributions import InverseGamma, LogNormal, Normal

from slr_kernels.backend.two_way import Design
from slr_kernels.distributions import cell_effect, effects
from slr_kernels.lognormal.data import Priors
from slr_kernels.lognormal.distributions import ShiftPrior, VariancePrior


def shifted_log_normal(
    incremental: Float[Array, "origin dev"],
    design: Design,
    c: Float[Array, ""],
    unit: Float[Array, ""],
    priors: Priors,
    lambda_shape: int = 2,
) -> Float[Array, "origin dev"]:
    """For the increment X_ij of origin i in development j:

        ln(X_ij + δ) ~ N(μ + α_i + β_j, σ²)        α_1 = β_1 = 0
        δ ~ Pareto(a, c)        1/σ² ~ Ga(ν, λ)
        μ ~ N(ln unit, σ_μ²)        α_i ~ N(0, σ_α²)        β_j ~ N(0, σ_β²)

    a, ν, λ and the three precisions have gamma priors. Returns a draw of every increment.
    """
    delta = numpyro.sample("delta", ShiftPrior(c, priors.pareto))
    variance = numpyro.sample("variance", VariancePrior(priors.nu, lambda_shape, priors.lambda_rate))
    sigma = numpyro.deterministic("sigma", jnp.sqrt(variance))

    mu_variance = numpyro.sample("mu_variance", InverseGamma(*priors.mu_precision))
    alpha_variance = numpyro.sample("alpha_variance", InverseGamma(*priors.effect_precision))
    beta_variance = numpyro.sample("beta_variance", InverseGamma(*priors.effect_precision))
    mu = numpyro.sample("mu", Normal(jnp.log(unit), jnp.sqrt(mu_variance)))
    alpha = effects("alpha", 0, jnp.sqrt(alpha_variance), free=design.first == 0)
    beta = effects("beta", 0, jnp.sqrt(beta_variance), free=design.free > 0)

    shifted = LogNormal(mu + alpha[:, None] + beta[None, :] + cell_effect(incremental.shape), sigma)
    numpyro.sample("cells", shifted.mask(design.known > 0), obs=incremental + delta)
    return shifted.sample(numpyro.prng_key()) - delta
