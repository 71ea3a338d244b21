"""Sampling the pools."""

from collections.abc import Iterator
from contextlib import nullcontext
from operator import itemgetter
from typing import cast

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from slr_jax.data.triangles.arrays import Amounts, Mask, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batches import Batch
from slr_jax.engine.chains import Draws
from slr_jax.engine.convergence import Plan
from slr_jax.engine.lanes import stacked
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Job, Samples, sample_all
from slr_jax.models.paid_reported.adequacy import restated
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.design import common_grid, design
from slr_jax.models.paid_reported.history import past_of
from slr_jax.models.paid_reported.outputs import Prepared, part_from
from slr_jax.models.paid_reported.pools import Members
from slr_jax.models.paid_reported.priors import common_priors, equations_for
from slr_jax.models.paid_reported.tail import runoff_of
from slr_jax.models.shared.merging import Part
from slr_jax.models.shared.premium import usable_premium
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import together
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported.paths import REPORTED
from slr_kernels.paid_reported.regression import Grid
from slr_kernels.paid_reported.sampler import SHORT_GRID, Common, PaidReportedSampler

PLAN = Plan(warmup=200, thin=1 / 2, quorum=0.99, quorum_from=4, longest_thin=8)
UNDEVELOPED = "no origin with losses is known at two successive valuations: supply more of the triangle"


def forecast_pools(pools: list[Members], run: Run, constants: Constants, tail: bool = False) -> Iterator[Part]:
    yield from (_refusal(members.own, run) for members in pools if not _has_developed(members.triangles))
    open_pools = [members for members in pools if tail or members.own.future.any()]
    kinds = [
        alike([pool_members for pool_members in open_pools if pool_members.beside_cases == beside])
        for beside in (False, True)
    ]
    groups = [prepared(group, constants, tail) for kind in kinds for group in kind]
    jobs = [
        Job(batch_of(group, grid, run, constants, idle=group[0].members.beside_cases), PLAN, wanted_of(group))
        for group, grid in groups
    ]
    # On a long grid BLAS would start threads for the line's effects, which then spin for the rest of each sweep.
    with threadpool_limits(1, "blas") if any(grid.developments > SHORT_GRID for _, grid in groups) else nullcontext():
        results = sample_all(jobs, run)
    for (group, grid), job in zip(groups, jobs, strict=True):
        yield from _parts(group, grid, job.batch, *results.pop(0), run.seed, constants)


def alike(pools: list[Members]) -> list[list[Members]]:
    """The pools that can be fitted. Those with the same equations share a program."""
    groups: dict[bool, list[Members]] = {}
    for members in pools:
        if _has_developed(members.triangles):
            groups.setdefault(members.reported, []).append(members)
    return list(groups.values())


def prepared(pools: list[Members], constants: Constants, tail: bool = False) -> tuple[list[Prepared], Grid]:
    """Designs on one grid."""
    grid, rows = common_grid([members.triangles for members in pools])
    batch = []
    for members, own_rows in zip(pools, rows, strict=True):
        usable = usable_premium(members.triangles)
        triangles, remarks = members.triangles, usable.remarks
        if members.reported:
            triangles, shifts = restated(triangles, usable.premium, constants.adequacy)
            remarks = together(remarks, shifts)
        past = past_of(triangles, usable.premium, members.reported, constants)
        pool_design = design(triangles, past, members.reported, constants, grid, own_rows)
        runoff = runoff_of(past, triangles.periods, constants) if tail else None
        batch.append(Prepared(members, pool_design, past, remarks, runoff))
    return batch, grid


def batch_of(group: list[Prepared], grid: Grid, run: Run, constants: Constants, idle: bool = False) -> Batch:
    """With `idle`, payments alone get a second equation that observes nothing, and so need no program of their own."""
    pools, periods = [ready.members for ready in group], group[0].members.triangles.periods
    # A triangle may lend its past to several pools.
    labels = [f"{members.name}/{label}" for members in pools for label in members.triangles.labels]
    rows = np.split(np.arange(len(labels)), np.cumsum([len(members.triangles) for members in pools])[:-1])
    companies = jax.tree.map(lambda *each: np.concatenate(each), *(ready.design.companies for ready in group))
    data = LocalGlobal(companies, stacked([ready.design.pool for ready in group]))
    named = {members.name: positions for members, positions in zip(pools, rows, strict=True)}
    equations = equations_for(periods, pools[0].reported, constants)
    if idle:
        equations.append(equations_for(periods, True, constants)[REPORTED])
        regression, claim_size, mean, ratios = jax.tree.map(
            _with_zeros, (companies.regression, companies.claim_size, *data.shared[:2])
        )
        data = LocalGlobal(
            companies._replace(regression=regression, claim_size=claim_size),
            data.shared._replace(mean=mean, ratios=ratios),
        )
    batch = Batch.of_pools(PaidReportedSampler(grid, constants.scales), data, labels, named, run.chains, PLAN.width)
    common = common_priors(equations, grid, periods.development_months / 12, constants)
    return batch._replace(constants=common).low_optimisation_if_brief(run)


def wanted_of(group: list[Prepared]) -> Mask:
    """For each company, whether it is forecast."""
    return np.concatenate([np.arange(len(ready.members.triangles)) < ready.members.wanted for ready in group])


def _parts(
    group: list[Prepared], grid: Grid, batch: Batch, samples: Samples, lines: Draws, seed: int, constants: Constants
) -> Iterator[Part]:
    (draws, convergence), common = samples, cast(Common, batch.constants)
    for pool, (ready, rows) in enumerate(zip(group, batch.layout.pools, strict=True)):
        companies = slice(rows[0], rows[0] + ready.members.wanted)
        of_pool = LocalGlobal(jax.tree.map(itemgetter(companies), draws), jax.tree.map(itemgetter(pool), lines))
        yield part_from(ready, grid, of_pool, convergence.at(companies), seed, constants, common)


def _with_zeros(values: Amounts) -> Amounts:
    return np.concatenate([values, np.zeros_like(values)], axis=-1)


def _has_developed(triangles: Triangles) -> bool:
    paying = (np.abs(triangles.incremental) > 0).any(axis=2, keepdims=True)
    return bool((paying & triangles.known_incremental[:, :, 1:]).any())


def _refusal(triangles: Triangles, run: Run) -> Part:
    future = np.zeros((len(triangles), run.chains, run.draws, len(future_cells(triangles)[0])))
    return Part(triangles, Forecast(future, unsupported=[UNDEVELOPED] * len(triangles)))
