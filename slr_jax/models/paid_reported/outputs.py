"""A pool's draws, brought back to its own grid and the user's currency."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from slr_jax.engine.chains import Draws
from slr_jax.modelling.merging import Part
from slr_jax.models.paid_reported.design import PREDICTORS, Design
from slr_jax.models.paid_reported.pools import Members
from slr_jax.results.forecast import Convergence, Floats, Forecast, labelled_posterior
from slr_jax.triangles.container import Amounts, future_cells
from slr_kernels.mcmc.portfolio import Levels
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.paths import PAID
from slr_kernels.paid_reported.regression import Grid

EQUATIONS = ("paid", "reported")
MOMENT_DRAWS = 100
"""About this many draws of each chain are enough for residuals."""


class Prepared(NamedTuple):
    members: Members
    design: Design
    size: Amounts
    notes: tuple[str, ...]


def part_from(ready: Prepared, grid: Grid, draws: Levels[Draws, Draws], convergence: Convergence) -> Part:
    """The draws are those of the wanted companies, and of their line."""
    triangles, name, wanted = ready.members.own, ready.members.name, ready.members.wanted
    (origins, developments), future, drift = future_cells(triangles), draws.members["future"], draws.members["drift"]
    if len(origins) < future.shape[-1]:
        places = np.cumsum(grid.periods_ahead > 0).reshape(grid.periods_ahead.shape) - 1
        future = future[..., places[ready.design.rows[origins], developments - 1]]
    # Where others only lent their past, a copy lets their draws be freed.
    future = future.copy() if wanted < len(ready.size) else future
    future *= ready.size[:wanted, None, None, None].astype(np.float32)
    mean, variance = _fitted(ready, grid, draws)
    parameters = {"noise": (np.exp(draws.members["log_scale"]), "equation"), "drift": (drift.copy(), "equation")}
    slopes = (draws.pools["slopes"] * ready.design.pool.ratios)[:, :, : triangles.periods.developments - 1]
    return Part(
        triangles,
        Forecast(
            future=future,
            notes=ready.notes[:wanted],
            groups=[name if wanted > 1 else ""] * wanted,
            convergence=convergence,
            fitted_mean=mean,
            fitted_variance=variance,
            posterior=labelled_posterior(triangles, parameters, {"equation": list(EQUATIONS[: drift.shape[-1]])}),
            tables={"coefficients": _coefficients(ready.members, np.moveaxis(slopes, -1, 2))},
        ),
    )


def _fitted(ready: Prepared, grid: Grid, draws: Levels[Draws, Draws]) -> tuple[Amounts, Amounts]:
    """The mean and variance of each known payment after the first, given its origin's state."""
    wanted, development, period = ready.members.wanted, grid.past.development, grid.diagonals.origin
    kept = slice(None, None, max(draws.pools["calendar"].shape[1] // MOMENT_DRAWS, 1))
    line = {name: values[:, kept].reshape(-1, *values.shape[2:]) for name, values in draws.pools.items()}
    slopes, calendar = line["slopes"][..., PAID].swapaxes(1, 2).take(development, axis=2), line["calendar"][:, period]
    data = jax.tree.map(lambda values: values[..., PAID], ready.design.companies.regression)
    mean, variance = np.full((2, wanted, len(grid.ahead), grid.developments + 1), np.nan)
    for company, size in enumerate(ready.size[:wanted]):
        effects, log_scale = (
            draws.members[name][company, :, kept].reshape(len(slopes), -1) for name in ("effects", "log_scale")
        )
        departure = calendar + effects[:, development] + effects[:, grid.developments + period]
        fitted = np.einsum("dkc,kc->dc", slopes, data.predictors[company]) + data.pilot[company] * departure
        squared_scale = np.exp(2.0 * (log_scale[:, PAID, None] + line["log_scale"])).mean(axis=0)[development]
        seen = data.inverse_spread[company] > 0
        process = noise.VARIANCE * squared_scale[seen] / data.inverse_spread[company, seen] ** 2
        cells = company, grid.past.origin[seen], development[seen] + 1
        mean[cells], variance[cells] = size * fitted.mean(axis=0)[seen], size**2 * (process + fitted.var(axis=0)[seen])
    own = slice(None), ready.design.rows, slice(ready.members.triangles.periods.developments)
    return mean[own], variance[own]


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
