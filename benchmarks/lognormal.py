"""The log-normal model: the time to accurate parameters, beside JAGS and NumPyro's NUTS."""

import argparse

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_uniform

import slr_jax as slr
from benchmarks.common.accuracy import compare, scaled, side_by_side
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed_after_compiling, timed_sampler
from slr_jax.data.triangles.arrays import take
from slr_jax.engine.devices import double_precision
from slr_jax.engine.programs import Program
from slr_kernels.lognormal.data import Data
from tests.kernels.lognormal import plain

CHAINS, NUTS_WARMUP, NUTS_DRAWS = 4, 1000, 1000
AIMS = {"JAGS": 100, "NUTS": 5}
NODES = ("delta", "precision", "mu", "alpha", "beta")
# Observing a zero residual keeps the effects conjugate, so that JAGS's glm module can draw them as one block.
JAGS_MODEL = """model {
  for (k in 1:length(x)) {
    y[k] <- log(x[k] + delta)
    zero[k] ~ dnorm(mu + alpha[origin[k]] + beta[development[k]] - y[k], precision)
  }
  jacobian ~ dpois(1000 + sum(y))
  alpha[1] <- 0
  beta[1] <- 0
  for (i in 2:max(origin)) { alpha[i] ~ dnorm(0, alpha_precision) }
  for (j in 2:max(development)) { beta[j] ~ dnorm(0, beta_precision) }
  mu ~ dnorm(0, mu_precision)
  mu_precision ~ dgamma(mu_prior[1], mu_prior[2])
  alpha_precision ~ dgamma(effect_prior[1], effect_prior[2])
  beta_precision ~ dgamma(effect_prior[1], effect_prior[2])
  precision ~ dgamma(nu, lambda)
  nu ~ dgamma(nu_prior[1], nu_prior[2])
  lambda ~ dgamma(2, lambda_rate)
  delta ~ dpar(a, c)
  a ~ dgamma(index_prior[1], index_prior[2])
}"""


def own_draws(fit: slr.Fit, units: np.ndarray) -> list[np.ndarray]:
    """For each triangle, the NODES as (chain, draw, parameter), in the units that the peers are given."""
    delta, sigma, mu, alpha, beta = (fit.posterior[name].values for name in ("delta", "sigma", "mu", "alpha", "beta"))
    scalars = np.stack([delta / units, sigma**-2, mu - np.log(units)], axis=-1)
    return list(np.moveaxis(np.concatenate([scalars, alpha[..., 1:], beta[..., 1:]], axis=-1), 2, 0))


def jags_draws(triangles: list[Data]) -> Timed[np.ndarray]:
    runs = []
    for data in triangles:
        origin, development = np.nonzero(data.design.known)
        priors = data.priors
        values = {"x": data.increments[origin, development], "origin": origin + 1, "development": development + 1}
        values |= {"zero": 0 * origin, "jacobian": 0, "c": data.least_shift, "lambda_rate": priors.lambda_rate}
        values |= {"index_prior": priors.pareto, "nu_prior": priors.nu}
        values |= {"mu_prior": priors.mu_precision, "effect_prior": priors.effect_precision}
        initial = {"delta": 1.5 * data.least_shift, "alpha_precision": 1, "beta_precision": 1}
        runs.append(run_jags(JAGS_MODEL, values, NODES, warmup=1000, iterations=4000, initial=initial, modules=["glm"]))
    draws = [np.concatenate([run.result[node][..., node in NODES[3:] :] for node in NODES], axis=-1) for run in runs]
    return Timed(side_by_side(draws), *np.sum([run[1:] for run in runs], axis=0))


def nuts_draws(triangles: list[Data]) -> Timed[np.ndarray]:
    @Program
    def chain(key: jax.Array, data: Data) -> jax.Array:
        mcmc = MCMC(
            NUTS(plain.model, init_strategy=init_to_uniform(radius=1)),
            num_warmup=NUTS_WARMUP,
            num_samples=NUTS_DRAWS,
            progress_bar=False,
        )
        mcmc.run(key, data)
        return jax.numpy.column_stack([mcmc.get_samples()[node] for node in NODES])

    def every_chain() -> list[np.ndarray]:
        return [np.stack([chain(jax.random.key(seed), data) for seed in range(CHAINS)]) for data in triangles]

    with double_precision():
        run = timed_after_compiling(every_chain, lambda: chain(jax.random.key(0), triangles[0]))
    return run._replace(result=side_by_side(run.result), warmup=run.cpu * NUTS_WARMUP / (NUTS_WARMUP + NUTS_DRAWS))


PEERS = {"JAGS": jags_draws, "NUTS": nuts_draws}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=12, help="how many to take, evenly spaced, from naic:panel")
    parser.add_argument("--every", type=int, default=1, help="compare on every so many of them, to spare a slow peer")
    options, panel = parser.parse_args(), slr.datasets.naic("panel")
    triangles = take(panel, np.linspace(0, len(panel), options.triangles, endpoint=False).astype(int))
    compared = range(0, len(triangles), options.every)

    model = slr.LogNormal()
    data, units, *_ = model._prepared(triangles)
    apart = [jax.tree.map(lambda part, row=row: part[row], data) for row in compared]

    def ours(draws: int, seed: int = 0) -> np.ndarray:
        return side_by_side(own_draws(slr.fit(triangles, model, draws=draws, seed=seed), units)[:: options.every])

    peers = {name: scaled(sampler(apart), len(triangles) / len(apart)) for name, sampler in PEERS.items()}
    compare("lognormal: parameters", timed_sampler(ours, 2000), peers, ours(20_000, seed=1), AIMS)


if __name__ == "__main__":
    main()
