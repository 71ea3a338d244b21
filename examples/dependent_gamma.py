"""The dependent gamma model of order 1 as a `NumPyroModel`, with the paper's scale and Ga(10, 10) hyperpriors.

Z_ij ~ Po(α_i γ_j)        X_ij ~ Ga(α_i + Z_ij + Z_i,j−1, β_j + γ_j + γ_j−1)        X = √(increment / 1000)
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array, lax, random

import slr_jax as slr


def scaled(incremental: Array) -> Array:
    return jnp.sqrt(jnp.maximum(incremental, 1) / 1000)


def cells(alpha: Array, beta: Array, gamma: Array, z: Array) -> dist.Gamma:
    earlier = jnp.pad(z[:, :-1], ((0, 0), (1, 0)))
    return dist.Gamma(alpha[:, None] + z + earlier, beta + gamma + jnp.pad(gamma[:-1], (1, 0)))


def pooled_gamma(name: str) -> Array:
    shape = numpyro.sample(f"{name}_shape", dist.Gamma(10.0, 10.0), infer={"shared": True})
    rate = numpyro.sample(f"{name}_rate", dist.Gamma(10.0, 10.0), infer={"shared": True})
    return numpyro.sample(name, dist.Gamma(shape, rate))


def dependent_gamma(incremental: Array, known: Array, future: Array) -> Array:
    with numpyro.plate("origin", incremental.shape[0]):
        alpha = pooled_gamma("alpha")
    with numpyro.plate("development", incremental.shape[1]):
        beta, gamma = pooled_gamma("beta"), pooled_gamma("gamma")
    counts = dist.Poisson(alpha[:, None] * gamma)
    z = numpyro.sample("z", counts.mask(~future))
    numpyro.sample("x", cells(alpha, beta, gamma, z).mask(known), obs=scaled(incremental))
    z = jnp.where(future, counts.sample(numpyro.prng_key()), z)
    return 1000 * cells(alpha, beta, gamma, z).sample(numpyro.prng_key()) ** 2


def update(rng_key: Array, gibbs_sites: dict, hmc_sites: dict, incremental: Array, known: Array, future: Array) -> dict:
    """Metropolis steps. A count or a γ enters its own column and the next, so every second column can move at once."""
    alpha, beta, shape, rate = (hmc_sites[name] for name in ("alpha", "beta", "gamma_shape", "gamma_rate"))

    def log_conditional(gamma: Array, z: Array) -> Array:
        terms = cells(alpha, beta, gamma, z).mask(known).log_prob(scaled(incremental))
        prior = dist.Poisson(alpha[:, None] * gamma).mask(~future).log_prob(z)
        return jnp.where(z >= 0, prior + terms + jnp.pad(terms[:, 1:], ((0, 0), (0, 1))), -jnp.inf)

    def step(number: Array, sites: dict) -> dict:
        gamma, z, keys = sites["gamma"], sites["z"], random.split(random.fold_in(rng_key, number), 4)
        turn = jnp.arange(len(gamma)) % 2 == number % 2
        reach = 2 * jnp.sqrt(1 + alpha[:, None] * gamma) * (turn & ~future)
        moved = z + jnp.rint(reach * random.normal(keys[0], z.shape)).astype(int)
        gain = log_conditional(gamma, moved) - log_conditional(gamma, z)
        z = jnp.where(-random.exponential(keys[1], z.shape) < gain, moved, z)
        # Its counts pin a γ down, so it mixes only if it takes them along.
        new = gamma * jnp.exp(turn * 0.5 * random.normal(keys[2], gamma.shape))
        moved = z + ~future * jnp.rint(alpha[:, None] * (new - gamma)).astype(int)
        gain = (log_conditional(new, moved) - log_conditional(gamma, z)).sum(axis=0)
        taken = -random.exponential(keys[3], gamma.shape) < gain + shape * jnp.log(new / gamma) - rate * (new - gamma)
        return {"gamma": jnp.where(taken, new, gamma), "z": jnp.where(taken, moved, z)}

    return lax.fori_loop(0, 4, step, gibbs_sites)


model = slr.NumPyroModel(dependent_gamma, pool="line", gibbs={"z": update, "gamma": update}, steps=8)

if __name__ == "__main__":
    print(slr.fit(slr.datasets.naic("ppauto", [388, 4839, 7080]), model).summary().to_string())
