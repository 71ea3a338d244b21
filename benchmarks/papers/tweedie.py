"""Avanzi, Taylor, Vu and Wong: the multivariate Tweedie model.

The paper prints no prior bounds. `preset=paper` centres δ's prior on the paper's reported posterior, and its width was
picked to match the paper's sds of the reserves. So agreement in δ, sds, margins and correlation is no check.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.papers import tweedie_pictures, tweedie_power
from benchmarks.papers.table import Picture, Table, beside

PENN = slr.datasets.paper("penn")
MODEL = slr.Tweedie(preset="paper", power=1.32)
LINES = ["personal", "commercial", "total"]
TUNED = " (δ's prior is tuned to the paper)"
CORRELATIONS = {"pearson": (0.3879, 0.0034), "spearman": (0.3752, 0.0050), "kendall": (0.2538, 0.0062)}
STATISTICS = {"median": "median", "sd": "sd", "low": "5 %", "high": "95 %"}
ORIGIN_MEANS = [
    [67, 361, 747, 1_418, 3_556, 8_307, 16_001, 27_541, 45_677],
    [20, 209, 473, 1_442, 3_301, 9_095, 16_304, 23_708, 34_340],
    [88, 570, 1_220, 2_860, 6_857, 17_402, 32_305, 51_249, 80_018],
]
ORIGIN_SDS = [
    [60, 186, 289, 430, 822, 1_536, 2_489, 3_715, 6_624],
    [21, 128, 202, 430, 774, 1_645, 2_509, 3_464, 6_548],
    [71, 245, 386, 662, 1_225, 2_375, 3_679, 5_190, 9_562],
]
TOTALS = {
    "mean": [103_675, 88_893, 192_568],
    "sd": [9_373, 9_029, 13_780],
    "75 % VaR": [109_766, 94_542, 201_637],
    "95 % VaR": [119_585, 104_657, 215_961],
    "75 % margin": [6_091, 5_649, 9_069],
    "95 % margin": [15_909, 15_764, 23_393],
}
STANDARD_ERRORS = [[54, 52, 80], [38, 37, 56], [69, 81, 119], [128, 134, 195]]
RESERVE_CORRELATION, DIVERSIFICATION = 0.1212, [0.29, 0.35]
BATCHES = 40


def published(data: str) -> pd.DataFrame:
    """The paper's parameters for a data set, by line and name. Those that the lines share are of line 0."""
    table = pd.read_csv(Path(__file__).with_name("tweedie_parameters.csv"), encoding="utf-8")
    return table[table.data == data].drop(columns="data").set_index(["line", "parameter"])


def tables() -> Iterator[Table | Picture]:
    yield Table("Tables 5.2 and 6.3: the power and its 95 % interval", tweedie_power.comparison(), 2)
    for data, power, numbers, bounds in [
        ("tweedie_sim1", 1.36, ("3.12", "3.13"), (-7, -4)),
        ("tweedie_sim2", 1.24, ("4.16", "4.17"), (-5, 0)),
    ]:
        fit = slr.fit(slr.datasets.paper(data), slr.Tweedie(preset="paper", power=power), draws=5000)
        yield from _parameters(data, fit, numbers, bounds)
        if data == "tweedie_sim1":
            figure = tweedie_pictures.paths(_draws(fit), published(data))
            yield Picture("Figure 5.1: sample paths on simulated set 1", "paths", figure)

    fit = slr.fit(PENN, MODEL, draws=7500)
    yield Picture("Figure 6.2: loss ratios", "loss-ratios", tweedie_pictures.loss_ratios(PENN, LINES))
    found, theirs = fit.tables["dependence"].iloc[0], np.transpose(list(CORRELATIONS.values()))
    columns = {
        "coefficient": (theirs[0], found[list(CORRELATIONS)]),
        "p-value": (theirs[1], found[[f"{name}_p" for name in CORRELATIONS]]),
    }
    yield Table("Table 6.4: residual correlations, each at its own powers", beside(list(CORRELATIONS), columns), 4)
    yield from _parameters("penn", fit, ("6.5", "6.6"), (-7, -4))
    yield Picture("Figure 6.3: residuals", "residuals", tweedie_pictures.residual_quantiles(fit, MODEL.power, LINES))
    yield from _reserves(fit)


