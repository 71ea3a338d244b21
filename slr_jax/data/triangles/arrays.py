"""The arrays and masks that `Triangles` are made of, and what is read off them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError

Amounts = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
"""Positions along a first axis, such as those of some triangles in a batch."""

CELL_FIELDS = ("cumulative", "incremental", "reported", "outcomes")
OPTIONAL_TEXT_FIELDS = ("inferences", "bases", "summands", "sources", "premium_terms")
TEXT_FIELDS = ("labels", "lines", "companies", "names", "notes", *OPTIONAL_TEXT_FIELDS)


@dataclass(frozen=True, eq=False, repr=False)
class TriangleArrays:
    """`Triangles` without their methods, so that the modules which those methods call need not import them."""

    labels: tuple[str, ...]
    """A unique text for each triangle."""
    periods: Periods
    """The grid: its `origin_labels`, `development_labels`, `ages` in months, and `grain`."""
    valuation: NDArray[np.int64]
    """When each triangle is valued, in months since the year 0: the end of 1997 is 12 × 1998."""
    cumulative: Amounts
    """Paid up to the end of each cell."""
    incremental: Amounts
    """Paid within each cell."""
    reported: Amounts
    """Cumulative paid plus case reserves."""
    premium: Amounts
    """Premium by (triangle, origin)."""
    outcomes: Amounts
    """Increments after the valuation."""
    lines: tuple[str, ...]
    """Line of business, or "". Hierarchical models pool the triangles of one line."""
    companies: tuple[str, ...]
    """Insurer, or "". Multi-line models join the triangles of one insurer."""
    names: tuple[str, ...]
    """A longer name to show beside the label, or ""."""
    notes: tuple[str, ...]
    """What was odd about each triangle as it was read, and should be checked, or ""."""
    inferences: tuple[str, ...] = ()
    """What the reader inferred that moves the reserve, such as the grain, or ""."""
    bases: tuple[str, ...] = ()
    """What the amounts are, such as "net, EUR", or "". No total adds triangles whose bases conflict."""
    summands: tuple[str, ...] = ()
    """For a triangle that is the sum of others, their labels, one to a line; otherwise ""."""
    sources: tuple[str, ...] = ()
    """The files that each was read from, one to a line as `sha256sum` prints them; a `naic:` name; or ""."""
    premium_terms: tuple[str, ...] = ()
    """What the user said of the premium: "earned" or "whole" for an origin that is not yet over, and "as given"."""

    def __post_init__(self) -> None:
        # A program that copies triangles with `replace` may know nothing of these two.
        for name in ("sources", "premium_terms"):
            if len(getattr(self, name)) != len(self.labels):
                object.__setattr__(self, name, ())
        for name in OPTIONAL_TEXT_FIELDS:
            if not any(getattr(self, name)):
                object.__setattr__(self, name, ("",) * len(self.labels))
        repeated = [label for label, count in Counter(self.labels).items() if count > 1]
        if repeated:
            raise InputError(f"Two triangles are labelled {repeated[0]}. Give each once, or rename one of them.")

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def known_cumulative(self) -> Mask:
        """A mask of the cells whose cumulative is known."""
        return ~np.isnan(self.cumulative)

    @cached_property
    def known_incremental(self) -> Mask:
        """A mask of the cells whose increment is known."""
        return ~np.isnan(self.incremental)

    @cached_property
    def future(self) -> Mask:
        """A mask of the cells to reserve for. A gap in the past is not one."""
        return self._extent & (self.periods.cell_ends > self.valuation[:, None, None])

    @cached_property
    def latest(self) -> Amounts:
        """Paid to date by (triangle, origin): the last known cumulative and any increments known after it."""
        steps = np.arange(self.periods.developments)
        last = np.where(self.known_cumulative, steps, -1).max(axis=2, keepdims=True)
        anchor = np.where(steps == last, self.cumulative, 0.0)
        return np.nansum(np.where(steps > last, self.incremental, anchor), axis=2)

    @cached_property
    def _extent(self) -> Mask:
        """Each triangle's own rectangle: its origins that hold a cell, to its last development that holds one."""
        return own_origins(self)[:, :, None] & up_to_last(held_cells(self).max(axis=1))[:, None, :]


