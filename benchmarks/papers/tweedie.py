"""Avanzi, Taylor, Vu and Wong: the multivariate Tweedie model."""

from collections.abc import Iterator

import numpy as np

import slr_jax as slr
from benchmarks.papers.table import DRAWS, Table, beside

PENN = slr.datasets.paper("penn")
MODEL = slr.Tweedie(preset="paper", power=1.32)
LINES = ["personal", "commercial", "total"]
POWERS = {"estimate": [1.15, 1.39, 1.32], "low": [1.07, 1.24, 1.21], "high": [1.40, 1.63, 1.47]}
CORRELATIONS = {"pearson": (0.3879, 0.0034), "spearman": (0.3752, 0.0050), "kendall": (0.2538, 0.0062)}
ETA = [
    [1.0203, 0.9316, 1.0220, 1.0479, 1.1024, 1.0089, 1.0028, 1.2071, 1.1863],
    [1.1468, 1.1306, 0.8999, 1.0157, 1.1413, 1.3633, 1.4040, 1.5176, 1.5957],
]
NU = [
    [0.2334, 0.2369, 0.1343, 0.0779, 0.0405, 0.0186, 0.0066, 0.0043, 0.0039, 0.0005],
    [0.1311, 0.1680, 0.1153, 0.0922, 0.0593, 0.0232, 0.0176, 0.0065, 0.0027, 0.0001],
]
GAMMA, DELTA = [0.0058, 0.0076], 0.8127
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


def tables() -> Iterator[Table]:
    fit = slr.fit(PENN, MODEL, draws=7500)
    powers = fit.tables["power"].set_index("triangle").loc[[*PENN.labels, "all lines"]]
    columns = {name: (published, powers[name]) for name, published in POWERS.items()}
    yield Table("Table 6.3: the power and its 95 % interval", beside(LINES, columns), 2)

    found, published = fit.tables["dependence"].iloc[0], np.transpose(list(CORRELATIONS.values()))
    columns = {
        "coefficient": (published[0], found[list(CORRELATIONS)]),
        "p-value": (published[1], found[[f"{name}_p" for name in CORRELATIONS]]),
    }
    yield Table("Table 6.4: residual correlations, at the powers of table 6.3", beside(list(CORRELATIONS), columns), 4)

    medians = fit.posterior.median(DRAWS).sel(triangle=list(PENN.labels))
    ours = np.column_stack([medians["eta"][:, 1:], medians["nu"], medians["gamma"], medians["delta"]])
    theirs = np.column_stack([ETA, NU, GAMMA, [DELTA] * 2])
    names = [*(f"η{origin}" for origin in range(2, 11)), *(f"ν{development}" for development in range(10)), "γ", "δ"]
    yield Table("Table 6.5: posterior medians", beside(names, _by_line(theirs, ours)), 4)

    reserves = fit.reserve.values.reshape(-1, *fit.reserve.shape[2:])[..., 1:]
    reserves = np.concatenate([reserves, reserves.sum(axis=1, keepdims=True)], axis=1)
    yield Table("Table 6.7: means by origin", beside(range(2, 11), _by_line(ORIGIN_MEANS, reserves.mean(axis=0))), 0)
    yield Table("Table 6.7: sds by origin", beside(range(2, 11), _by_line(ORIGIN_SDS, reserves.std(axis=0))), 0)

    totals = reserves.sum(axis=2)
    mean, at_risk = totals.mean(axis=0), np.quantile(totals, [0.75, 0.95], axis=0)
    ours = np.column_stack([mean, totals.std(axis=0), *at_risk, *(at_risk - mean)])
    columns = _by_line(np.transpose(list(TOTALS.values())), ours)
    yield Table("Tables 6.8 and 6.9: reserves and risk margins", beside(list(TOTALS), columns), 0)


def _by_line(theirs: np.ndarray | list, ours: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    return dict(zip(LINES, zip(theirs, ours, strict=True), strict=False))
