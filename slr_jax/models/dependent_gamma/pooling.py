"""Sampling pools of triangles."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slr_jax.engine.chains import compile_ahead
from slr_jax.engine.lanes import Rows, bucket, stacked
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Plan, Samples, sample
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_jax.results.forecast import Convergence
from slr_jax.triangles.container import Amounts, Triangles, future_cells
from slr_kernels.dependent_gamma.model import Lags, Pool
from slr_kernels.dependent_gamma.sampler import DependentGammaSampler

# One slow triangle should not keep a pool of a hundred running.
PLAN = Plan(warmup=500, thin=1, longest_thin=16, rhat=1.02, quorum=0.97, width=1)
NARROWEST_POOL = 16
LONE_PLAN = replace(PLAN, width=2)
"""One triangle's arrays are so small that two chains cost little more than one."""


def pool_data(triangles: Triangles, prepared: Prepared, rows: Rows, width: int, hyperprior: Amounts) -> Pool:
    """The kernel's arrays for these triangles, padded to `width`. `hyperprior` has a row for each of α, β and γ."""

    def laid_out(values: NDArray[Any]) -> Any:
        return np.pad(values[rows], [(0, width - len(rows))] + [(0, 0)] * (values.ndim - 1)).T

    active = [prepared.extent.any(axis=axis) for axis in (2, 1, 1)]
    shape_prior = np.repeat(hyperprior, [part.shape[1] for part in active], axis=0).T
    rate_prior, (origins, developments) = shape_prior.copy(), prepared.amounts.shape[1:]
    rate_prior[1, origins : origins + developments] *= prepared.typical_beta(rows)
    cells = future_cells(triangles)
    arrays: dict[str, Any] = {
        **{name: laid_out(getattr(prepared, name)) for name in ("log_x", "known", "censored", "past")},
        "active": laid_out(np.concatenate(active, axis=1)),
        "shape_prior": shape_prior,
        "rate_prior": rate_prior,
        "future_cells": np.stack(cells[::-1]),
        "future": laid_out(prepared.future[:, cells[0], cells[1]]),
        "unit": laid_out(prepared.unit[:, cells[0]]),
        "power": np.float64(prepared.power),
    }
    return Pool(**arrays)


def sample_pools(triangles: Triangles, prepared: Prepared, lags: Lags, hyperprior: Amounts, run: Run) -> Samples:
    """Draws and convergence by triangle, except for the draws of "hyper", which are by pool."""
    pools = prepared.pools
    sampler = DependentGammaSampler(lags, bool(prepared.censored.any()), keeps_shapes=run.log_likelihood)
    widths = {name: 1 if len(rows) == 1 else max(bucket(len(rows)), NARROWEST_POOL) for name, rows in pools.items()}
    draws: dict[str, NDArray[np.float32]] = {}
    verdicts: dict[int, Convergence] = {}
    batches = []
    for width in sorted(set(widths.values())):
        names = [name for name in pools if widths[name] == width]
        data = stacked([pool_data(triangles, prepared, pools[name], width, hyperprior) for name in names])
        batches.append((width, names, data, LONE_PLAN if width == 1 else PLAN))
    compile_ahead([(sampler, data, plan.width) for *_, data, plan in batches], run)
    for width, names, data, plan in batches:
        present = np.arange(width) < np.array([[len(pools[name])] for name in names])
        samples = sample(sampler, data, names, run, plan, present)
        hyper = samples.draws.pop("hyper")
        places = [list(pools).index(name) for name in names]
        draws.setdefault("hyper", np.empty((len(pools), *hyper.shape[1:]), np.float32))[places] = hyper
        while samples.draws:
            quantity, values = samples.draws.popitem()
            by_triangle = np.moveaxis(values, 3, 1)
            kept = draws.setdefault(quantity, np.empty((len(triangles), *by_triangle.shape[2:]), np.float32))
            for unit, name in enumerate(names):
                kept[pools[name]] = by_triangle[unit, : len(pools[name])]
        rows = np.concatenate([pools[name] for name in names])
        verdicts |= {row: samples.convergence.at(tuple(at)) for row, at in zip(rows, np.argwhere(present), strict=True)}
    return Samples(draws, Convergence(*map(np.array, zip(*(verdicts[row] for row in sorted(verdicts)), strict=True))))
