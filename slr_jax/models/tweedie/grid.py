"""A batch's cohorts laid on its one grid, with a row for each triangle and for each insurer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slr_jax.models.tweedie.cohorts import Cohort
from slr_jax.models.tweedie.inputs import Shock, layout_of, shock_groups
from slr_jax.models.tweedie.lines import Rows, insurers_of
from slr_jax.triangles.container import Triangles
from slr_kernels.tweedie.model import Prior


class Placed(NamedTuple):
    cohort: Cohort
    insurers: Rows
    own: tuple[Rows, Rows]
    """The index of its (insurer, line, own) parameters among the grid's."""
    shared: tuple[Rows, Rows]


class Grid:
    """A parameter that no cohort has, such as a lone line's δ, is fixed at zero."""

    def __init__(self, triangles: Triangles, shock: Shock, cohorts: Sequence[Cohort]) -> None:
        self.layout = layout = layout_of(triangles, shock)
        self.groups, self.group_labels = shock_groups(triangles.periods, shock)
        count, insurers = len(triangles), insurers_of(triangles, shock != "none")
        self.insurer, self.first_line = np.empty(count, np.intp), np.array([rows[0] for rows in insurers])
        for number, rows in enumerate(insurers):
            self.insurer[rows] = number
        self.shocked = np.bincount(self.insurer)[self.insurer] > 1

        shapes = (count, layout.origins + layout.developments + 2), (len(insurers), 1 + layout.groups)
        self.priors = tuple(Prior._make(np.zeros((4, *shape))) for shape in shapes)
        self.starts = tuple(map(np.zeros, shapes))
        self.power, self.unit, self.least_shift = np.zeros((3, count))
        self.first_origin = np.zeros(count, np.intp)
        self.premium, self.pooled = np.zeros((count, layout.origins)), np.zeros((count, layout.origins), bool)
        self.modelled, self.factors = np.zeros(triangles.future.shape, bool), np.zeros(shapes[1], bool)
        row_of = {label: row for row, label in enumerate(triangles.labels)}
        self.placed = [self._place(cohort, triangles, shock, row_of) for cohort in cohorts]

    def _place(self, cohort: Cohort, triangles: Triangles, shock: Shock, row_of: dict[str, int]) -> Placed:
        book, data, periods = cohort.book, cohort.data, cohort.book.triangles.periods
        in_book = np.array([book.insurers[member] for member in cohort.members])
        rows, lines = np.array([row_of[label] for label in book.triangles.labels])[in_book], book.lines.at(in_book)
        origins = np.searchsorted(triangles.periods.origin_starts, periods.origin_starts)
        developments, last = np.arange(periods.developments), self.layout.origins + self.layout.developments
        columns = np.concatenate([origins, self.layout.origins + developments, [last, last + 1]])
        factors = [1 + self.group_labels.index(label) for label in shock_groups(periods, shock)[1]]  # type: ignore[arg-type]
        insurers = self.insurer[rows[:, 0]]
        own, shared = (rows[..., None], columns), (insurers[:, None], np.array([0, *factors]))

        parts = [(own, data.own_prior, data.start.own)]
        if rows.shape[1] > 1:
            parts.append((shared, data.shared_prior, data.start.shared))
        for (index, prior, start), whole, starts in zip(parts, self.priors, self.starts, strict=False):
            starts[index] = start
            for target, values in zip(whole, prior, strict=True):
                np.asarray(target)[index] = values
        self.factors[shared] = rows.shape[1] > 1
        self.power[rows], self.least_shift[rows] = data.power[:, None], data.least_shift[..., 0]
        self.unit[rows], self.first_origin[rows] = lines.unit, origins[0]
        by_origin = rows[..., None], origins
        self.premium[by_origin], self.pooled[by_origin] = lines.exposure / lines.unit[..., None], data.pooled
        live = (lines.known | lines.reserved).any(axis=-1, keepdims=True) & lines.known.any(axis=-2, keepdims=True)
        self.modelled[rows[..., None, None], origins[:, None], developments] = live
        return Placed(cohort, insurers, own, shared)
