"""De Alba: the three-parameter log-normal model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.papers.table import Table, beside

PARAMETERS = {
    "δ": [182.0, 50.0, 102.5, 176.6, 302.3],
    "μ": [10.53, 0.046, 10.44, 10.53, 10.62],
    "σ²": [0.0167, 0.0091, 0.0068, 0.0145, 0.0397],
}
# For origins 2 to 9, and then the total.
CHAIN_LADDER = [-0.860, -0.912, -6.601, -6.024, -8.715, -8.817, 9.513, 3041.181, 3018.766]
MEANS = [0.3587, 9.383, 1.187, 22.20, -27.65, 7.945, 49.17, 2835.0, 2897.0]
SDS = [32.22, 44.54, 52.91, 63.51, 69.47, 79.73, 94.72, 468.8, 545.3]


def tables() -> Iterator[Table]:
    triangle = slr.datasets.paper("negative_increments_9x9")
    fit = slr.fit(triangle, slr.LogNormal(preset="paper"), draws=10_000)
    draws = np.stack([fit.posterior["delta"], fit.posterior["mu"], fit.posterior["sigma"] ** 2]).reshape(3, -1)
    found = [draws.mean(axis=1, dtype=float), draws.std(axis=1), *np.quantile(draws, [0.025, 0.5, 0.975], axis=1)]
    pairs = zip(np.transpose(list(PARAMETERS.values())), found, strict=True)
    columns = dict(zip(["mean", "sd", "2.5 %", "median", "97.5 %"], pairs, strict=True))
    yield Table("Parameters", beside(list(PARAMETERS), columns), 4)

    ours, mack = (pd.concat([own.summary("origin")[1:], own.summary()]) for own in (fit, slr.fit(triangle, slr.Mack())))
    columns = {"chain ladder": (CHAIN_LADDER, mack["mean"]), "mean": (MEANS, ours["mean"]), "sd": (SDS, ours["sd"])}
    yield Table("Reserves", beside([*range(2, 10), "total"], columns), 1)
