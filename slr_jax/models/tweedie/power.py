"""The power by profile likelihood, for each line and for each insurer's lines together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Rows
from slr_jax.engine.host import Result, on_every_core
from slr_jax.engine.lanes import chunks
from slr_jax.models.tweedie.lines import Lines
from slr_kernels.tweedie_family.profile import Glm, fitted_glm, log_likelihood

BELOW_TWO, ABOVE_TWO = np.arange(105, 196) / 100, np.arange(205, 301, 5) / 100
FALLBACK = 1.5
_SAFE, SAFE_WITH_TIES = (1.1, 1.9), (1.2, 1.5)
LEAST_FREEDOM, LEAST_DISPERSION = 3, 1e-8
_HALF_CHI_SQUARE_95 = 1.9207
LINES_AT_ONCE = 128


class Estimate(NamedTuple):
    """The best power on the grid and its 95 % interval, or NaN where the cells are too few to tell."""

    power: float
    low: float
    high: float

    def used(self, tied: bool) -> float:
        """Near 1 the density ripples, and just under 2 it has sharp poles. Only ragged lines point there.

        A shift turns a line's zeros into `tied` positive values. In a joint fit they lock on to the ripples, and above
        1.5 they can meet the poles all at once, which leaves no proper posterior.
        """
        if np.isnan(self.power):
            return FALLBACK
        return self.power if self.power > 2 else float(np.clip(self.power, *(SAFE_WITH_TIES if tied else _SAFE)))


class Profiles(NamedTuple):
    by_line: list[Estimate]
    by_insurer: list[Estimate]
    glm: Glm
    """Each line's fit at each power below 2."""
    freedom: Amounts

    def effects(self, row: int, power: float) -> tuple[Amounts, Amounts]:
        """A line's η and ν at the nearest power below 2."""
        nearest = np.abs(BELOW_TWO - (FALLBACK if np.isnan(power) else power)).argmin()
        return self.glm.origin[row, nearest], self.glm.development[row, nearest]


def profile(lines: Lines, insurers: Sequence[Rows], common_dispersion: bool) -> Profiles:
    """Powers above 2 are tried only where every cell is positive and the profile has not fallen away by then."""
    freedom = residual_freedom(lines)
    glm, line_curves, together = _curves(lines, freedom, insurers, BELOW_TWO, common_dispersion)
    telling = (freedom >= LEAST_FREEDOM) & (np.min(glm.deviance, axis=1) > LEAST_DISPERSION * freedom)
    positive = np.asarray(((lines.ratios > 0) | ~lines.known).all(axis=(1, 2)))

    def rising(rows: Rows) -> bool:
        curves = np.vstack([line_curves[rows[telling[rows]]], together[rows].sum(axis=0, where=telling[rows, None])])
        return bool((curves[:, -1] > curves.max(axis=1) - _HALF_CHI_SQUARE_95).any())

    beyond = np.full((2, len(freedom), len(ABOVE_TWO)), -np.inf)
    for rows in insurers:
        if rising(rows) and (positive & telling)[rows].any():
            alone = [np.arange(len(rows))]
            _, *far = _curves(lines.at(rows), freedom[rows], alone, ABOVE_TWO, common_dispersion)
            beyond[:, rows] = np.where(positive[rows, None], far, -np.inf)
            beyond[1, rows] += 0 if positive[rows].all() else -np.inf
    line_curves, together = np.concatenate([[line_curves, together], beyond], axis=2)
    by_line = [_estimate(line_curves[row : row + 1][telling[row : row + 1]]) for row in range(len(line_curves))]
    return Profiles(by_line, [_estimate(together[rows[telling[rows]]]) for rows in insurers], glm, freedom)


def residual_freedom(lines: Lines) -> Amounts:
    """Known cells less effects, leaving out the origins and developments that are all zero and so fit exactly."""
    paying = lines.lifted > 0
    origins, developments = paying.any(axis=2, keepdims=True), paying.any(axis=1, keepdims=True)
    cells = (lines.known & origins & developments).sum(axis=(1, 2))
    return np.maximum(cells - origins.sum(axis=(1, 2)) - developments.sum(axis=(1, 2)) + 1.0, 0.0)


@np.errstate(all="ignore")
def _curves(
    lines: Lines, freedom: Amounts, insurers: Sequence[Rows], powers: Amounts, common_dispersion: bool
) -> tuple[Glm, Amounts, Amounts]:
    """The GLMs, each line's own profile, and its share of its insurer's. An empty origin gives 0/0."""
    lifted, shares = lines.lifted, chunks(np.arange(len(freedom)), LINES_AT_ONCE)

    def on_shares(work: Callable[[Rows], Result]) -> list[Result]:
        return on_every_core(np.errstate(all="ignore")(work), shares)

    glms = on_shares(lambda rows: fitted_glm(lifted[rows], lines.known[rows], powers))
    glm = Glm._make(map(np.concatenate, zip(*glms, strict=True)))

    def curves_at(dispersions: Amounts) -> Amounts:
        def of_share(rows: Rows) -> Amounts:
            fitted, held = Glm._make(part[rows] for part in glm), np.maximum(dispersions[rows], LEAST_DISPERSION)
            return log_likelihood(lifted[rows], lines.known[rows], powers, fitted, held)

        return np.concatenate(on_shares(of_share))

    by_line = curves_at(glm.deviance / np.maximum(freedom, 1)[:, None])
    if not common_dispersion:
        return glm, by_line, by_line
    # A dispersion is common in loss ratios, and each line's unit differs from those.
    rescaling = lines.unit[:, None] ** (2 - powers)
    common = np.empty_like(by_line)
    for rows in insurers:
        common[rows] = (glm.deviance[rows] * rescaling[rows]).sum(axis=0) / max(freedom[rows].sum(), 1)
    return glm, by_line, curves_at(common / rescaling)


def _estimate(curves: Amounts) -> Estimate:
    if not len(curves):
        return Estimate(np.nan, np.nan, np.nan)
    curve, powers = np.nan_to_num(curves.sum(axis=0), nan=-np.inf), np.concatenate([BELOW_TWO, ABOVE_TWO])
    plausible = powers[curve >= curve.max() - _HALF_CHI_SQUARE_95]
    return Estimate(float(powers[curve.argmax()]), float(plausible[0]), float(plausible[-1]))