def _draws(fit: slr.Fit) -> dict[tuple[int, str], np.ndarray]:
    """By (chain, draw), in the order of the paper's tables."""
    draws = {}
    for line, label in enumerate(fit.triangles.labels, 1):
        own = fit.posterior.sel(triangle=label).astype(float)
        draws |= {(line, f"η{origin + 1}"): own.eta.values[..., origin] for origin in range(1, 10)}
        draws |= {(line, f"ν{development}"): own.nu.values[..., development] for development in range(10)}
        draws[line, "γ"] = own.gamma.values
    return draws | {(0, "δ"): own.delta.values}


def _parameters(data: str, fit: slr.Fit, numbers: tuple[str, str], bounds: tuple[int, int]) -> Iterator[Table]:
    def compared(draws: dict[tuple[int, str], np.ndarray]) -> pd.DataFrame:
        theirs = published(data).loc[list(draws)]
        ours = np.transpose([[np.median(own), own.std(), *np.quantile(own, [0.05, 0.95])] for own in draws.values()])
        columns = {title: (theirs[name], own) for (name, title), own in zip(STATISTICS.items(), ours, strict=True)}
        table = beside([f"{name}, line {line}" if line else name for line, name in draws], columns)
        table.insert(0, ("true", "paper"), theirs["true"].values)
        return table.dropna(axis=1)

    draws, power = _draws(fit), fit.settings["options"]["power"]
    yield Table(f"Table {numbers[0]}: the posterior for {data} at p = {power}{TUNED}", compared(draws), 4)
    alpha = np.exp(np.linspace(*bounds, 10_001))
    shock = {(0, "α"): alpha, (0, "β"): alpha ** (2 - power) / np.median(draws[0, "δ"])}
    title = f"Table {numbers[1]}: α keeps its prior, here ln α uniform on {bounds} as the paper's quantiles imply"
    yield Table(title, compared(shock), 4)


def _reserves(fit: slr.Fit) -> Iterator[Table | Picture]:
    reserves = fit.reserve.values.reshape(-1, *fit.reserve.shape[2:])[..., 1:].astype(float)
    reserves = np.concatenate([reserves, reserves.sum(axis=1, keepdims=True)], axis=1)
    yield Table("Table 6.7: means by origin", beside(range(2, 11), _by_line(ORIGIN_MEANS, reserves.mean(axis=0))), 0)
    sds = beside(range(2, 11), _by_line(ORIGIN_SDS, reserves.std(axis=0)))
    yield Table(f"Table 6.7: sds by origin{TUNED}", sds, 0)

    totals, theirs = reserves.sum(axis=2), np.transpose(list(TOTALS.values()))
    yield Picture("Figure 6.4: the reserves' densities", "densities", tweedie_pictures.densities(totals, TOTALS, LINES))
    ours = _statistics(totals)
    yield Table(
        f"Tables 6.8 and 6.9: reserves and risk margins{TUNED}", beside(list(TOTALS), _by_line(theirs, ours)), 0
    )
    errors = np.std([_statistics(own)[:, :4] for own in np.array_split(totals, BATCHES)], axis=0, ddof=1) / BATCHES**0.5
    columns = _by_line(np.transpose(STANDARD_ERRORS), errors)
    yield Table("Table 6.8: standard errors, ours by batch means", beside(list(TOTALS)[:4], columns), 0)

    found = [np.corrcoef(totals.T)[0, 1], *(ours[:2, 4:].sum(axis=0) / ours[2, 4:] - 1)]
    rows = ["correlation", "benefit at 75 %", "benefit at 95 %"]
    figures = beside(rows, {"": ([RESERVE_CORRELATION, *DIVERSIFICATION], found)})
    yield Table(f"Section 6.3: diversification, over the total's margin{TUNED}", figures, 2)

    quantiles = fit.tables["quantiles"].set_index(["triangle", "level"]).controlled.unstack()
    columns = _by_line(theirs[:, 2:4], quantiles.loc[[*PENN.labels, "all lines"], [0.75, 0.95]].values)
    yield Table("Remark 6.2: table 6.8's VaR, ours with control variates", beside(list(TOTALS)[2:4], columns), 0)


def _statistics(totals: np.ndarray) -> np.ndarray:
    mean, at_risk = totals.mean(axis=0), np.quantile(totals, [0.75, 0.95], axis=0)
    return np.column_stack([mean, totals.std(axis=0), *at_risk, *(at_risk - mean)])


def _by_line(theirs: np.ndarray | list, ours: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    return dict(zip(LINES, zip(theirs, ours, strict=True), strict=False))
