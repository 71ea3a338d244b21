"""What the chain ladder had to assume, in words. Each function gives one text for each triangle."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from slr_jax.results.notes import cell_notes, joined
from slr_jax.triangles.container import Triangles, held_cells, past_cells
from slr_kernels.chain_ladder.inputs import Runoff

NO_FREEDOM = "too few payments to estimate a variance: add origins, or use a model that pools triangles, such as auto"
EMPTIED = "the selections leave no link ratio from development {}, so its factor is 1: give one in factors"
CERTAIN = "the factor given from development {} is taken as certain, since its link ratios give it no error"


def together(*notes: Sequence[str]) -> list[str]:
    return [joined(*own) for own in zip(*notes, strict=True)]


def where(condition: Any, text: str) -> list[str]:
    return [text if holds else "" for holds in np.asarray(condition).tolist()]


def listed(text: str, chosen: Any, labels: Sequence[Any]) -> list[str]:
    """`text` with the labels of a (triangle, label) mask in place of its braces, or "" where there are none."""
    names = [str(label) for label in labels]
    return [text.format(", ".join(compress(names, row))) if any(row) else "" for row in chosen.tolist()]


def factor_notes(triangles: Triangles, runoff: Runoff, defined: Any) -> list[str]:
    """The factors that a reserve needs and the data do not give, the links left out, and the gaps that were bridged."""
    unknown = past_cells(triangles) & ~held_cells(triangles)
    lacking = (runoff.ahead.any(axis=1) & ~defined)[:, 1:]
    negative = (triangles.cumulative < 0) & np.roll(runoff.observed & ~runoff.linked, -1, axis=2)
    negative[..., -1] = False
    return together(
        cell_notes("link ratio left out, since it starts below zero,", negative, triangles.periods),
        listed("no usable factor from development {}, so it is 1", lacking, triangles.periods.development_labels[:-1]),
        cell_notes("payments estimated, but not reserved for,", unknown & ~runoff.counted, triangles.periods),
    )


def unpaid_origin_notes(triangles: Triangles, runoff: Runoff) -> list[str]:
    """The origins whose paid to date is no base for a projection."""
    unsettled, origins = runoff.future.any(axis=2), triangles.periods.origin_labels
    return together(
        listed("nothing paid to date, so no reserve, for origin {}", unsettled & (runoff.latest == 0), origins),
        listed("projected from a negative paid to date for origin {}", unsettled & (runoff.latest < 0), origins),
    )
