"""De Alba: the three-parameter log-normal model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize

import slr_jax as slr
from benchmarks.papers.table import Picture, Table, beside
from slr_jax.data.triangles.container import from_cells

DRAWS = 10_000
# For developments 2 to 9. The slides print only the sums that are negative.
FACTORS = [1.0736, 1.0004, 1.0000, 0.9999, 1.0000, 0.9999, 0.9999, 0.9999]
SUMS = [np.nan, np.nan, np.nan, -11.84, np.nan, -17.09, -0.033, -0.775]
PARAMETERS = {
    "δ": [182.0, 50.0, 102.5, 176.6, 302.3],
    "μ": [10.53, 0.046, 10.44, 10.53, 10.62],
    "σ²": [0.0167, 0.0091, 0.0068, 0.0145, 0.0397],
}
ROWS = [*range(2, 10), "total"]
CHAIN_LADDER = [-0.860, -0.912, -6.601, -6.024, -8.715, -8.817, 9.513, 3041.181, 3018.766]
POISSON = [1, 2, 3, 7, -12, 22, 48, 3085, 3182]
BAYESIAN = {
    "mean": [1.381, 21.348, 5.810, 64.140, -54.890, 77.690, 244.080, 3363.2, 3722.7],
    "sd": [32.246, 47.190, 57.877, 73.000, 81.640, 107.550, 148.150, 514.5, 620.5],
}
MCMC = {
    "mean": [0.3587, 9.383, 1.187, 22.20, -27.65, 7.945, 49.17, 2835.0, 2897.0],
    "sd": [32.22, 44.54, 52.91, 63.51, 69.47, 79.73, 94.72, 468.8, 545.3],
}


def tables() -> Iterator[Table | Picture]:
    triangle = slr.datasets.paper("negative_increments_9x9")
    yield Table("Column sums and development factors", _development(triangle), 4)

    fit = slr.fit(triangle, slr.LogNormal(preset="paper"), draws=DRAWS)
    draws = np.stack([fit.posterior["delta"], fit.posterior["mu"], fit.posterior["sigma"] ** 2]).reshape(3, -1)
    found = [draws.mean(axis=1, dtype=float), draws.std(axis=1), *np.quantile(draws, [0.025, 0.5, 0.975], axis=1)]
    pairs = zip(np.transpose(list(PARAMETERS.values())), found, strict=True)
    columns = dict(zip(["mean", "sd", "2.5 %", "median", "97.5 %"], pairs, strict=True))
    yield Table("Parameters", beside(list(PARAMETERS), columns), 4)

    mack = _reserves(slr.fit(triangle, slr.Mack()))
    yield Table("Reserves: chain ladder", beside(ROWS, {"mean": (CHAIN_LADDER, mack["mean"])}), 3)

    poisson = beside(ROWS, {"negative cells set to 1": (POISSON, poisson_reserves(raised(triangle)))})
    poisson["cells as they are", "SLR"] = poisson_reserves(triangle)
    yield Table("Reserves: over-dispersed Poisson", poisson, 1)

    shift, spent = likeliest_shift(triangle)
    uncounted, counted = (_reserves(slr.fit(triangle, fixed_shift(shift, own), draws=DRAWS)) for own in (spent, 0))
    bayesian = beside(ROWS, {name: (own, uncounted[name]) for name, own in BAYESIAN.items()})
    bayesian["sd", "SLR, effects counted"] = counted["sd"].to_numpy()
    yield Table(f"Reserves: Bayesian, read as flat priors with δ at its likeliest, {shift:.1f}", bayesian, 1)

    mcmc = beside(ROWS, {name: (own, _reserves(fit)[name]) for name, own in MCMC.items()})
    yield Table("Reserves: Bayesian MCMC", mcmc, 1)
    yield Picture("The two Bayesian columns", "reserves", _picture({"Bayesian": bayesian, "Bayesian MCMC": mcmc}))


def raised(triangle: slr.Triangles) -> slr.Triangles:
    increments = np.where(triangle.incremental < 0, 1, triangle.incremental)
    return from_cells(triangle.labels, triangle.periods, increments, cumulative=False)


def poisson_reserves(triangle: slr.Triangles) -> np.ndarray:
    return _reserves(slr.fit(triangle, slr.Glm(family="poisson")))["mean"].to_numpy()


def likeliest_shift(triangle: slr.Triangles) -> tuple[float, int]:
    """The local maximum of δ's profile likelihood, and the number of effects that are fitted with it."""
    origin, development = np.nonzero(triangle.known_incremental[0])
    cells = triangle.incremental[0, origin, development]
    design = np.hstack([origin[:, None] == np.unique(origin), development[:, None] == np.unique(development)[1:]])

    def deviance(shift: float) -> float:
        y = np.log(cells + shift)
        return len(y) * np.log(np.linalg.lstsq(design.astype(float), y)[1][0]) + 2 * y.sum()

    return optimize.minimize_scalar(deviance, bounds=(-1.1 * cells.min(), cells.max())).x, design.shape[1]


def fixed_shift(shift: float, extra_freedom: int) -> slr.LogNormal:
    """Priors that hold δ, leave the effects nearly flat, and add degrees of freedom to σ² but no sum of squares."""
    flat, nu = (1.0, 1000.0), max(extra_freedom / 2, 0.01)
    return slr.LogNormal(
        preset="paper",
        least_shift=shift,
        index_prior=(1000.0, 1.0),
        nu_prior=(1e4 * nu, 1e4),
        lambda_prior=(1, 1e5),
        mu_precision_prior=flat,
        effect_precision_prior=flat,
    )


def _development(triangle: slr.Triangles) -> pd.DataFrame:
    sums = np.nansum(triangle.incremental[0], axis=0)[1:]
    factors = 1 + sums / (np.nansum(triangle.cumulative[0], axis=0)[1:] - sums)
    return beside(ROWS[:-1], {"sum": (SUMS, sums), "factor": (FACTORS, factors)})


def _reserves(fit: slr.Fit) -> pd.DataFrame:
    if fit.status != ("ok",):
        raise RuntimeError(f"{fit.settings['model']} is {fit.status[0]}: {fit.summary().note[0]}")
    return pd.concat([fit.summary("origin")[1:], fit.summary()])


def _picture(columns: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure((9, 6), layout="constrained")
    grid = figure.subplots(len(columns), 2, width_ratios=(7, 2), sharex="col", sharey="col")
    for (title, table), row in zip(columns.items(), grid, strict=True):
        for axes, part in zip(row, (table.iloc[:-2], table.iloc[-2:]), strict=True):
            places = np.arange(len(part))
            for whose, offset in (("paper", -0.12), ("SLR", 0.12)):
                axes.errorbar(places + offset, part["mean", whose], part["sd", whose], fmt="o", label=whose)
            axes.set(xticks=places, xticklabels=part.index, xlim=(-0.5, len(part) - 0.5))
        row[0].set(title=title, ylabel="reserve, mean ± sd")
    grid[0, 0].legend(loc="upper left")
    figure.supxlabel("origin")
    return figure
