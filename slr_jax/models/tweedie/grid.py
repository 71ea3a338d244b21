"""A batch's cohorts laid on its one grid, with a row for each triangle and for each insurer."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from slr_jax.data.triangles.arrays import Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.tweedie.cohorts import Cohort
from slr_jax.models.tweedie.inputs import Shock, layout_of, shock_groups
from slr_jax.models.tweedie.lines import insurers_of
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.tweedie.data import Prior


class Placed(NamedTuple):
    cohort: Cohort
    places: Mapping[str, tuple[Rows, ...]]
    """For each site of the model's function, and for its "cells", where this cohort's lie in the grid's."""


class Grid:
    """A parameter that no cohort has, such as a lone line's δ, is fixed at zero."""

    def __init__(self, triangles: Triangles, shock: Shock, cohorts: Sequence[Cohort]) -> None:
        self.layout = layout = layout_of(triangles, shock)
        self.group_labels = shock_groups(triangles.periods, shock)[1]
        count, insurers = len(triangles), insurers_of(triangles, shock != "none")
        self.insurer, self.first_line = np.empty(count, np.intp), np.array([rows[0] for rows in insurers])
        for number, rows in enumerate(insurers):
            self.insurer[rows] = number
        self.shocked = np.bincount(self.insurer)[self.insurer] > 1

        shapes = (count, layout.origins + layout.developments + 2), (len(insurers), 1 + layout.groups)
        self.priors = tuple(Prior._make(np.zeros((4, *shape))) for shape in shapes)
        self.starts = tuple(map(np.zeros, shapes))
        self.power, self.least_shift = np.zeros((2, count))
        self.modelled, self.latent_cells = np.zeros(triangles.future.shape, bool), 0
        row_of = {label: row for row, label in enumerate(triangles.labels)}
        self.placed = [self._place(cohort, triangles, shock, row_of) for cohort in cohorts]

    def blank_parameters(self) -> dict[str, Array]:
        layout = self.layout
        shapes = {"eta": (layout.origins,), "nu": (layout.developments,), "gamma": (), "shift": (), "delta": ()}
        shapes |= {"delta_by_group": (layout.groups,)} if layout.groups else {}
        return {name: jnp.full((len(self.power), *shape), jnp.nan, float) for name, shape in shapes.items()}

    def _place(self, cohort: Cohort, triangles: Triangles, shock: Shock, row_of: dict[str, int]) -> Placed:
        book, data, periods = cohort.book, cohort.data, cohort.book.triangles.periods
        in_book = np.array([book.insurers[member] for member in cohort.members])
        rows, lines = np.array([row_of[label] for label in book.triangles.labels])[in_book], book.lines.at(in_book)
        origins = np.searchsorted(triangles.periods.origin_starts, periods.origin_starts)
        developments, last = np.arange(periods.developments), self.layout.origins + self.layout.developments
        columns = np.concatenate([origins, self.layout.origins + developments, [last, last + 1]])
        groups = np.array([self.group_labels.index(label) for label in shock_groups(periods, shock)[1]], np.intp)  # type: ignore[arg-type]
        insurers = self.insurer[rows[:, 0]]
        in_lines, shared = (rows[..., None], columns), (insurers[:, None], np.append(0, 1 + groups))

        parts = [(in_lines, data.line_prior, data.start.line_logs)]
        if rows.shape[1] > 1:
            parts.append((shared, data.shock_prior, data.start.shock_logs))
        for (index, prior, start), whole, starts in zip(parts, self.priors, self.starts, strict=False):
            starts[index] = start
            for target, values in zip(whole, prior, strict=True):
                np.asarray(target)[index] = values
        self.power[rows], self.least_shift[rows] = data.power[:, None], data.least_shift[..., 0]
        places = {
            **dict.fromkeys(("log_eta", "eta"), (rows[..., None], origins)),
            **dict.fromkeys(("log_column", "nu"), (rows[..., None], developments)),
            **dict.fromkeys(("log_gamma", "log_excess", "gamma", "shift", "delta"), (rows,)),
            "delta_by_group": (rows[..., None], groups),
            **dict.fromkeys(("cells", EFFECT), (rows[..., None, None], origins[:, None], developments)),
        }
        if rows.shape[1] > 1:
            places |= {"log_delta": (insurers,), "log_factor": (insurers[:, None], groups)}
        if cohort.sampler.posterior(data).latent:
            places["offset"] = insurers[:, None], np.arange(len(book.layout.past))
            self.latent_cells = max(self.latent_cells, len(book.layout.past))
        live = (lines.known | lines.reserved).any(axis=-1, keepdims=True) & lines.known.any(axis=-2, keepdims=True)
        self.modelled[places["cells"]] = live
        return Placed(cohort, places)
