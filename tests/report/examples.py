"""A fit with every status, every optional slot, and labels that must stay text."""

from dataclasses import replace

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.report.walk import MEANINGS
from slr_jax.results.forecast import labelled_posterior
from tests.risk.handmade import fit_of

HOSTILE = ["<b>A&B</b>", "</script>", "=1+1", '"><img src=x onerror=alert(1)>', "$x_$ {{7*7}}", "<r>&</r>"]
PATTERN = np.array([400.0, 300, 200, 100])


def portfolio(labels):
    """The k-th triangle's reserve is near 1,000 k. The last four are noted, not converged, empty and unsupported."""
    generator, count = np.random.default_rng(0), len(labels)
    expected = np.arange(1, count + 1)[:, None, None] * np.tile(PATTERN, (4, 1))
    paid = expected * generator.lognormal(0, 0.1, expected.shape)
    periods = Periods.annual(2001, 4, 4)
    triangles = from_cells(labels, periods, paid, cumulative=False, valuation=12 * 2005, premium=5000, names=labels)
    future = expected[:, None, *future_cells(triangles)] * generator.lognormal(0, 0.1, (count, 200, 6))
    status = (["ok"] * count + ["not_converged", "no_losses", "unsupported"])[3:] if count > 3 else None
    notes = (
        ([""] * count + ["cell <i>altered</i>", "slow", "nothing was ever paid", "=cannot"])[4:]
        if count > 3
        else [""] * count
    )
    draws = generator.uniform(0.1, 0.4, (count, 2, 100, 4))
    parameters = {
        "alpha_star": (draws, "origin"),
        "pi_star": (draws, "development"),
        "rho": (np.where(np.arange(4) < 3, draws, np.nan)[..., None], "development", "lag"),
    }
    return fit_of(
        triangles,
        future,
        status,
        chains=2,
        notes=tuple(notes),
        fitted_mean=expected,
        fitted_variance=(expected / 10) ** 2,
        posterior=labelled_posterior(triangles, parameters, {"lag": [1]}),
        tables={"odd/name": pd.DataFrame({"triangle": labels, "=factor": 1.5})},
    )


def with_walk(fit):
    """Every origin of the fitted triangles walks from 100 to 130."""
    steps = dict.fromkeys(MEANINGS, 0.0) | {"chain_ladder": 100.0, "pattern": -30.0, "case_reserves": 50.0}
    rows = fit.summary("origin").query("status in ('ok', 'not_converged')")[["triangle", "origin"]]
    return replace(
        fit, _forecast=replace(fit._forecast, tables={"walk": rows.assign(**steps | {"other": 10.0, "mean": 130.0})})
    )