SomeTriangles = TypeVar("SomeTriangles", bound=TriangleArrays)


def take(triangles: SomeTriangles, positions: ArrayLike) -> SomeTriangles:
    """The triangles at these positions, on the same grid."""
    rows = np.asarray(positions, dtype=int)
    parts = {field.name: getattr(triangles, field.name) for field in fields(triangles) if field.name != "periods"}
    taken = {
        name: tuple(part[row] for row in rows) if name in TEXT_FIELDS else part[rows] for name, part in parts.items()
    }
    return replace(triangles, **taken)  # type: ignore[arg-type]


def up_to_last(cells: Mask) -> Mask:
    """True along the last axis as far as its last true cell: "at this or a later development"."""
    return np.logical_or.accumulate(cells[..., ::-1], axis=-1)[..., ::-1]


def last_true(cells: Mask) -> NDArray[np.intp]:
    """The position of the last true cell along the last axis, or the end of the axis if there is none."""
    return cells.shape[-1] - 1 - cells[..., ::-1].argmax(axis=-1)


def held_cells(triangles: TriangleArrays) -> Mask:
    """The cells whose cumulative or increment is known."""
    return triangles.known_cumulative | triangles.known_incremental


def own_origins(triangles: TriangleArrays) -> Mask:
    """By (triangle, origin): the origins that hold a cell."""
    return held_cells(triangles).max(axis=2)


def spans(triangles: TriangleArrays) -> NDArray[np.int64]:
    """For each triangle: its first origin, one past its last origin, and its number of developments."""
    origins = own_origins(triangles)
    first = origins.argmax(axis=1)
    end = np.where(origins.any(axis=1), last_true(origins) + 1, first + 1)
    return np.stack([first, end, np.maximum(triangles._extent.any(axis=1).sum(axis=1), 1)], axis=1)


def cropped(triangles: SomeTriangles) -> SomeTriangles:
    """The same triangles without the outer origins and late developments that none of them reaches."""
    extents = spans(triangles)
    origins, developments = slice(extents[:, 0].min(), extents[:, 1].max()), int(extents[:, 2].max())
    periods = replace(
        triangles.periods, origin_starts=triangles.periods.origin_starts[origins], developments=developments
    )
    cells = {name: getattr(triangles, name)[:, origins, :developments] for name in CELL_FIELDS}
    return replace(triangles, periods=periods, premium=triangles.premium[:, origins], **cells)


def noted(triangles: SomeTriangles, *remarks: Sequence[str] | NDArray[np.str_]) -> SomeTriangles:
    """With more in each triangle's note. Each of `remarks` has a text, or "", for every triangle."""
    return replace(triangles, notes=_extended(triangles.notes, remarks))


def with_inferences(triangles: SomeTriangles, *remarks: Sequence[str] | NDArray[np.str_]) -> SomeTriangles:
    """As `noted`, for what describes the reading and calls for no action."""
    return replace(triangles, inferences=_extended(triangles.inferences, remarks))


def _extended(texts: Sequence[str], remarks: Sequence[Sequence[str] | NDArray[np.str_]]) -> tuple[str, ...]:
    return tuple("; ".join(filter(None, parts)) for parts in zip(texts, *remarks, strict=True))


def without_outcomes(triangles: SomeTriangles) -> SomeTriangles:
    return replace(triangles, outcomes=np.full_like(triangles.outcomes, np.nan))


def past_cells(triangles: TriangleArrays) -> Mask:
    """Each triangle's cells up to its valuation, gaps included."""
    return triangles._extent & ~triangles.future


def future_cells(triangles: TriangleArrays) -> tuple[NDArray[np.intp], ...]:
    """Origin and development positions of the cells that are future in any of the triangles, row by row."""
    return np.nonzero(triangles.future.any(axis=0))


def later_cells(triangles: TriangleArrays) -> Mask:
    """The cells that a fit forecasts and whose outcome is known."""
    return triangles.future & ~np.isnan(triangles.outcomes)
