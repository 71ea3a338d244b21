"""Sampling batches until they have converged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.engine.batches import Batch, compile_together
from slr_jax.engine.chains import Chains, Draws, run_tasks
from slr_jax.engine.convergence import Monitor, Plan
from slr_jax.engine.memory import check_room, narrowing
from slr_jax.engine.run import Run
from slr_jax.results.forecast import Convergence, Forecast, Trajectories
from slr_kernels.mcmc.sweep import POOL, AnySampler


class Job(NamedTuple):
    batch: Batch
    plan: Plan
    counted: NDArray[np.bool_] | None = None
    """The triangles for which a pool's run is extended, if not all: by (unit, triangle) where a unit holds several."""


class Samples(NamedTuple):
    draws: Draws
    """What the sampler recorded, as (unit, chain, draw, ...)."""
    convergence: Convergence
    """By unit, and by triangle within it where a unit holds several."""

    def forecast(self) -> Forecast:
        """The future, with the diagnostics of its chains. A model adds the rest with `replace`."""
        draws = self.draws
        hmc, pool_hmc = (
            Trajectories(*(draws[prefix + name] for name in Trajectories._fields))
            if prefix + "energy" in draws
            else None
            for prefix in ("", POOL)
        )
        # A sampler counts since the warm-up, which survives thinning.
        counts = [draws[name] for name in ("divergences", POOL + "divergences") if name in draws]
        divergences = np.diff(sum(counts), axis=-1, prepend=np.float32(0)) if counts else None
        return Forecast(
            draws["future"], convergence=self.convergence, divergences=divergences, hmc=hmc, pool_hmc=pool_hmc
        )


def sample(
    sampler: AnySampler,
    data: object,
    labels: Sequence[str],
    run: Run,
    plan: Plan,
    present: NDArray[np.bool_] | None = None,
) -> Samples:
    """Run `run.chains` chains on each unit of `data`, a pytree of NumPy arrays with a leading unit axis.

    Where a unit holds several triangles, `present` marks by (unit, triangle) those that are not padding.
    """
    batch = Batch.of_lanes(sampler, data, labels, run.chains, plan.width)
    return sample_pools(
        batch.low_optimisation_if_brief(run) if plan.may_lower_optimisation else batch, run, plan, present
    )[0]


def sample_pools(batch: Batch, run: Run, plan: Plan, counted: NDArray[np.bool_] | None = None) -> tuple[Samples, Draws]:
    """The triangles' samples and the pools' draws."""
    return sample_all([Job(batch, plan, counted)], run)[0]


def sample_all(jobs: Sequence[Job], run: Run) -> list[tuple[Samples, Draws]]:
    """`sample_pools` for several batches, which share the cores in each stage. List those that sweep slowest first."""

    def attempt(width: int) -> list[tuple[Samples, Draws]]:
        batches = [job.batch.no_wider_than(width) for job in jobs]
        compile_together(batches, run)
        monitors = [Monitor(Chains(batch, run), *job[1:]) for batch, job in zip(batches, jobs, strict=True)]
        for monitor in monitors:
            check_room(monitor.chains.layout.width, monitor.chains.memory)
        warmups = (job.plan.warmup if run.warmup is None else run.warmup for job in jobs)
        warming_up = (monitor.chains.warming_up(sweeps) for monitor, sweeps in zip(monitors, warmups, strict=True))
        run_tasks([task for tasks in warming_up for task in tasks], run, "warming up")
        _sample_until_converged(monitors, run)
        return [
            (Samples(monitor.chains.by_chain().local, monitor.verdict()), monitor.chains.by_chain().shared)
            for monitor in monitors
        ]

    return narrowing(attempt, max(job.batch.layout.width for job in jobs), run) if jobs else []


def _sample_until_converged(monitors: Sequence[Monitor], run: Run) -> None:
    """At each length, only the pools that missed their targets at the one before go on."""
    for length in sorted({length for monitor in monitors for length in monitor.lengths}):
        if not (due := [monitor for monitor in monitors if length in monitor.lengths and monitor.short.any()]):
            continue
        description = f"extending the run for {sum(monitor.waiting_for for monitor in due)} not yet converged"
        tasks = [task for monitor in due for task in monitor.chains.sampling(np.flatnonzero(monitor.short), length)]
        run_tasks(tasks, run, "sampling" if any(length == monitor.lengths[0] for monitor in due) else description)
        for monitor in due:
            monitor.diagnose()
