"""The charts of α*, π* and ρ in Nieto-Barajas and Targino's paper on the dependent gamma model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from slr_jax.report.charts.diagnostics import density
from slr_jax.report.charts.marks import INK, MAIN, OUTER, SERIES, Axis, Chart, Mark, named
from slr_jax.results.intervals import highest_density
from slr_jax.results.parameters import has_converged

NOT_CONVERGED = "Not converged"
TITLES = {"alpha_star": "α*: ultimate", "pi_star": "π*: share paid", "rho": "ρ: correlation at the shortest lag"}


def estimates(posterior: xr.Dataset, labels: Sequence[str]) -> list[Chart]:
    """Medians of each triangle, with the 90 % highest-density interval when there is one triangle."""
    charts = []
    for name, title in TITLES.items():
        if name not in posterior or not posterior[name].size:
            continue
        values = _draws(posterior[name], labels)
        x, marks = np.arange(values.shape[1]), []
        unsure = ~_converged(values, posterior)
        for label, colour, draws, marked in zip(labels, _colours(labels), values.values, unsure, strict=True):
            if len(labels) == 1:
                marks.append(Mark("band", OUTER, x, *highest_density(draws, 0.9), "90% highest-density interval"))
            median = np.median(draws, axis=1)
            marks += [Mark("line", colour, x, median, label=label), Mark("dots", colour, x, median)]
            marks.append(Mark("crosses", INK, x, np.where(marked, median, np.nan), label=NOT_CONVERGED))
        axis = str(values.dims[1])
        y = Axis(kind="percent" if name == "pi_star" else "amount")
        charts.append(Chart(marks, named(axis.capitalize(), values[axis].values.tolist()), y, title))
    return charts


def correlations(posterior: xr.Dataset, labels: Sequence[str]) -> list[Chart]:
    """For each development period, each triangle's posterior density of ρ at the shortest lag."""
    values, charts = _draws(posterior["rho"], labels), []
    lag = int(values["lag"])
    for development in values["development"].values:
        each = zip(values.sel(development=development).values, _colours(labels), labels, strict=True)
        marks = [density(draws, colour, label) for draws, colour, label in each if np.isfinite(draws).all()]
        unsure = np.array(labels)[~_converged(values.sel(development=development), posterior)]
        named_or_counted = ", ".join(unsure) if len(unsure) < 3 else f"{len(unsure)} triangles"
        caution = f"\n{NOT_CONVERGED}: {named_or_counted}" if len(unsure) else ""
        charts.append(
            Chart(
                marks,
                Axis("ρ", limits=(0, 0.5)),
                Axis(kind="hidden"),
                f"Development {development} with {development + lag}{caution}",
            )
        )
    return charts


def _draws(parameter: xr.DataArray, labels: Sequence[str]) -> xr.DataArray:
    """(triangle, origin or development, draw), at the shortest lag and without the periods that no triangle has."""
    draws = parameter.sel(triangle=list(labels)).isel(lag=0, missing_dims="ignore")
    draws = draws.stack(sample=("chain", "draw")).transpose("triangle", ..., "sample")
    return draws.dropna(draws.dims[1], how="all")


def _converged(values: xr.DataArray, posterior: xr.Dataset) -> np.ndarray:
    """Of `_draws`, whose chains lie end to end."""
    return has_converged(values.values.reshape(*values.shape[:-1], posterior.sizes["chain"], -1))


def _colours(labels: Sequence[str]) -> list[str]:
    return [MAIN] if len(labels) == 1 else [SERIES[number % len(SERIES)] for number in range(len(labels))]
