"""Priors and starting points, in the unit of each line."""

from typing import Any, NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.models.tweedie.lines import TYPICAL_SHIFT, Lines
from slr_jax.results.forecast import Floats
from slr_jax.results.remarks import Remark, Remarks
from slr_kernels.tweedie.data import DISPERSION, EXCESS, Layout, Parameters, Prior

PAPER_SHOCK = 0.4
"""The middle, on the log scale, of the interval for δ that the paper reports."""
_END = 0.1
"""The part of a flat prior that is an end. It binds if it holds over half as much of the posterior as of the prior."""
_FAINTEST = 1e-4
_LARGEST_LATTICE_SHOCK = 40
BOUNDS = {"development": (-60, 12), "dispersion": (-18, 8), "shift": (-8, 4), "shock": (-12, 9)}
"""Where the normal priors are cut, so that a cell's sizes stay within floating point."""
BINDING = Remark(
    "binding_prior",
    "delta's prior of {low:.2g} to {high:.3g}{source} binds at its {ends} end, so the sds depend on it: compare a "
    "larger prior_width, or the default priors",
)


class Choices(NamedTuple):
    """The model's options of these names."""

    development_prior: tuple[float, float]
    dispersion_prior: tuple[float, float]
    shift_prior: tuple[float, float]
    shock_prior: tuple[float, float]
    factor_sd: float
    pattern: tuple[float, ...] | None
    prior_width: float | None
    shock_centre: float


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
    line_logs, shared = start = layout.zeros(len(origin))
    line_logs[layout.origin] = np.where(paying, np.log(origin / level), 0.0)
    line_logs[layout.development] = np.log(np.maximum(development * level - lift, _FAINTEST))
    line_logs[DISPERSION] = np.log(np.where(freedom > 0, np.clip(pearson, 1e-7, 30), 1.0))[:, None]
    line_logs[EXCESS] = np.log(TYPICAL_SHIFT - 1)
    shared[0] = np.log(PAPER_SHOCK)
    return start


def weak_priors(layout: Layout, lines: Lines, shift: Amounts, power: float, chosen: Choices) -> tuple[Prior, Prior]:
    """Normal on the log scale: for the lines' rows, and for δ and its factors."""
    line_constants, shared = (np.zeros((4, *part.shape)) for part in layout.zeros(len(shift)))
    least_shock, largest_shock = BOUNDS["shock"]
    stated, (offset, column_sd) = chosen.pattern, chosen.development_prior
    pattern = _decay(lines) if stated is None else np.array(stated[: layout.developments]) / lines.unit[:, None]
    rows: list[tuple[Amounts, Any, float, float, float]] = [
        (line_constants[layout.origin], 0, 1, -12, 12),
        (
            line_constants[layout.development],
            np.log(pattern + TYPICAL_SHIFT * shift) + offset,
            column_sd,
            *BOUNDS["development"],
        ),
        (line_constants[DISPERSION], *chosen.dispersion_prior, *BOUNDS["dispersion"]),
        (line_constants[EXCESS], *chosen.shift_prior, *BOUNDS["shift"]),
        (
            shared[:, :1],
            *chosen.shock_prior,
            least_shock,
            np.log(_LARGEST_LATTICE_SHOCK) if power == 1 else largest_shock,
        ),
        (shared[:, 1:], 0, chosen.factor_sd, -5, 5),
    ]
    for part, centre, sd, low, high in rows:
        part[0], part[1], part[2], part[3] = centre, sd**-2, low, high
    return Prior(*line_constants), Prior(*shared)


def flat_priors(
    layout: Layout, weak: tuple[Prior, Prior], start: Parameters, lines: Lines, width: float, shock_centre: float
) -> tuple[Prior, Prior, Parameters]:
    """The paper's: η₁ = 1, and the logarithms uniform within `width` of the GLM's. Also the start, with that η₁."""
    (line_logs, shared), paying = map(np.array, start), (lines.lifted > 0).any(axis=2)
    shared[0] = np.log(shock_centre)
    first = np.arange(len(line_logs)), paying.argmax(axis=1)
    level = line_logs[first][:, None]
    line_logs[layout.origin] += np.where(lines.known.any(axis=2) & ~paying, np.log(_FAINTEST), 0) - level
    line_logs[layout.development] += level
    own_flat, shared_flat = (np.zeros(part.shape, bool) for part in start)
    own_flat[:, :-1] = shared_flat[0] = True
    widths = np.full(line_logs.shape, width)
    widths[first] = 0
    priors = flat_where(own_flat, line_logs, widths, weak[0]), flat_where(shared_flat, shared, 2 * width, weak[1])
    return *priors, Parameters._make((line_logs, shared))


def flat_where(chosen: Mask, centre: Any, width: Any, prior: Prior) -> Prior:
    """The prior with the chosen parameters uniform about a centre. A width of zero fixes them."""
    flat = centre, 0.0, centre - width, centre + width
    return Prior(*(np.where(chosen, new, old) for new, old in zip(flat, prior, strict=True)))  # type: ignore[arg-type]


def binding_remarks(delta: Floats, centre: float, width: float | None) -> Remarks:
    """For a line's draws of δ under a flat prior, a warning if the posterior has not died away at an end of it."""
    if width is None:
        return ()
    place = np.log(delta / centre) / (2 * width)
    shares = {"lower": (place < 2 * _END - 1).mean(), "upper": (place > 1 - 2 * _END).mean()}
    ends = [end for end, share in shares.items() if share > _END / 2]
    if not ends:
        return ()
    low, high = centre * np.exp([-2 * width, 2 * width])
    source = ", centred on the paper's own result," if centre == PAPER_SHOCK else ""
    return (BINDING.with_figures(low=low, high=high, source=source, ends=" and ".join(ends)),)


def column_means(ratios: Amounts, lines: Lines) -> Amounts:
    return ratios.sum(axis=1) / np.maximum(lines.known.sum(axis=1), 1)


def typical_sizes(layout: Layout, lines: Lines, start: Parameters, power: float) -> Amounts:
    """μ^(2−p)/γ at the geometric mean of the cells that hold a payment."""
    line_logs = np.asarray(start.line_logs)
    log_means = line_logs[layout.origin][:, :, None] + line_logs[layout.development][:, None, :]
    return np.exp((2 - power) * log_means.mean(axis=(1, 2), where=lines.lifted > 0)[:, None] - line_logs[DISPERSION])


def _decay(lines: Lines) -> Amounts:
    """The geometric pattern with a line's own total and mean delay, so that an empty late column stays small."""
    sizes = column_means(np.abs(lines.ratios), lines)
    steps, total = np.arange(sizes.shape[1]), sizes.sum(axis=1, keepdims=True)
    delay = np.maximum((sizes * steps).sum(axis=1, keepdims=True) / total, 0.5)
    return total / (1 + delay) * (delay / (1 + delay)) ** steps
