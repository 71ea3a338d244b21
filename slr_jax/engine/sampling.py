"""Sampling a batch until it has converged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from slr_jax.engine.batches import Batch
from slr_jax.engine.chains import Chains, Draws
from slr_jax.engine.lanes import Rows, chunks
from slr_jax.engine.memory import check_room, narrowing
from slr_jax.engine.run import Run
from slr_jax.engine.schedules import Sweeps
from slr_jax.engine.stages import fill
from slr_jax.results.forecast import Convergence, Floats
from slr_kernels.mcmc.diagnostics import diagnose
from slr_kernels.mcmc.loop import Sampler
from slr_kernels.mcmc.portfolio import Levels

DIAGNOSIS_CHUNKS = 32
SHORT_THINNINGS = (1 / 3, 1 / 2, 1)


@dataclass(frozen=True)
class Plan:
    """How a model wants its sampler run."""

    warmup: int = 400
    thin: float = 1
    """Sweeps for each kept draw at first. Below 1, each sweep gives several draws of the future, which share its
    parameters. A run of a given length, which nothing checks, has at least one sweep a draw."""
    longest_thin: int = 16
    """The cap: a pool that has not converged at this thinning is given up."""
    rhat: float = 1.01
    ess: float = 400
    quorum: float = 1.0
    """The share of a pool's triangles that must have converged for it to stop."""
    quorum_from: float = 1
    """The thinning from which a quorum will do. Until then a pool runs on for its last triangle."""
    width: int = 48
    """Lanes in a CPU's block, at most. LLVM unrolls a row of 16 or 32 whole, which then compiles and runs slowly."""
    may_hurry: bool = True
    """Whether `sample` may compile a brief run hastily."""

    def lengths(self, run: Run) -> list[int]:
        """The sweeps after the warm-up at which convergence is judged. They double, but for the first few."""
        if not run.until_converged:
            return [run.draws * math.ceil(self.thin)]
        thinnings = [self.thin, *(own for own in SHORT_THINNINGS if own > self.thin)]
        while 2 * thinnings[-1] <= self.longest_thin:
            thinnings.append(2 * thinnings[-1])
        return sorted({math.ceil(run.draws * own) for own in thinnings})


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
    batch = batch.hurried_if_brief(run) if plan.may_hurry else batch
    draws, convergence = _converged(batch, run, plan, present)
    return Samples(draws.members, convergence)


def sample_pools(batch: Batch, run: Run, plan: Plan, counted: NDArray[np.bool_] | None = None) -> tuple[Samples, Draws]:
    """The triangles' samples and the pools' draws. A pool does not run on for a triangle that is not `counted`."""
    draws, convergence = _converged(batch, run, plan, counted)
    return Samples(draws.members, convergence), draws.pools


def _converged(
    batch: Batch, run: Run, plan: Plan, present: NDArray[np.bool_] | None
) -> tuple[Levels[Draws, Draws], Convergence]:
    def attempt(width: int) -> tuple[Levels[Draws, Draws], Convergence]:
        layout = batch.layout if width == batch.layout.width else batch.layout.at_width(width)
        chains = Chains(batch._replace(layout=layout), run)
        check_room(width, chains.memory)
        chains.warm_up(plan.warmup if run.warmup is None else run.warmup)
        return chains.by_chain(), _sample_until_converged(chains, plan, present)

    return narrowing(attempt, batch.layout.width, run)


def _sample_until_converged(chains: Chains, plan: Plan, present: NDArray[np.bool_] | None) -> Convergence:
    """Only the pools that miss the plan's targets go on to the next length."""
    run, members, draws = chains.run, chains.layout.pools, chains.by_chain().members
    pool_of = np.empty(len(draws["future"]), int)
    pool_of[np.concatenate(members)] = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    rhat, ess = np.zeros((2, len(pool_of), *draws["future"].shape[3:-1]))
    sweeps, counted = np.zeros(rhat.shape, int), np.ones(rhat.shape, bool) if present is None else present

    def by_pool(marked: NDArray[np.bool_]) -> NDArray[np.floating]:
        return np.bincount(pool_of, marked.reshape(len(pool_of), -1).sum(axis=1)).astype(float)

    short, description = np.ones(len(members), bool), "sampling"
    for length in plan.lengths(run):
        chains.sample(np.flatnonzero(short), length, description)
        rows = np.flatnonzero(short[pool_of])
        (rhat[rows], ess[rows]), sweeps[rows] = _worst(draws, rows, chains.stops, run), length
        converged = (rhat <= plan.rhat) & (ess >= plan.ess)
        # A draw that is not finite stays so however long the run.
        settled = (converged | np.isnan(rhat)) & counted
        short = by_pool(settled) / by_pool(counted) < (plan.quorum if length >= plan.quorum_from * run.draws else 1)
        if not short.any():
            break
        description = f"extending the run for {(counted & ~settled)[short[pool_of]].sum()} not yet converged"
    capped = np.broadcast_to(run.until_converged & short[pool_of], rhat.T.shape).T.copy()
    return Convergence(rhat, ess, converged, sweeps, capped)


def _worst(draws: Draws, units: Rows, stops: Sweeps, run: Run) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The worst R-hat and ESS of each triangle, over its reserve and what the sampler monitors."""
    distinct = np.unique(stops, return_index=True)[1]

    def of_rows(rows: Rows) -> tuple[Floats, Floats]:
        watched = [np.stack([draws["future"][unit].sum(axis=-1, keepdims=True) for unit in units[rows]])]
        # Draws from one sweep repeat what is monitored.
        watched += [draws["monitored"][units[rows]][:, :, distinct]] if "monitored" in draws else []
        rhat, ess = np.concatenate([diagnose(np.moveaxis(own, (1, 2), (-2, -1))) for own in watched], axis=-1)
        return rhat.max(axis=-1), ess.min(axis=-1)

    rhat, ess = np.zeros((2, len(units), *draws["future"].shape[3:-1]))
    tasks = chunks(np.arange(len(units)), -(-len(units) // DIAGNOSIS_CHUNKS))
    with run.progress.stage("checking convergence", len(units)) as report:
        fill((rhat, ess), of_rows, tasks, replace(run, precision="float64"), "diagnosis", report, on_host=True)
    return rhat, ess
