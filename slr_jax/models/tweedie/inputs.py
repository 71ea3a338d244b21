"""The cells and arrays that the sampler takes."""

from operator import attrgetter
from typing import Any, Literal

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, Rows, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods, valuation_label
from slr_jax.models.tweedie import priors
from slr_jax.models.tweedie.lines import Lines
from slr_jax.models.tweedie.power import Profiles
from slr_kernels.tweedie.data import EXCESS, Insurer, Layout, Parameters, Place, Prior, indices
from slr_kernels.tweedie_family.expansion import expandable, expansion_at

Shock = Literal["constant", "development", "origin", "calendar", "none"]
_VECTOR_WIDTH = 8


def shock_groups(periods: Periods, shock: Shock) -> tuple[Rows, list[int] | list[str]]:
    """Each (origin, development) cell's factor on δ, and the factors' labels, of which a constant δ has none."""
    origins, developments = np.meshgrid(*map(np.arange, periods.cell_ends.shape), indexing="ij")
    ends, calendar = np.unique(periods.cell_ends, return_inverse=True)
    groups: dict[str, tuple[Rows, list[int] | list[str]]] = {
        "origin": (origins, periods.origin_labels),
        "development": (developments, periods.development_labels),
        "calendar": (calendar.reshape(origins.shape), [valuation_label(int(end)) for end in ends]),
    }
    return groups.get(shock, (0 * origins, []))


def layout_of(triangles: Triangles, shock: Shock) -> Layout:
    """The past cells are padded to whole CPU vectors with repeats of the first, which count as unknown."""
    groups, labels = shock_groups(triangles.periods, shock)

    def places(cells: Mask) -> tuple[Place, ...]:
        return tuple(Place(i, j, int(groups[i, j])) for i, j in np.argwhere(cells.any(axis=0)).tolist())

    past = places(past_cells(triangles))
    padded = past + past[:1] * (-len(past) % _VECTOR_WIDTH)
    return Layout(groups.shape[0], groups.shape[1], len(labels), padded, places(triangles.future))


def insurer_data(
    layout: Layout, lines: Lines, profiles: Profiles, rows: Rows, power: float, chosen: priors.Choices, precision: str
) -> Insurer:
    insurer_lines, width = lines.at(rows), chosen.prior_width
    shift = insurer_lines.least_shift[:, None] * (power != 0)
    origin, development = map(np.stack, zip(*(profiles.effects(row, power) for row in rows), strict=True))
    start = priors.starting_point(layout, insurer_lines, (origin, development), profiles.freedom[rows], power)
    line_prior, shock_prior = weak = priors.weak_priors(layout, insurer_lines, shift, power, chosen)
    if width is not None:
        line_prior, shock_prior, start = priors.flat_priors(
            layout, weak, start, insurer_lines, width, chosen.shock_centre
        )
    unused = np.zeros(start.line_logs.shape, bool)
    unused[EXCESS] = shift == 0
    past, future = indices(layout.past)[:2], indices(layout.future)[:2]
    padding = (past == past[:, :1]).all(axis=0) & (np.arange(past.shape[1]) > 0)
    # A lone line's ν is its mean already, and at p = 0 two values of ν give each mean. One payment hardly pins a mean,
    # so holding it would only push ν against a flat prior's bounds.
    by_mean = (len(rows) > 1 and power != 0) & (((insurer_lines.lifted > 0).sum(axis=1) > 1) | (width is None))
    arrays: dict[str, Any] = {
        "ratios": insurer_lines.ratios[:, *past],
        "known": insurer_lines.known[:, *past] & ~padding,
        "exposure": insurer_lines.exposure[:, future[0]] * insurer_lines.reserved[:, *future],
        "least_shift": shift,
        "power": np.float64(power),
        "expansion": expansion_at(power, precision) if expandable(power) else None,
        "line_prior": priors.flat_where(unused, start.line_logs, 0, line_prior),
        "shock_prior": shock_prior,
        "pooled": (insurer_lines.known | insurer_lines.reserved).any(axis=2) & (width is None),
        "by_mean": by_mean,
        "column_means": priors.column_means(insurer_lines.ratios, insurer_lines),
        "typical_size": np.where(power == 0, np.inf, priors.typical_sizes(layout, insurer_lines, start, power)),
        "start": start,
    }
    return Insurer(**arrays)


def padded(data: Insurer, lines: int) -> Insurer:
    """With copies of its first line up to so many, which know no cell and never move."""
    present = np.arange(lines) < len(data.known)

    def extended(name: str, filling: float | None = None) -> Amounts:
        values = np.asarray(attrgetter(name)(data))[np.arange(lines) * present]
        if filling is not None:
            values[~present] = filling
        return values

    fillings = dict.fromkeys(("known", "exposure", "least_shift", "pooled", "by_mean"), 0.0) | {"typical_size": np.inf}
    arrays = {name: extended(name, fillings.get(name)) for name in (*fillings, "ratios", "column_means")}
    start, prior = extended("start.line_logs"), Prior._make(extended(f"line_prior.{name}") for name in Prior._fields)
    others = {
        "line_prior": priors.flat_where(~present[:, None], start, 0, prior),
        "start": Parameters._make((start, data.start.shock_logs)),
        "present": present,
    }
    return Insurer._make((data._asdict() | arrays | others).values())
