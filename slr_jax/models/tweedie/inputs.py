"""The arrays that the sampler takes for one insurer."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.models.tweedie import priors
from slr_jax.models.tweedie.lines import Lines, Rows
from slr_jax.models.tweedie.power import Profiles
from slr_jax.triangles.container import Amounts, Triangles, future_cells, past_cells
from slr_jax.triangles.periods import valuation_label
from slr_kernels.tweedie.model import Insurer, Layout, Places

Shock = Literal["constant", "development", "origin", "calendar", "none"]
_VECTOR_WIDTH = 8


class Grid(NamedTuple):
    """The cells that insurers of one extent share."""

    shape: tuple[int, int]
    past: Places
    """Padded with repeats to whole CPU vectors."""
    past_count: int
    future: Places
    groups: NDArray[np.int32]
    """(origin, development): each cell's factor on δ."""
    group_labels: list[int] | list[str]
    """Empty where δ does not vary."""


def grid_of(triangles: Triangles, shock: Shock) -> Grid:
    periods = triangles.periods
    origins, developments = np.indices(periods.cell_ends.shape)
    ends, calendar = np.unique(periods.cell_ends, return_inverse=True)
    groups, labels = {
        "origin": (origins, periods.origin_labels),
        "development": (developments, periods.development_labels),
        "calendar": (calendar.reshape(origins.shape), [valuation_label(int(end)) for end in ends]),
    }.get(shock, (0 * origins, []))

    def places(cells: tuple[NDArray[np.intp], ...], count: int) -> Places:
        return Places(*(np.resize(index, count).astype(np.int32) for index in (*cells, groups[cells])))

    past, future = np.nonzero(past_cells(triangles).any(axis=0)), future_cells(triangles)
    padded = -(-len(past[0]) // _VECTOR_WIDTH) * _VECTOR_WIDTH
    return Grid(origins.shape, places(past, padded), len(past[0]), places(future, len(future[0])), groups, labels)


def insurer_data(
    grid: Grid,
    layout: Layout,
    lines: Lines,
    profiles: Profiles,
    rows: Rows,
    power: float,
    table: Amounts,
    width: float | None,
) -> Insurer:
    own = lines.at(rows)
    shift = own.least_shift * (power != 0)
    origin, development = map(np.stack, zip(*(profiles.effects(row, power) for row in rows), strict=True))
    start = priors.starting_point(layout, own, (origin, development), profiles.freedom[rows], power)
    prior = priors.weak_prior(layout, own, shift, power)
    if width is not None:
        prior, start = priors.flat_prior(layout, prior, start, own, width)
    unused = np.zeros(layout.size, bool)
    layout.unpack(unused).excess[shift == 0] = True
    layout.unpack(unused).shock[:] = layout.lines == 1
    past, future = grid.past[:2], grid.future[:2]
    return Insurer(
        ratios=own.ratios[:, *past],
        known=own.known[:, *past] & (np.arange(len(past[0])) < grid.past_count),
        past=grid.past,
        future=grid.future,
        exposure=own.exposure[:, future[0]] * own.reserved[:, *future],
        least_shift=shift,
        column_means=priors.column_means(own.ratios, own),
        power=np.float64(power),
        table=table,
        prior=priors.fixed_where(prior, unused, start),
        start=start,
    )
