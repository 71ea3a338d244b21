"""Each line's own GLM, ln μ = ln η_i + ln ν_j, and its likelihood along a grid of powers.

This runs on the host in NumPy, where hundreds of lines take less time than compiling for one would.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_kernels.tweedie_family.density import HALF_LOG_2PI
from slr_kernels.tweedie_family.expansion import Floats, expanded_remainder

_ROUNDS = 40
_LEAST_EFFECT = 1e-30


class Glm(NamedTuple):
    origin: Floats
    """(line, power, origin)."""
    development: Floats
    """(line, power, development)."""
    deviance: Floats
    """(line, power)."""


def fitted_glm(ratios: Floats, known: NDArray[np.bool_], powers: Floats) -> Glm:
    """For (line, origin, development) ratios, none negative. A zero has an infinite deviance at a power above 2."""
    origin, development = _effects(np.where(known, ratios, 0.0), known.astype(float), powers[:, None])
    line, i, j = np.nonzero(known)
    y, deviance = ratios[known], np.empty((len(known), len(powers)))
    positive = np.where(y > 0, y, 1.0)
    for column, p in enumerate(powers):
        # As `family.half_deviance`, which keeps its digits near y = μ.
        log_ratio = np.log(origin[line, column, i] * development[line, column, j] / positive)
        rising, falling = (np.expm1(exponent * log_ratio) / exponent for exponent in (2 - p, 1 - p))
        at_zero = rising + 1 / (2 - p) if p < 2 else np.inf
        halves = np.where(y > 0, positive ** (2 - p) * (rising - falling), at_zero)
        deviance[:, column] = 2 * np.bincount(line, halves, len(known))
    return Glm(origin, development, deviance)


def log_likelihood(ratios: Floats, known: NDArray[np.bool_], powers: Floats, glm: Glm, dispersions: Floats) -> Floats:
    """By (line, power), as are the dispersions. The powers are `expandable`."""
    paying = known & (ratios > 0)
    line, log_y = np.nonzero(paying)[0], np.log(ratios[paying])
    total = -glm.deviance / (2 * dispersions)
    for column, p in enumerate(powers):
        log_index = (2 - p) * log_y - np.log(dispersions[:, column])[line]
        terms = 0.5 * log_index - HALF_LOG_2PI - log_y + expanded_remainder(log_index, p)
        total[:, column] += np.bincount(line, terms, len(known))
    return total


def _effects(ratios: Floats, weight: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """Solve the score equations by turns: η_i = Σ_j y ν^(1−p) / Σ_j ν^(2−p), and likewise ν_j."""

    def solve(other: Floats, ratios: Floats, weight: Floats) -> Floats:
        # An effect whose cells are all zero tends to zero, and says nothing about the others.
        tilt = np.exp((1 - powers) * np.log(other)) * (other > _LEAST_EFFECT)
        return np.fmax(tilt @ ratios / ((tilt * other) @ weight), _LEAST_EFFECT)

    origin = np.ones((len(ratios), len(powers), ratios.shape[1]))
    for _ in range(_ROUNDS):
        development = solve(origin, ratios, weight)
        origin = solve(development, ratios.swapaxes(1, 2), weight.swapaxes(1, 2))
    return origin, development
