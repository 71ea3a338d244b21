"""Priors and starting points, in the unit of each line."""

from typing import Any

import numpy as np

from slr_jax.models.tweedie.lines import TYPICAL_SHIFT, Lines
from slr_jax.triangles.container import Amounts, Mask
from slr_kernels.tweedie.model import DISPERSION, EXCESS, Layout, Parameters, Prior

PAPER_SHOCK = 0.4
"""The middle, on the log scale, of the interval for δ that the paper reports."""
_FAINTEST = 1e-4
_LARGEST_LATTICE_SHOCK = 40


def starting_point(
    layout: Layout, lines: Lines, effects: tuple[Amounts, Amounts], freedom: Amounts, power: float
) -> Parameters:
    """Each line's own GLM with Pearson's dispersion. An origin that paid nothing starts as a typical one."""
    origin, development = effects
    paying = (lines.lifted > 0).any(axis=2)
    level = np.exp(np.log(origin).mean(axis=1, keepdims=True, where=paying))
    # The GLM was fitted to lifted ratios, and at p = 0 the model has no shift.
    lift = TYPICAL_SHIFT * lines.least_shift[:, None] * (power == 0)
    mean = origin[:, :, None] * development[:, None, :]
    fitted = np.maximum(mean - lift[:, :, None], _FAINTEST)
    pearson = ((lines.lifted - mean) ** 2 / fitted**power).sum(axis=(1, 2), where=lines.known) / np.maximum(freedom, 1)
    own, shared = start = layout.zeros(len(origin))
    own[layout.origin] = np.where(paying, np.log(origin / level), 0.0)
    own[layout.development] = np.log(np.maximum(development * level - lift, _FAINTEST))
    own[DISPERSION] = np.log(np.where(freedom > 0, np.clip(pearson, 1e-7, 30), 1.0))[:, None]
    own[EXCESS] = np.log(TYPICAL_SHIFT - 1)
    shared[0] = np.log(PAPER_SHOCK)
    return start


def weak_priors(layout: Layout, lines: Lines, shift: Amounts, power: float) -> tuple[Prior, Prior]:
    """Normal on the log scale: for the lines' rows, and for δ and its factors."""
    own, shared = (np.zeros((4, *part.shape)) for part in layout.zeros(len(shift)))
    largest_shock = np.log(_LARGEST_LATTICE_SHOCK) if power == 1 else 9
    rows: list[tuple[Amounts, Any, float, float, float]] = [
        (own[layout.origin], 0, 1, -12, 12),
        (own[layout.development], np.log(_decay(lines) + TYPICAL_SHIFT * shift) - 1, 2, -60, 12),
        (own[DISPERSION], -2, 3, -18, 8),
        (own[EXCESS], -0.5, 1, -8, 4),
        (shared[:, :1], np.log(0.5), 2.5, -12, largest_shock),
        (shared[:, 1:], 0, 1, -5, 5),
    ]
    for part, centre, sd, low, high in rows:
        part[0], part[1], part[2], part[3] = centre, sd**-2, low, high
    return Prior(*own), Prior(*shared)


def flat_priors(
    layout: Layout, weak: tuple[Prior, Prior], start: Parameters, lines: Lines, width: float
) -> tuple[Prior, Prior, Parameters]:
    """The paper's: η₁ = 1, and the logarithms uniform within `width` of the GLM's. Also the start, with that η₁."""
    own, paying = np.array(start.own), (lines.lifted > 0).any(axis=2)
    first = np.arange(len(own)), paying.argmax(axis=1)
    level = own[first][:, None]
    own[layout.origin] += np.where(lines.known.any(axis=2) & ~paying, np.log(_FAINTEST), 0) - level
    own[layout.development] += level
    own_flat, shared_flat = (np.zeros(part.shape, bool) for part in start)
    own_flat[:, :-1] = shared_flat[0] = True
    widths = np.full(own.shape, width)
    widths[first] = 0
    priors = flat_where(own_flat, own, widths, weak[0]), flat_where(shared_flat, start.shared, 2 * width, weak[1])
    return *priors, start._replace(own=own)  # type: ignore[arg-type]


def flat_where(chosen: Mask, centre: Any, width: Any, prior: Prior) -> Prior:
    """The prior with the chosen parameters uniform about a centre. A width of zero fixes them."""
    flat = centre, 0.0, centre - width, centre + width
    return Prior(*(np.where(chosen, new, old) for new, old in zip(flat, prior, strict=True)))  # type: ignore[arg-type]


def column_means(ratios: Amounts, lines: Lines) -> Amounts:
    return ratios.sum(axis=1) / np.maximum(lines.known.sum(axis=1), 1)


def typical_sizes(layout: Layout, lines: Lines, start: Parameters, power: float) -> Amounts:
    """μ^(2−p)/γ at the geometric mean of the cells that hold a payment."""
    own = np.asarray(start.own)
    log_means = own[layout.origin][:, :, None] + own[layout.development][:, None, :]
    return np.exp((2 - power) * log_means.mean(axis=(1, 2), where=lines.lifted > 0)[:, None] - own[DISPERSION])


def _decay(lines: Lines) -> Amounts:
    """The geometric pattern with a line's own total and mean delay, so that an empty late column stays small."""
    sizes = column_means(np.abs(lines.ratios), lines)
    steps, total = np.arange(sizes.shape[1]), sizes.sum(axis=1, keepdims=True)
    delay = np.maximum((sizes * steps).sum(axis=1, keepdims=True) / total, 0.5)
    return total / (1 + delay) * (delay / (1 + delay)) ** steps
