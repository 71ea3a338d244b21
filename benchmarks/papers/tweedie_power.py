"""The Tweedie paper's estimates of the power, SLR's, and the difference of method that parts them.

SLR refits the GLM at every power, as a profile likelihood does. The paper's figures are those of a likelihood whose
means are held at one GLM's, with Pearson's dispersion. It does not say at which power: `held` is chosen to match.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import slr_jax as slr
from slr_jax.models.tweedie.lines import lines_of
from slr_jax.models.tweedie.power import profile

POWERS, JUMPS = np.arange(105, 176) / 100, np.arange(1, 400)


class Case(NamedTuple):
    data: str
    lines: list[int]
    published: tuple[float, float, float]
    """The estimate and its 95 % interval."""
    held: float

    @property
    def triangles(self) -> slr.Triangles:
        whole = slr.datasets.paper(self.data)
        return whole.select([whole.labels[line] for line in self.lines])


CASES = {
    "simulated set 1": Case("tweedie_sim1", [0, 1], (1.36, 1.21, 1.56), 1.0),
    "simulated set 2": Case("tweedie_sim2", [0, 1], (1.24, 1.14, 1.37), 1.32),
    "personal": Case("penn", [0], (1.15, 1.07, 1.40), 1.1),
    "commercial": Case("penn", [1], (1.39, 1.24, 1.63), 1.5),
    "both": Case("penn", [0, 1], (1.32, 1.21, 1.47), 1.32),
}


def ours(case: Case) -> tuple[float, ...]:
    """As `preset=paper` finds it."""
    return profile(lines_of(case.triangles), [np.arange(len(case.lines))], common_dispersion=True).by_insurer[0]


def recomputed(case: Case, held: float | None = None) -> tuple[float, ...]:
    """With none of SLR's code: by its method, or with the means `held` at those of this power."""
    triangles = case.triangles
    line, origin, development = cells = np.nonzero(triangles.known_incremental)
    y = triangles.incremental[cells] / np.nan_to_num(triangles.premium, nan=1)[line, origin]
    effects = np.eye(10 * len(triangles))
    design = np.hstack(
        [effects[10 * line + origin], effects[10 * line + development][:, np.arange(len(effects)) % 10 > 0]]
    )
    freedom, curve = len(y) - design.shape[1], []
    mean = _glm(y, design, held or POWERS[0], y + 0.001)
    for p in POWERS:
        if held is None:
            mean = _glm(y, design, p, mean)
            squares = 2 * (
                y ** (2 - p) / ((1 - p) * (2 - p)) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p)
            )
        else:
            squares = (y - mean) ** 2 / mean**p
        curve.append(_log_likelihood(y, mean, squares.sum() / freedom, p))
    plausible = POWERS[np.array(curve) > max(curve) - special.chdtri(1, 0.05) / 2]
    return POWERS[np.argmax(curve)], plausible[0], plausible[-1]


def comparison() -> pd.DataFrame:
    rows = {
        name: [*case.published, *ours(case), *recomputed(case, case.held), case.held] for name, case in CASES.items()
    }
    columns = [(whose, figure) for whose in ("paper", "SLR", "means held") for figure in ("estimate", "low", "high")]
    return pd.DataFrame(rows.values(), list(rows), pd.MultiIndex.from_tuples([*columns, ("means held", "at")]))


def _glm(y: np.ndarray, design: np.ndarray, p: float, mean: np.ndarray) -> np.ndarray:
    """Fisher scoring from these means."""
    for _ in range(12):
        weighted = design.T * mean ** (2 - p)
        mean = np.exp(design @ np.linalg.solve(weighted @ design, weighted @ (np.log(mean) + y / mean - 1)))
    return mean


def _log_likelihood(y: np.ndarray, mean: np.ndarray, dispersion: float, p: float) -> float:
    """Of Poisson sums of gammas."""
    rate, shapes = mean ** (2 - p) / (dispersion * (2 - p)), JUMPS * (2 - p) / (p - 1)
    x, paid = y / (dispersion * (p - 1) * mean ** (p - 1)), y > 0
    terms = np.outer(np.log(rate[paid]), JUMPS) + np.outer(np.log(x[paid]), shapes)
    sums = special.logsumexp(terms - special.gammaln(JUMPS + 1) - special.gammaln(shapes), axis=1)
    return (sums - np.log(y[paid])).sum() - (rate + x).sum()
