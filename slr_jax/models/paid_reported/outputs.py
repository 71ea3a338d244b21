"""A pool's draws, brought back to its own grid and the user's currency."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.engine.chains import Draws
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.design import PREDICTORS, Design
from slr_jax.models.paid_reported.history import History
from slr_jax.models.paid_reported.lumpiness import factor_remarks, fitted_factor, surprises
from slr_jax.models.paid_reported.pools import Members
from slr_jax.models.paid_reported.residuals import fitted_cells
from slr_jax.models.paid_reported.tail import Runoff, tail_draws
from slr_jax.models.shared.merging import Part
from slr_jax.results.forecast import Convergence, Floats, Forecast, labelled_posterior
from slr_jax.results.parameters import has_converged
from slr_jax.results.remarks import Remarks, together
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported.regression import Grid

EQUATIONS = ("paid", "reported")


class Prepared(NamedTuple):
    members: Members
    design: Design
    past: History
    remarks: list[Remarks]
    runoff: Runoff | None
    """None without a tail."""


def part_from(
    ready: Prepared,
    grid: Grid,
    draws: LocalGlobal[Draws, Draws],
    convergence: Convergence,
    seed: int,
    constants: Constants,
) -> Part:
    """The draws are those of the wanted companies, and of their line."""
    members, of_companies = ready.members, draws.local
    triangles, wanted, size = members.own, members.wanted, ready.past.size[: members.wanted, None, None]
    rows = ready.design.rows[np.isin(members.triangles.periods.origin_starts, triangles.periods.origin_starts)]
    (origins, developments), future = future_cells(triangles), of_companies["future"]
    if len(origins) < future.shape[-1]:
        places = np.cumsum(grid.periods_ahead > 0).reshape(grid.periods_ahead.shape) - 1
        future = future[..., places[rows[origins], developments - 1]]
    # Where others only lent their past, a copy lets their draws be freed.
    future = future.copy() if wanted < len(ready.past.size) else future

    cells = fitted_cells(ready.design.companies.regression, grid, draws)[:, :, rows, : triangles.periods.developments]
    mean, variance = size * cells[0], size**2 * cells[1]
    streams = [np.random.default_rng([seed, zlib.crc32(label.encode())]) for label in triangles.labels]
    reserve = np.abs(size * future.sum(axis=-1, dtype=float)).mean(axis=(1, 2))
    lift, spread = fitted_factor(triangles.incremental, mean, reserve, constants)
    factor = (size * surprises(streams, lift, spread, future.shape[1:3]))[..., None].astype(np.float32)
    future *= factor
    next_case, closing = (
        factor * of_companies[name][..., rows] if members.reported else None for name in ("next_year", "closing")
    )

    used = np.s_[..., : 1 + members.reported]
    noise, drift = np.exp(of_companies["log_scale"][used]), of_companies["drift"][used].copy()
    parameters = {"noise": (noise, "equation"), "drift": (drift, "equation")}
    slopes = draws.shared["slopes"][used] * ready.design.pool.ratios
    slopes = slopes[:, :, : members.triangles.periods.developments - 1]
    forecast = Forecast(
        future=future,
        remarks=together(ready.remarks[:wanted], map(factor_remarks, lift)),
        groups=[members.name if wanted > 1 else ""] * wanted,
        convergence=convergence,
        tail=tail_draws(streams, triangles, future, closing, ready.runoff, constants) if ready.runoff else None,
        next_case=next_case,
        fitted_mean=mean,
        fitted_variance=variance,
        residuals=cells[2],
        posterior=labelled_posterior(triangles, parameters, {"equation": list(EQUATIONS[: 1 + members.reported])}),
        tables={"coefficients": _coefficients(members, np.moveaxis(slopes, -1, 2))},
    )
    return Part(triangles, forecast)


def _coefficients(members: Members, slopes: Floats) -> pd.DataFrame:
    """The line's amount per unit of each predictor."""
    equations, developments, _ = slopes.shape[2:]
    predictors = ("case_reserve" if members.reported else "paid_to_date", *PREDICTORS[1:])
    index = pd.MultiIndex.from_product(
        [[members.name], EQUATIONS[:equations], range(2, developments + 2), predictors],
        names=["pool", "equation", "development", "predictor"],
    )
    moments = {"mean": slopes.mean(axis=(0, 1), dtype=float), "sd": slopes.std(axis=(0, 1), dtype=float)}
    moments["converged"] = has_converged(np.moveaxis(slopes, (0, 1), (-2, -1)))
    table = pd.DataFrame({name: values.ravel() for name, values in moments.items()}, index)
    return table[table["mean"] != 0].reset_index()
