"""The paper's choice among 24 settings, each run until its parameters have converged, with simulation errors."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import slr_jax as slr
from benchmarks.papers import dependent_gamma_pictures as pictures
from benchmarks.papers.table import DRAWS, Picture, Table, beside
from slr_jax.evaluation.comparing import paper_grid
from slr_jax.evaluation.l_measure import terms_of
from slr_jax.results.parameters import UNCONVERGED_ABOVE
from slr_kernels.mcmc.diagnostics import rhat_alone

RUNS = ({"draws": 2000}, {"draws": 5000}, {"draws": 12_000, "warmup": 3000}, {"draws": 50_000, "warmup": 10_000})
"""Unthinned. A setting takes the first in which its reserves and all its parameters converge."""
MEASURES = {"dic": "DIC", "l_in": "L-measure, in sample", "l_out": "L-measure, out of sample"}
MIXING_ORDERS, RESAMPLES = (1, 2, 3), 10_000


def model_choice(triangles: slr.Triangles, fits: dict[int, slr.Fit]) -> Iterator[Table | Picture]:
    """The fits of the first four settings are left in `fits`, by order."""
    rows, mixing = [], {}
    for number, model in enumerate([*paper_grid().values(), slr.DependentGamma(preset="paper", order=None)]):
        for size in RUNS:
            fit, sweeps = slr.fit(triangles, model, **size, log_likelihood=True), size["draws"]
            if number in MIXING_ORDERS and size == RUNS[0]:
                mixing[number] = _mixing(fit, slr.fit(triangles, model, **size, seed=1))
            if converged := set(fit.status) == {"ok"} and _worst_rhat(fit.posterior) <= UNCONVERGED_ABOVE:
                break
        fits |= {number: fit} if number <= max(MIXING_ORDERS) else {}
        options = {"order": model.order, "alpha_prior": model.alpha_prior[0], "beta_prior": model.beta_prior[0]}
        run = {"sweeps": sweeps, "R-hat": _worst_rhat(fit.posterior), "not_converged": int(not converged)}
        rows.append(options | run | _measures(fit))
        print(f"Setting {number + 1}: {sweeps:,} sweeps, R-hat {run['R-hat']:.3f}", file=sys.stderr, flush=True)
    yield Table(
        f"Not in the paper: γ after {RUNS[0]['draws']:,} sweeps, in the chains of two seeds", pd.DataFrame(mixing).T, 3
    )
    *settings, independent = rows
    settings = _with_ranks(pd.DataFrame(settings, range(1, len(rows))))
    yield Table("Table 3: the 24 settings, with the L-measure on the model's scale", settings, 3)
    yield Table("Not in the paper's table: the independent model", pd.DataFrame([independent], ["γ = 0"]), 3)
    blocks = settings.set_index("order").groupby(["alpha_prior", "beta_prior"], sort=False)[list(MEASURES)].idxmin()
    best = [*(f"order, with priors {alpha:g} and {beta:g}" for alpha, beta in blocks.index), "setting, of all 24"]
    columns = {title: ([1, 1, 1, 1, 2], [*blocks[name], settings[name].idxmin()]) for name, title in MEASURES.items()}
    yield Table(
        "Figures 4 and 5: the best on each measure. The paper calls its L-measures' blocks like DIC's",
        beside(best, columns),
        0,
    )
    dic, *l_measures = MEASURES.items()
    yield Picture("Figure 4: DIC", "figure-4", pictures.criteria(settings, dict([dic])))
    yield Picture("Figure 5: the L-measure", "figure-5", pictures.criteria(settings, dict(l_measures)))
    kinds = {kind: slr.DependentGamma(preset="paper", order=0, pointwise=kind) for kind in ("conditional", "summed")}
    loo = slr.compare(triangles, kinds).set_index("model")[["cells", "unreliable_cells", "elpd_loo"]]
    yield Table("Not in the paper: leave-one-out at order 0, by the kind of pointwise likelihood", loo, 0)


def within(fit: slr.Fit, kept: np.ndarray) -> slr.Fit:
    """The draws that are kept, by (chain, draw), as one chain."""
    chain, draw = (xr.DataArray(index, dims="kept") for index in np.nonzero(kept))
    posterior = fit.posterior.isel(chain=chain, draw=draw).drop_vars(DRAWS).rename(kept="draw").expand_dims("chain")
    future = fit._forecast.future[:, None, kept]
    return replace(fit, _forecast=replace(fit._forecast, future=future, posterior=posterior))


def _worst_rhat(posterior: xr.Dataset) -> float:
    return max(np.nanmax(rhat_alone(values.transpose(..., *DRAWS).values)) for values in posterior.values())


def _mixing(*fits: slr.Fit) -> dict[str, float]:
    gamma = xr.concat([fit.posterior["gamma"] for fit in fits], "chain")
    rhat = rhat_alone(gamma.transpose(..., *DRAWS).values)
    return {"worst R-hat": rhat.max(), "number above 1.03": (rhat > 1.03).sum()}


def _measures(fit: slr.Fit) -> dict[str, float]:
    """Each with its standard error, from the spread of the halves of the chains."""
    deviance, halves = (
        -2 * np.nansum(fit._forecast.log_likelihood, axis=(0, 3), dtype=float),
        2 * fit.settings["chains"],
    )
    half_of = np.arange(deviance.size).reshape(deviance.shape) * halves // deviance.size

    def of(kept: np.ndarray) -> list[float]:
        in_sample, out_of_sample = terms_of(within(fit, kept), "model")
        dic = 2 * deviance[kept].mean() - fit._forecast.deviance_at_mean.sum()
        return [dic, np.nanmean(in_sample), np.nanmean(out_of_sample)]

    errors = np.std([of(half_of == half) for half in range(halves)], axis=0, ddof=1) / np.sqrt(halves)
    pairs = zip(MEASURES, of(half_of >= 0), errors, strict=True)
    return {key: figure for name, value, error in pairs for key, figure in ((name, value), (f"{name} se", error))}


def _with_ranks(settings: pd.DataFrame) -> pd.DataFrame:
    """Each rank, with the range that holds it in 95 % of draws from the simulation errors."""
    rng, ranks = np.random.default_rng(0), {}
    for name in MEASURES:
        drawn = rng.normal(settings[name], settings[f"{name} se"], (RESAMPLES, len(settings)))
        low, high = np.quantile(1 + drawn.argsort(axis=1).argsort(axis=1), [0.025, 0.975], axis=0)
        each = zip(settings[name].rank(), low, high, strict=True)
        ranks[f"{name} rank"] = [f"{rank:.0f} ({first:.0f}–{last:.0f})" for rank, first, last in each]
    return settings.assign(**ranks)
