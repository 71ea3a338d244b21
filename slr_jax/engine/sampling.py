"""Sampling a batch until it has converged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.engine.chains import Chains, Draws
from slr_jax.engine.lanes import Rows, chunks
from slr_jax.engine.run import Run
from slr_jax.engine.stages import fill
from slr_jax.results.forecast import Convergence
from slr_kernels.mcmc.diagnostics import diagnose
from slr_kernels.mcmc.loop import Sampler

DIAGNOSIS_CHUNKS = 32


@dataclass(frozen=True)
class Plan:
    """How a model wants its sampler run."""

    warmup: int = 400
    thin: int = 1
    """Sweeps for each kept draw at first."""
    longest_thin: int = 16
    """The cap: a unit that has not converged at this thinning is given up."""
    rhat: float = 1.01
    ess: float = 400
    quorum: float = 1.0
    """The share of a unit's triangles that must have converged for it to stop."""
    width: int = 32
    """Lanes in one compiled call on a CPU."""


class Samples(NamedTuple):
    draws: Draws
    """What the sampler recorded, as (unit, chain, draw, ...)."""
    convergence: Convergence
    """By unit, and by triangle within it where a unit holds several."""


def sample(
    sampler: Sampler,
    data: Any,
    labels: Sequence[str],
    run: Run,
    plan: Plan = Plan(),
    present: NDArray[np.bool_] | None = None,
) -> Samples:
    """Run `run.chains` chains on each unit of `data`, a pytree of NumPy arrays with a leading unit axis.

    A unit that misses the plan's R-hat or ESS runs as long again and keeps every second draw, so memory follows the
    draws kept. Where a unit holds several triangles, `present` marks by (unit, triangle) those that are not padding.
    """
    chains = Chains(sampler, data, labels, run, plan.width)
    chains.warm_up(plan.warmup if run.warmup is None else run.warmup)
    units, thin = np.arange(len(labels)), plan.thin
    chains.keep(units, 0, thin, "sampling")
    draws = chains.by_unit()
    rhat, ess = _worst(draws, units, run)
    sweeps = np.full(rhat.shape, run.draws * thin)
    counted = np.ones(rhat.shape, bool) if present is None else present
    while True:
        converged = (rhat <= plan.rhat) & (ess >= plan.ess)
        # A draw that is not finite stays so however long the run.
        settled = (converged | np.isnan(rhat)) & counted
        share = settled.reshape(len(labels), -1).sum(axis=1) / counted.reshape(len(labels), -1).sum(axis=1)
        units = np.flatnonzero(share < plan.quorum)
        if not run.until_converged or not len(units) or 2 * thin > plan.longest_thin:
            capped = np.broadcast_to((run.until_converged & (share < plan.quorum)), rhat.T.shape).T.copy()
            return Samples(draws, Convergence(rhat, ess, converged, sweeps, capped))
        thin *= 2
        chains.keep(units, chains.halve(units), thin, f"running on for {(counted & ~settled).sum()} not yet converged")
        rhat[units], ess[units] = _worst(draws, units, run)
        sweeps[units] = run.draws * thin


def _worst(draws: Draws, units: Rows, run: Run) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The worst R-hat and ESS of each triangle, over its reserve and what the sampler monitors."""

    def of_unit(unit: int) -> tuple[Any, Any]:
        watched = [draws["future"][unit].sum(axis=-1, keepdims=True)]
        watched += [draws["monitored"][unit]] if "monitored" in draws else []
        rhat, ess = diagnose(np.moveaxis(np.concatenate(watched, axis=-1), (0, 1), (-2, -1)))
        return rhat.max(axis=-1), ess.min(axis=-1)

    def of_rows(rows: Rows) -> tuple[Any, ...]:
        return tuple(map(np.array, zip(*map(of_unit, units[rows]), strict=True)))

    rhat, ess = np.zeros((2, len(units), *draws["future"].shape[3:-1]))
    tasks = chunks(np.arange(len(units)), -(-len(units) // DIAGNOSIS_CHUNKS))
    fill((rhat, ess), of_rows, tasks, replace(run, precision="float64"), "diagnosis")
    return rhat, ess
