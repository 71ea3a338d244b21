"""A pool's draws, brought back to its own grid and the user's currency."""

import zlib
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import future_cells, own_origins
from slr_jax.engine.chains import Draws
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.design import PREDICTORS, Design, latest_developments
from slr_jax.models.paid_reported.history import History
from slr_jax.models.paid_reported.pools import Members
from slr_jax.models.paid_reported.residuals import fitted_cells
from slr_jax.models.paid_reported.steps import STEPS, Means, reserves, starting_states
from slr_jax.models.paid_reported.tail import Runoff, tail_draws
from slr_jax.models.shared.merging import Part
from slr_jax.results.case_reserves import latest_case_reserves
from slr_jax.results.forecast import Convergence, Floats, Forecast, labelled_posterior
from slr_jax.results.parameters import has_converged
from slr_jax.results.remarks import Remark, Remarks, together
from slr_jax.results.tables import Tables
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported.regression import Grid
from slr_kernels.paid_reported.sampler import Common

EQUATIONS = ("paid", "reported")
STEPS_TABLE = "steps"
LATE = Remark(
    "unrecorded_losses",
    "origin {origins} has premium but next to no losses, so it is projected from its expected losses: check whether "
    "its claims are missing",
)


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
    common: Common,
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

    cells = fitted_cells(ready.design.companies, np.asarray(common.company.claim_mix), grid, draws)[
        :, :, rows, : triangles.periods.developments
    ]
    mean, variance = size * cells[0], size**2 * cells[1]
    streams = [np.random.default_rng([seed, zlib.crc32(label.encode())]) for label in triangles.labels]
    factor = size[..., None].astype(np.float32)
    future *= factor
    next_case, closing = (
        factor * of_companies[name][..., rows] if members.reported else None for name in ("next_year", "closing")
    )

    used = np.s_[..., : 1 + members.reported]
    noise, drift = np.exp(of_companies["log_scale"][used]), of_companies["drift"][used].copy()
    parameters = {"noise": (noise, "equation"), "drift": (drift, "equation")}
    slopes = draws.shared["slopes"][used] * ready.design.pool.ratios
    slopes = slopes[:, :, : members.triangles.periods.developments - 1]
    coefficients = _coefficients(members, np.moveaxis(slopes, -1, 2))
    forecast = Forecast(
        future=future,
        remarks=together(ready.remarks, LATE.at_origins(ready.past.lateness > 0.5, members.triangles.periods))[:wanted],
        groups=[members.name if wanted > 1 else ""] * wanted,
        convergence=convergence,
        tail=tail_draws(streams, triangles, future, closing, ready.runoff, constants) if ready.runoff else None,
        next_case=next_case,
        fitted_mean=mean,
        fitted_variance=variance,
        residuals=cells[2],
        posterior=labelled_posterior(triangles, parameters, {"equation": list(EQUATIONS[: 1 + members.reported])}),
        tables=Tables(
            {"coefficients": coefficients, STEPS_TABLE: partial(_steps, ready, grid, Means.of(draws), common)}
        ),
    )
    return Part(triangles, forecast)


def _steps(ready: Prepared, grid: Grid, means: Means, common: Common) -> pd.DataFrame:
    """By triangle and origin, the mean reserve after each step."""
    members, rows, wanted = ready.members, ready.design.rows, np.s_[: ready.members.wanted]
    past, (_, outlook, claim_size) = jax.tree.map(itemgetter(wanted), (ready.past, ready.design.companies))
    held = latest_case_reserves(members.triangles)[wanted] / past.size[:, None] if members.reported else None
    states = np.zeros((3, len(STEPS), members.wanted, len(grid.ahead)))
    states[..., rows] = starting_states(past, latest_developments(members.triangles), held)
    found = reserves(states, means, outlook, claim_size, np.asarray(ready.design.pool.ratios), common, grid)
    companies, origins = np.nonzero(own_origins(members.triangles)[wanted])
    labels = np.array(members.triangles.labels)[companies], np.array(members.triangles.periods.origin_labels)[origins]
    columns = (*labels, *found[:, companies, rows[origins]] * past.size[companies])
    return pd.DataFrame(dict(zip(("triangle", "origin", *STEPS), columns, strict=True)))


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
