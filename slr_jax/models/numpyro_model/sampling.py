"""Starting and running the chains of a user's function."""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from slr_jax.data.triangles.arrays import Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batches import Batch
from slr_jax.engine.batching import each
from slr_jax.engine.chains import Draws
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Samples, sample_pools
from slr_jax.errors import InputError
from slr_jax.models.numpyro_model.inputs import title
from slr_jax.models.numpyro_model.inspection import drawing_priors
from slr_jax.models.shared.pools import Pooling, pool_numbers, pools_of
from slr_kernels.function import Arrays
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.sampler import FAULTS, NumPyroSampler
from slr_kernels.numpyro_model.starting import GRADIENT, Starts
from slr_kernels.numpyro_model.target import Flat, Member, NumPyroTarget, Triangle

PLAN = Plan(warmup=500, longest_thin=32, may_lower_optimisation=False)
# 400 sweeps hold two windows long enough to learn a transport. One slow triangle should not keep a pool running.
POOLED_PLAN = replace(PLAN, warmup=400, quorum=0.97)
WIDEST_TILE, VECTOR = 192, 8


class Started(NamedTuple):
    data: Triangle
    """Of the triangles that have a start."""
    rows: Rows
    reasons: list[str]
    """For every triangle, why it has none, or ""."""


def started(target: NumPyroTarget, arrays: Arrays, triangles: Triangles, pool: Pooling, run: Run) -> Started:
    """Each pool takes the first of the tries at which most of its triangles are sound."""
    with drawing_priors(title(target.function.function)):
        tried, finite = each(Starts(target), arrays, triangles.labels, run, stream="start")
    flags, best = np.array(list(finite.values())), np.zeros(len(triangles), int)
    for rows in pools_of(triangles, pool).values():
        best[rows] = np.argmax(flags[:, rows].all(axis=0).sum(axis=0) + flags[:, rows].mean(axis=(0, 1)) / 2)
    reasons = [_fault({name: bool(flags[row, at]) for name, flags in finite.items()}) for row, at in enumerate(best)]
    rows = np.flatnonzero([not reason for reason in reasons])
    data = Triangle(
        jax.tree.map(lambda array: array[rows], arrays), jax.tree.map(lambda array: array[rows, best[rows]], tried)
    )
    return Started(data, rows, reasons)


def sampled(
    sampler: NumPyroSampler, data: Triangle, triangles: Triangles, pool: Pooling, run: Run
) -> tuple[Samples, Draws]:
    """The triangles' samples and the pools' draws."""
    pools, plan = pools_of(triangles, pool), PLAN if pool == "none" else POOLED_PLAN
    firsts, members = [rows[0] for rows in pools.values()], members_of(*data, pools)
    both, target = LocalGlobal(members, np.asarray(data.start.shared)[firsts]), sampler.target
    batch = Batch.of_pools(sampler, both, triangles.labels, pools, run.chains, tile_width(pools))
    samples, of_pools = sample_pools(batch, run, plan)
    if target.updates:
        _check_updates(target, np.asarray(samples.draws[FAULTS].any(axis=(1, 2))), triangles)
    return samples, of_pools


def members_of(arrays: object, start: Flat | None, pools: dict[str, Rows]) -> Member:
    """A sampler that makes its own start needs none."""
    pool_of, sizes = pool_numbers(pools), np.array([len(rows) for rows in pools.values()])
    is_first = np.isin(np.arange(len(pool_of)), [rows[0] for rows in pools.values()])
    return Member._make((arrays, start, 1 / sizes[pool_of], is_first))


def tile_width(pools: dict[str, Rows]) -> int:
    """A pool lies in as few tiles as it can. A sweep makes ten passes, and each would copy every tile's arrays."""
    largest = max(map(len, pools.values()))
    tiles = math.ceil(largest / WIDEST_TILE)
    return max(PLAN.width, VECTOR * math.ceil(largest / tiles / VECTOR))


def _check_updates(target: NumPyroTarget, faults: np.ndarray, triangles: Triangles) -> None:
    """A wrong update spoils every triangle's draws, even where it happens to stay within bounds."""
    functions = [update.function for update in target.updates for _ in update.sites]
    for place, row in np.argwhere(faults.T)[:1]:
        where = f"in {faults[:, place].sum()} of the triangles, such as {triangles.labels[row]}"
        if place < len(functions):
            raise InputError(
                f"{title(functions[place])} gave {target.gibbs_sites[place]!r} a value outside its support, or not "
                f"finite, {where}. Return a draw that its prior allows, and not a probability, in masked cells too."
            )
        raise InputError(
            f"The Gibbs updates of {', '.join(map(repr, target.gibbs_sites))} left the posterior's support {where}: "
            "the density is zero or not finite after them. Refuse values that the data or another site rule out."
        )


def _fault(finite: dict[str, bool]) -> str:
    """Why no starting point was found, from whether each site's density was finite at the best one tried."""
    sites = [repr(name.removeprefix(PARAMETER)) for name, sound in finite.items() if not sound and name != GRADIENT]
    if sites:
        return (
            f"the log density of {', '.join(sites)} is not finite: mask the unknown cells, and check that zero and "
            "negative amounts lie within the distribution's support"
        )
    if not finite[GRADIENT]:
        return (
            "the gradient of the log density is not finite: keep logs, roots and divisors off zero in masked cells too"
        )
    return ""
