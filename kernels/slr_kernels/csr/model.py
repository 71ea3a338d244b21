"""Meyers' changing settlement rate model."""

import jax.numpy as jnp
import numpyro
from jaxtyping import Array, Bool, Float
from numpyro.distributions import Normal

from slr_kernels.csr.data import MEYERS, Priors, counted, last
from slr_kernels.csr.distributions import TiltedUniform
from slr_kernels.csr.prediction import future_cumulatives, increments
from slr_kernels.distributions import cell_effect, effects


def changing_settlement_rate(
    y: Float[Array, "origin dev"] | None,
    reached: Float[Array, "origin dev"],
    gap: Bool[Array, "origin dev"],
    years: Float[Array, " origin"],
    premium: Float[Array, " origin"],
    paid: Float[Array, " origin"] | None,
    tilt: Float[Array, ""],
    priors: Priors = MEYERS,
) -> Float[Array, "origin dev"]:
    """For the cumulative C_ij of origin i, whose premium is P_i and which comes t_i years after the first:

        y_ij = ln(C_ij / P_i) ~ N(logelr + α_i + β_j (1 − γ)^t_i, σ_j²)
        α_1 = β_n = 0        σ_j² = a_j + ... + a_n

    n is the last development that an origin has reached. The priors are normal, but the a_j are uniform, times
    σ_1^(−2 tilt). `Data` describes the arguments. With `y` and `paid` None, the past is drawn too.
    Returns increments.
    """
    active, seen = reached[:, 0] > 0, reached.max(axis=0)
    logelr = numpyro.sample("logelr", Normal(*priors.logelr))
    alpha = effects("alpha", *priors.alpha, free=active & (years != 0))
    beta = effects("beta", *priors.beta, free=seen > last(seen))
    gamma = numpyro.sample("gamma", Normal(*priors.gamma))
    a = counted(reached) * numpyro.sample("a", TiltedUniform(*priors.steps, tilt, counted(reached)))
    sigma = numpyro.deterministic("sigma", jnp.sqrt(jnp.cumsum(a[::-1])[::-1]))

    mean = logelr + alpha[:, None] + jnp.outer(jnp.exp(years * jnp.log1p(-gamma)), beta) + cell_effect(gap.shape)
    y = numpyro.sample("cells", Normal(mean, sigma).mask((reached > 0) & ~gap), obs=y)

    past = premium[:, None] * jnp.exp(y)
    paid = jnp.sum(past, axis=1, where=last(reached) > 0) if paid is None else paid
    future = future_cumulatives(numpyro.prng_key(), y, mean, _steps(sigma), reached, premium)
    return jnp.where(reached > 0, jnp.diff(past, axis=1, prepend=0.0), increments(future, reached, paid))


def _steps(sigma: Float[Array, " dev"]) -> Float[Array, " dev"]:
    """The a_j again, since a simulation may be given σ alone. A difference of equal squares could round below zero."""
    following = jnp.append(sigma[1:], 0)
    return (sigma - following) * (sigma + following)
