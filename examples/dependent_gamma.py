"""The dependent gamma model of order 1 as a `NumPyroModel`: the posterior of `slr.DependentGamma(preset="paper")`.

Z_ij ~ Po(α_i γ_j)        X_ij ~ Ga(α_i + Z_ij + Z_i,j−1, β_j + γ_j + γ_j−1)        X = √(increment / 1000)
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

import slr_jax as slr


def scaled(incremental: Array) -> Array:
    return jnp.sqrt(jnp.maximum(incremental, 1) / 1000)


def cells(alpha: Array, beta: Array, gamma: Array, z: Array) -> dist.Gamma:
    earlier = jnp.pad(z[:, :-1], ((0, 0), (1, 0)))
    return dist.Gamma(alpha[:, None] + z + earlier, beta + gamma + jnp.pad(gamma[:-1], (1, 0)))


def pooled_gamma(name: str, prior: float) -> Array:
    shape = numpyro.sample(f"{name}_shape", dist.Gamma(prior, prior), infer={"shared": True})
    rate = numpyro.sample(f"{name}_rate", dist.Gamma(prior, prior), infer={"shared": True})
    return numpyro.sample(name, dist.Gamma(shape, rate))


def dependent_gamma(incremental: Array, known: Array, future: Array) -> Array:
    with numpyro.plate("origin", incremental.shape[0]):
        alpha = pooled_gamma("alpha", 1.0)
    with numpyro.plate("development", incremental.shape[1]):
        beta, gamma = pooled_gamma("beta", 1.0), pooled_gamma("gamma", 10.0)
    counts = dist.Poisson(alpha[:, None] * gamma)
    z = numpyro.sample("z", counts.mask(~future))
    numpyro.sample("x", cells(alpha, beta, gamma, z).mask(known), obs=scaled(incremental))
    z = jnp.where(future, counts.sample(numpyro.prng_key()), z)
    return 1000 * cells(alpha, beta, gamma, z).sample(numpyro.prng_key()) ** 2


def update_z(
    rng_key: Array, gibbs_sites: dict, hmc_sites: dict, incremental: Array, known: Array, future: Array
) -> Array:
    """Metropolis steps. A count enters its own cell and the next, so every second column can move at once."""
    alpha, beta, gamma = (hmc_sites[name] for name in ("alpha", "beta", "gamma"))

    def log_conditional(z: Array) -> Array:
        terms = cells(alpha, beta, gamma, z).mask(known).log_prob(scaled(incremental))
        return dist.Poisson(alpha[:, None] * gamma).log_prob(z) + terms + jnp.pad(terms[:, 1:], ((0, 0), (0, 1)))

    def step(number: Array, z: Array) -> Array:
        jump_key, test_key = jax.random.split(jax.random.fold_in(rng_key, number))
        jump = jnp.round(jnp.sqrt(1 + alpha[:, None] * gamma) * jax.random.normal(jump_key, z.shape)).astype(int)
        moving = ~future & (jnp.arange(z.shape[1]) % 2 == number % 2) & (z + jump >= 0)
        proposal = jnp.where(moving, z + jump, z)
        ratio = jnp.exp(log_conditional(proposal) - log_conditional(z))
        return jnp.where(jax.random.uniform(test_key, z.shape) < ratio, proposal, z)

    return jax.lax.fori_loop(0, 6, step, gibbs_sites["z"])


model = slr.NumPyroModel(dependent_gamma, pool="line", gibbs={"z": update_z})

if __name__ == "__main__":
    print(slr.fit(slr.datasets.naic("ppauto", [1767, 2003, 7080, 4839]), model).summary().to_string())
