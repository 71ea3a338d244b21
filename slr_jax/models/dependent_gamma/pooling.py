"""Sampling pools of triangles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batches import Batch
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Samples, sample_pools
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_kernels.backend.packing import Packing
from slr_kernels.dependent_gamma.data import Grid, Hyperprior, Lags, Observed, Outlook, Structure, Triangle
from slr_kernels.dependent_gamma.sampler import DependentGammaSampler
from slr_kernels.mcmc.tiling import LocalGlobal

# One slow triangle should not keep a pool of a hundred running.
PLAN = Plan(warmup=250, thin=1 / 3, longest_thin=16, rhat=1.02, quorum=0.97, quorum_from=4)
# With a unit that follows size the posterior is nearly normal. With a fixed one it is curved, and its counts are large.
STEPS, STEPS_WITH_A_UNIT, PLAN_WITH_A_UNIT = 8, 14, replace(PLAN, warmup=500, thin=1)
# The shape of a gamma prior so narrow that it holds its variable in place.
FIRM = 2000
SMALL_POOL = 16
"""A trajectory of a larger pool would seldom be accepted."""


Data = LocalGlobal[Triangle, Hyperprior]


class Priors(NamedTuple):
    hyperprior: Amounts
    """A shape and a rate for each of α, β and γ."""
    beta_shape: float | None
    beta_centre: float


class Packed(NamedTuple):
    grid: Grid
    future: Grid
    data: Data
    """The kernel's arrays, by triangle and by pool."""


def _kernel_data(
    prepared: Prepared,
    extent: Mask,
    past: Packing,
    future: Packing,
    hyperprior: Amounts,
    beta_shape: float | None,
    beta_centre: float,
) -> Data:
    active = [extent.any(axis=axis) for axis in (2, 1, 1)]
    cells = [getattr(prepared, name)[:, past.origin, past.development] for name in Observed._fields[:-2]]
    cells.append(np.concatenate(active, axis=1))
    cells.append(np.pad(np.log(prepared.weight), ((0, 0), (0, 2 * past.developments))))
    ahead = (
        prepared.future[:, future.origin, future.development],
        prepared.unit[:, future.origin],
        np.full(len(prepared.unit), prepared.power, float),
    )
    by_row = np.repeat(hyperprior, [part.shape[1] for part in active], axis=0).T
    priors = np.tile(by_row, (2, len(prepared.pools), 1, 1))
    of_beta = slice(past.origins, past.origins + past.developments)
    priors[1, :, 1, of_beta] *= [prepared.typical_beta(rows, beta_centre) for rows in prepared.pools.values()]
    if prepared.follows_size and beta_shape is not None:
        # Where a triangle has no data, a column's mean goes as 1/β. A pool left to itself learns a shape of 1 or 2,
        # because its triangles differ in precision, and the mean of 1/β is then twice the pool's or more.
        shape, rate = hyperprior[1]
        priors[0, :, :, of_beta] = np.array([[FIRM], [FIRM / beta_shape]])
        priors[1, :, 1, of_beta] *= shape / rate / beta_shape
    return LocalGlobal(Triangle(Observed._make(cells), Outlook._make(ahead)), Hyperprior._make(priors))


def packed(triangles: Triangles, prepared: Prepared, lags: Lags, priors: Priors) -> Packed:
    past, wanted = Packing.of(past_cells(triangles).max(axis=0)), triangles.future.max(axis=0)
    # The kernel needs a cell to predict, even if no triangle has one.
    future = Packing.of(wanted) if wanted.any() else replace(past, cells=past.cells[:1])
    counted = prepared._replace(past=prepared.past & lags.counted)
    return Packed(Grid(past, lags), Grid(future, lags), _kernel_data(counted, prepared.extent, past, future, *priors))


def sampler_of(prepared: Prepared, packed: Packed, run: Run, pool_steps: int = 0) -> DependentGammaSampler:
    structure = Structure(packed.grid, bool(prepared.censored.any()))
    steps = STEPS if prepared.follows_size else STEPS_WITH_A_UNIT
    has_small_pool = any(1 < len(rows) <= SMALL_POOL for rows in prepared.pools.values())
    pool_steps *= has_small_pool and packed.grid.lags.order > 0
    return DependentGammaSampler(structure, packed.future.cells, run.log_likelihood, steps, pool_steps)


def sampled(triangles: Triangles, prepared: Prepared, sampler: DependentGammaSampler, data: Data, run: Run) -> Samples:
    """The draws of what a pool shares are by pool."""
    plan = PLAN if prepared.follows_size else PLAN_WITH_A_UNIT
    batch = Batch.of_pools(sampler, data, triangles.labels, prepared.pools, run.chains, plan.width)
    # A pool's own trajectory makes a sweep too long for a run to be brief, or for padding to be cheap.
    batch = batch.in_even_halves() if sampler.pool_steps else batch.low_optimisation_if_brief(run)
    (draws, convergence), pools = sample_pools(batch, run, plan)
    draws["future"] = draws["future"][..., : triangles.future.max(axis=0).sum()]
    return Samples(draws | pools, convergence)
