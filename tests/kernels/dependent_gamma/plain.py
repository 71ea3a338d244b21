"""The model stated plainly, cell by cell, in NumPyro and in NumPy. Nothing here shares code with the kernel."""

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from slr_kernels.dependent_gamma.model import Parameters, Pool, State

HYPERPRIOR = {"alpha": (30.0, 6.0), "beta": (20.0, 10.0), "gamma": (20.0, 8.0)}


def reached_from(j, lags):
    return [j - lags.season * lag for lag in range(lags.order + 1) if j >= lags.season * lag]


def numpyro_model(known, past, lags):
    developments, origins, count = known.shape
    values = {}
    for name, rows in (("alpha", origins), ("beta", developments), ("gamma", developments)):
        shape = numpyro.sample(f"{name}_shape", dist.Gamma(*HYPERPRIOR[name]).expand([rows, 1]))
        rate = numpyro.sample(f"{name}_rate", dist.Gamma(*HYPERPRIOR[name]).expand([rows, 1]))
        values[name] = numpyro.sample(name, dist.Gamma(shape, rate).expand([rows, count]))
    alpha, beta, gamma = values.values()
    z = numpyro.sample("z", dist.Poisson(alpha[None] * gamma[:, None]).mask(past))
    shape = jnp.stack([alpha + sum(z[k] for k in reached_from(j, lags)) for j in range(developments)])
    rate = jnp.stack([beta[j] + sum(gamma[k] for k in reached_from(j, lags)) for j in range(developments)])
    numpyro.sample("x", dist.Gamma(shape, rate[:, None]).mask(known))


def masks(developments, origins, count):
    """A run-off triangle with one gap."""
    past = np.add.outer(np.arange(developments), np.arange(origins))[:, :, None] < np.full(count, developments)
    known = past.copy()
    known[1, 1] = False
    return known, past


def draw_world(rng, lags, developments, origins, count, threshold=0.0):
    """A state and a pool from the joint distribution, with increments below the threshold censored."""
    known, past = masks(developments, origins, count)
    hyperprior = np.repeat(list(HYPERPRIOR.values()), [origins, developments, developments], axis=0).T
    hyper = rng.gamma(hyperprior[0], 1 / hyperprior[1], size=hyperprior.shape)
    stacked = rng.gamma(hyper[0][:, None], 1 / hyper[1][:, None], size=(hyper.shape[1], count))
    alpha, beta, gamma = np.split(stacked, [origins, origins + developments])
    z = rng.poisson(alpha[None] * gamma[:, None]) * past
    shape = np.stack([alpha + sum(z[k] for k in reached_from(j, lags)) for j in range(developments)])
    rate = np.stack([beta[j] + sum(gamma[k] for k in reached_from(j, lags)) for j in range(developments)])
    x = rng.gamma(shape, 1 / rate[:, None])
    censored = known & (x < threshold)
    depth = np.where(censored, shape * np.log(np.maximum(threshold, x) / x), 0)
    future = np.nonzero(~past[:, :, 0])
    pool = Pool(
        log_x=np.where(known, np.log(np.maximum(x, threshold)), 0),
        known=known,
        censored=censored,
        past=past,
        active=np.ones(stacked.shape, bool),
        shape_prior=hyperprior,
        rate_prior=hyperprior,
        future_cells=np.stack(future),
        future=~past[future],
        unit=np.ones(past[future].shape),
        power=np.ones(()),
    )
    return State(Parameters(np.log(alpha), np.log(beta), np.log(gamma)), z.astype(float), depth, hyper), pool
