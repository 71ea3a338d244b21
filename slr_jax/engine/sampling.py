"""Sampling a batch until it has converged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from slr_jax.engine.batches import Batch
from slr_jax.engine.chains import Chains, Draws
from slr_jax.engine.lanes import Rows, chunks
from slr_jax.engine.run import Run
from slr_jax.engine.stages import fill
from slr_jax.results.forecast import Convergence, Floats
from slr_kernels.mcmc.diagnostics import diagnose
from slr_kernels.mcmc.loop import Sampler
from slr_kernels.mcmc.portfolio import Levels

DIAGNOSIS_CHUNKS = 32


@dataclass(frozen=True)
class Plan:
    """How a model wants its sampler run."""

    warmup: int = 400
    thin: int = 1
    """Sweeps for each kept draw at first."""
    longest_thin: int = 16
    """The cap: a pool that has not converged at this thinning is given up."""
    rhat: float = 1.01
    ess: float = 400
    quorum: float = 1.0
    """The share of a pool's triangles that must have converged for it to stop."""
    width: int = 32
    """Lanes in a CPU's block, at most."""


class Samples(NamedTuple):
    draws: Draws
    """What the sampler recorded, as (unit, chain, draw, ...)."""
    convergence: Convergence
    """By unit, and by triangle within it where a unit holds several."""


def sample(
    sampler: Sampler[PyTree, PyTree],
    data: PyTree,
    labels: Sequence[str],
    run: Run,
    plan: Plan = Plan(),
    present: NDArray[np.bool_] | None = None,
) -> Samples:
    """Run `run.chains` chains on each unit of `data`, a pytree of NumPy arrays with a leading unit axis.

    Where a unit holds several triangles, `present` marks by (unit, triangle) those that are not padding.
    """
    batch = Batch.of_lanes(sampler, data, labels, run.chains, plan.width)
    draws, convergence = _converged(batch, run, plan, present)
    return Samples(draws.members, convergence)


def sample_pools(batch: Batch, run: Run, plan: Plan, counted: NDArray[np.bool_] | None = None) -> tuple[Samples, Draws]:
    """The triangles' samples and the pools' draws. A pool does not run on for a triangle that is not `counted`."""
    draws, convergence = _converged(batch, run, plan, counted)
    return Samples(draws.members, convergence), draws.pools


def _converged(
    batch: Batch, run: Run, plan: Plan, present: NDArray[np.bool_] | None
) -> tuple[Levels[Draws, Draws], Convergence]:
    """A pool that misses the plan's targets runs as long again and keeps every second draw, so memory does not grow."""
    chains, members = Chains(batch, run), batch.layout.pools
    chains.warm_up(plan.warmup if run.warmup is None else run.warmup)
    pools, thin = np.arange(len(members)), plan.thin
    chains.sample(pools, 0, thin, "sampling")
    draws, pool_of = chains.by_chain(), np.empty(len(batch.labels.members), int)
    pool_of[np.concatenate(members)] = np.repeat(pools, [len(rows) for rows in members])
    rhat, ess = _worst(draws.members, np.arange(len(pool_of)), run)
    sweeps = np.full(rhat.shape, run.draws * thin)
    counted = np.ones(rhat.shape, bool) if present is None else present

    def by_pool(marked: NDArray[np.bool_]) -> NDArray[np.floating]:
        return np.bincount(pool_of, marked.reshape(len(pool_of), -1).sum(axis=1)).astype(float)

    while True:
        converged = (rhat <= plan.rhat) & (ess >= plan.ess)
        # A draw that is not finite stays so however long the run.
        settled = (converged | np.isnan(rhat)) & counted
        short = by_pool(settled) / by_pool(counted) < plan.quorum
        if not run.until_converged or not short.any() or 2 * thin > plan.longest_thin:
            capped = np.broadcast_to(run.until_converged & short[pool_of], rhat.T.shape).T.copy()
            return draws, Convergence(rhat, ess, converged, sweeps, capped)
        pools, rows, thin = np.flatnonzero(short), np.flatnonzero(short[pool_of]), 2 * thin
        description = f"running on for {(counted & ~settled).sum()} not yet converged"
        chains.sample(pools, chains.thin_by_two(pools), thin, description)
        rhat[rows], ess[rows] = _worst(draws.members, rows, run)
        sweeps[rows] = run.draws * thin


def _worst(draws: Draws, units: Rows, run: Run) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The worst R-hat and ESS of each triangle, over its reserve and what the sampler monitors."""

    def of_rows(rows: Rows) -> tuple[Floats, Floats]:
        watched = [np.stack([draws["future"][unit].sum(axis=-1, keepdims=True) for unit in units[rows]])]
        watched += [draws["monitored"][units[rows]]] if "monitored" in draws else []
        rhat, ess = diagnose(np.moveaxis(np.concatenate(watched, axis=-1), (1, 2), (-2, -1)))
        return rhat.max(axis=-1), ess.min(axis=-1)

    rhat, ess = np.zeros((2, len(units), *draws["future"].shape[3:-1]))
    tasks = chunks(np.arange(len(units)), -(-len(units) // DIAGNOSIS_CHUNKS))
    fill((rhat, ess), of_rows, tasks, replace(run, precision="float64"), "diagnosis", on_host=True)
    return rhat, ess
