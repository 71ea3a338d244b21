"""Priors and starting points, in the unit of each line."""

import numpy as np

from slr_jax.models.tweedie.lines import TYPICAL_SHIFT, Lines
from slr_jax.triangles.container import Amounts
from slr_kernels.tweedie.model import Layout, Parameters, Prior

PAPER_SHOCK = 0.4
"""The middle, on the log scale, of the interval for δ that the paper reports."""
_FAINTEST = 1e-4
_LARGEST_LATTICE_SHOCK = 40


def starting_point(
    layout: Layout, lines: Lines, effects: tuple[Amounts, Amounts], freedom: Amounts, power: float
) -> Amounts:
    """Each line's own GLM with Pearson's dispersion. An origin that paid nothing starts as a typical one."""
    origin, development = effects
    paying = origin > _FAINTEST * origin.max(axis=1, keepdims=True)
    level = np.exp(np.log(origin).mean(axis=1, keepdims=True, where=paying))
    # The GLM was fitted to lifted ratios, and at p = 0 the model has no shift.
    lift = TYPICAL_SHIFT * lines.least_shift[:, None] * (power == 0)
    mean = origin[:, :, None] * development[:, None, :]
    fitted = np.maximum(mean - lift[:, :, None], _FAINTEST)
    pearson = ((lines.lifted - mean) ** 2 / fitted**power).sum(axis=(1, 2), where=lines.known) / np.maximum(freedom, 1)
    vector = np.zeros(layout.size)
    start = layout.unpack(vector)
    start.origin[:] = np.where(paying, np.log(origin / level), 0.0)
    start.development[:] = np.log(np.maximum(development * level - lift, _FAINTEST))
    start.dispersion[:, 0] = np.log(np.where(freedom > 0, np.clip(pearson, 1e-7, 30), 1.0))
    start.excess[:] = np.log(TYPICAL_SHIFT - 1)
    start.shock[:] = np.log(PAPER_SHOCK)
    return vector


def weak_prior(layout: Layout, lines: Lines, shift: Amounts, power: float) -> Prior:
    """Normal on the log scale, with origins that share a learned spread about their premiums."""
    prior = Prior(*np.zeros((4, layout.size)), np.zeros(layout.size, bool))
    seen = lines.known.any(axis=2)
    layout.unpack(prior.learned).origin[:] = seen | lines.reserved.any(axis=2)
    rows = {
        "origin": (0, 1, -12, 12),
        "development": (np.log(_decay(lines) + TYPICAL_SHIFT * shift[:, None]) - 1, 2, -60, 12),
        "dispersion": (-2, 3, -18, 8),
        "excess": (-0.5, 1, -8, 4),
        "shock": (np.log(0.5), 2.5, -12, np.log(_LARGEST_LATTICE_SHOCK) if power == 1 else 9),
        "group": (0, 1, -5, 5),
    }
    for name, (centre, sd, low, high) in rows.items():
        for vector, value in zip(prior, (centre, sd**-2.0, low, high), strict=False):
            getattr(layout.unpack(vector), name)[:] = value
    return prior


def flat_prior(layout: Layout, weak: Prior, start: Amounts, lines: Lines, width: float) -> tuple[Prior, Amounts]:
    """The paper's: η₁ = 1, and the logarithms uniform within `width` of the GLM's. Also the start, with that η₁."""
    centre = start.copy()
    own, first = layout.unpack(centre), (lines.lifted > 0).any(axis=2).argmax(axis=1)
    level = own.origin[np.arange(layout.lines), first, None]
    own.origin[:] -= level + np.where(lines.known.any(axis=2) & ~(lines.lifted > 0).any(axis=2), -np.log(_FAINTEST), 0)
    own.development[:] += level
    widths = np.zeros(layout.size)
    for part, multiple in zip(layout.unpack(widths), Parameters(1, 1, 1, 0, 2, 0), strict=True):  # type: ignore[arg-type]
        part[:] = multiple * width
    flat = widths > 0
    layout.unpack(widths).origin[np.arange(layout.lines), first] = 0
    low, high = np.where(flat, centre - widths, weak.low), np.where(flat, centre + widths, weak.high)
    return Prior(weak.centre, np.where(flat, 0.0, weak.precision), low, high, np.zeros_like(weak.learned)), centre


def fixed_where(prior: Prior, fixed: Amounts, start: Amounts) -> Prior:
    return prior._replace(low=np.where(fixed, start, prior.low), high=np.where(fixed, start, prior.high))


def column_means(ratios: Amounts, lines: Lines) -> Amounts:
    return ratios.sum(axis=1) / np.maximum(lines.known.sum(axis=1), 1)


def _decay(lines: Lines) -> Amounts:
    """The geometric pattern with a line's own total and mean delay, so that an empty late column stays small."""
    sizes = column_means(np.abs(lines.ratios), lines)
    steps, total = np.arange(sizes.shape[1]), sizes.sum(axis=1, keepdims=True)
    delay = np.maximum((sizes * steps).sum(axis=1, keepdims=True) / total, 0.5)
    return total / (1 + delay) * (delay / (1 + delay)) ** steps
