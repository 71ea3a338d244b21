"""The model stated plainly, cell by cell, in NumPyro and in NumPy. Nothing here shares code with the kernel."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from slr_kernels.backend.packing import Packing
from slr_kernels.dependent_gamma.data import Grid, Hyperprior, Observed, Parameters, State

HYPERPRIOR = {"alpha": (30.0, 6.0), "beta": (20.0, 10.0), "gamma": (20.0, 8.0)}


def reached_from(j, lags):
    return [j - lags.season * lag for lag in range(lags.order + 1) if j >= lags.season * lag]


def numpyro_model(known, past, lags, weight):
    developments, origins, count = known.shape
    values = {}
    for name, rows in (("alpha", origins), ("beta", developments), ("gamma", developments)):
        shape = numpyro.sample(f"{name}_shape", dist.Gamma(*HYPERPRIOR[name]).expand([rows, 1]))
        rate = numpyro.sample(f"{name}_rate", dist.Gamma(*HYPERPRIOR[name]).expand([rows, 1]))
        rate = rate / weight if name == "alpha" else rate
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


class World(NamedTuple):
    """One pool. Cells are (development, origin, triangle) squares until `packed`."""

    state: State
    observed: Observed
    hyper: np.ndarray
    hyperprior: Hyperprior


def grid_of(lags, developments, origins):
    return Grid(Packing.of(masks(developments, origins, 1)[1][:, :, 0].T), lags)


def packed(world, grid):
    def cells(square):
        return square[..., grid.cells.development, grid.cells.origin, :]

    (logs, z, depth), (*masks, active, log_weight) = world.state, world.observed
    observed = Observed(*map(cells, masks), active, log_weight)
    return world._replace(state=State(logs, cells(z), cells(depth)), observed=observed)


def draw_world(rng, lags, developments, origins, count, threshold=0.0):
    """A pool from the joint distribution, with increments below the threshold censored."""
    known, past = masks(developments, origins, count)
    hyperprior = np.repeat(list(HYPERPRIOR.values()), [origins, developments, developments], axis=0).T
    hyper = rng.gamma(hyperprior[0], 1 / hyperprior[1], size=hyperprior.shape)
    stacked = rng.gamma(hyper[0][:, None], 1 / hyper[1][:, None], size=(hyper.shape[1], count))
    log_weight = np.pad(rng.uniform(-1, 0.5, (origins, count)), ((0, 2 * developments), (0, 0)))
    stacked *= np.exp(log_weight)
    alpha, beta, gamma = np.split(stacked, [origins, origins + developments])
    z = rng.poisson(alpha[None] * gamma[:, None]) * past
    shape = np.stack([alpha + sum(z[k] for k in reached_from(j, lags)) for j in range(developments)])
    rate = np.stack([beta[j] + sum(gamma[k] for k in reached_from(j, lags)) for j in range(developments)])
    x = rng.gamma(shape, 1 / rate[:, None])
    censored = known & (x < threshold)
    depth = np.where(censored, shape * np.log(np.maximum(threshold, x) / x), 0)
    log_x, logs = np.where(known, np.log(np.maximum(x, threshold)), 0), Parameters(*map(np.log, (alpha, beta, gamma)))
    observed = Observed(log_x, known, censored, past, np.ones(stacked.shape, bool), log_weight)
    return World(State(logs, z.astype(float), depth), observed, hyper, Hyperprior(hyperprior, hyperprior))
