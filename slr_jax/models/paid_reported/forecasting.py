"""Sampling the pools, and bringing their draws back to the user's currency."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.engine.chains import Draws, compile_ahead
from slr_jax.engine.devices import on_cpu
from slr_jax.engine.lanes import stacked
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Plan, sample
from slr_jax.modelling.merging import Part
from slr_jax.modelling.premium import usable_premium
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.design import PREDICTORS, Design, Extent, design, extent_of, size_class
from slr_jax.models.paid_reported.history import past_of
from slr_jax.models.paid_reported.pools import Members
from slr_jax.results.forecast import Convergence, Floats, Forecast, labelled_posterior
from slr_jax.triangles.container import Amounts, Triangles, future_cells
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.paths import PAID
from slr_kernels.paid_reported.sampler import Gibbs, Pool

PLAN, LONE_WIDTH = Plan(warmup=300, quorum=0.99, longest_thin=8, width=1), 16
BRIEF = 500_000
"""Draws of a cell that take about a second: one 15 × 15 triangle at the defaults."""
EQUATIONS = ("paid", "reported")
UNDEVELOPED = "no origin with losses is known at two successive valuations: supply more of the triangle"


class Prepared(NamedTuple):
    members: Members
    design: Design
    size: Amounts
    notes: tuple[str, ...]


def forecast_pools(pools: list[Members], run: Run, constants: Constants) -> Iterator[Part]:
    """Pools with the same equations share a program. A CPU keeps unlike sizes apart, as padding costs it time."""
    alike: dict[tuple[bool, int], list[Members]] = defaultdict(list)
    for members in pools:
        if not _has_developed(members.triangles):
            yield _refusal(members.own, run)
        elif members.own.future.any():
            alike[members.reported, size_class(len(members.triangles)) if on_cpu() else 0].append(members)
    batches = [prepared(group, constants) for group in alike.values()]
    data = [stacked([ready.design.pool for ready in batch]) for batch in batches]
    plans = [_plan(own, run) for own in data]
    compile_ahead([(Gibbs(), own, plan.width) for own, plan in zip(data, plans, strict=True) if not plan.hasty], run)
    for batch, own, plan in zip(batches, data, plans, strict=True):
        present = np.arange(own.outlook.floor.shape[1]) < np.array([[ready.members.wanted] for ready in batch])
        samples = sample(Gibbs(), own, [ready.members.name for ready in batch], run, plan, present)
        for unit, ready in enumerate(batch):
            draws = {name: values[unit] for name, values in samples.draws.items()}
            yield _part(ready, draws, samples.convergence.at((unit, present[unit])))
        del samples, draws


def _plan(data: Pool, run: Run) -> Plan:
    pools, _, cells, companies = data.regressions.response.shape
    brief = pools * cells * companies * run.chains * run.draws <= BRIEF
    return replace(PLAN, width=LONE_WIDTH, hasty=brief) if companies == 1 else PLAN


def prepared(pools: list[Members], constants: Constants) -> list[Prepared]:
    """Designs of one shape."""
    premiums = [usable_premium(members.triangles) for members in pools]
    inputs = [
        (triangles, past_of(triangles, premium.premium, reported, constants), wanted, reported)
        for (_, triangles, wanted, reported), premium in zip(pools, premiums, strict=True)
    ]
    extent = Extent(*np.max([extent_of(*own) for own in inputs], axis=0).tolist())
    return [
        Prepared(members, design(*own, constants, extent), own[1].size, premium.notes)
        for members, own, premium in zip(pools, inputs, premiums, strict=True)
    ]


def _has_developed(triangles: Triangles) -> bool:
    paying = (np.abs(triangles.incremental) > 0).any(axis=2, keepdims=True)
    return bool((paying & triangles.known_incremental[:, :, 1:]).any())


def _refusal(triangles: Triangles, run: Run) -> Part:
    future = np.zeros((len(triangles), run.chains, run.draws, len(future_cells(triangles)[0])))
    return Part(triangles, Forecast(future, unsupported=[UNDEVELOPED] * len(triangles)))


def _part(ready: Prepared, draws: Draws, convergence: Convergence) -> Part:
    triangles, name, wanted = ready.members.own, ready.members.name, ready.members.wanted
    future, log_noise, drift = (np.moveaxis(draws[key], 2, 0)[:wanted] for key in ("future", "company_scale", "drift"))
    mean, variance = _fitted(ready, draws)
    return Part(
        triangles,
        Forecast(
            future=future[..., : len(ready.design.future[0])]
            * ready.size[:wanted, None, None, None].astype(np.float32),
            notes=ready.notes[:wanted],
            groups=[name if wanted > 1 else ""] * wanted,
            convergence=convergence,
            fitted_mean=mean,
            fitted_variance=variance,
            posterior=labelled_posterior(
                triangles,
                {"noise": (np.exp(log_noise), "equation"), "drift": (drift, "equation")},
                {"equation": list(EQUATIONS[: drift.shape[-1]])},
            ),
            tables={
                "coefficients": _coefficients(
                    ready.members, draws["slopes"][:, :, :, : triangles.periods.developments - 1]
                )
            },
        ),
    )


def _fitted(ready: Prepared, draws: Draws) -> tuple[Amounts, Amounts]:
    """The mean and variance of each known payment after the first, given its origin's state."""
    wanted, (origins, developments) = ready.members.wanted, ready.design.observed
    mean, variance = np.full((2, wanted, *ready.members.triangles.incremental.shape[1:]), np.nan)
    by_development = np.exp(2.0 * draws["development_scale"][:, :, developments - 1])
    for company, size in enumerate(ready.size[:wanted]):
        inverse_spread = np.asarray(ready.design.pool.regressions.inverse_spread[PAID, : len(origins), company])
        seen, fitted = inverse_spread > 0, draws["fitted"][..., : len(origins), company].astype(float)
        squared_scale = (np.exp(2.0 * draws["company_scale"][:, :, company, PAID, None]) * by_development).mean(
            axis=(0, 1)
        )
        process = noise.VARIANCE * squared_scale[seen] / inverse_spread[seen] ** 2
        mean[company, origins[seen], developments[seen]] = size * fitted.mean(axis=(0, 1))[seen]
        variance[company, origins[seen], developments[seen]] = size**2 * (process + fitted.var(axis=(0, 1))[seen])
    return mean, variance


def _coefficients(members: Members, slopes: Floats) -> pd.DataFrame:
    """The line's amount per unit of each predictor."""
    equations, developments, _ = slopes.shape[2:]
    predictors = ("case_reserve" if members.reported else "paid_to_date", *PREDICTORS[1:])
    index = pd.MultiIndex.from_product(
        [[members.name], EQUATIONS[:equations], range(2, developments + 2), predictors],
        names=["pool", "equation", "development", "predictor"],
    )
    moments = {"mean": slopes.mean(axis=(0, 1), dtype=float), "sd": slopes.std(axis=(0, 1), dtype=float)}
    table = pd.DataFrame({name: values.ravel() for name, values in moments.items()}, index)
    return table[table["mean"] != 0].reset_index()
