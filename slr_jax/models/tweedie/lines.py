"""Which triangles are one insurer's lines, and each line as loss ratios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask, Rows, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.shared.effects import stopped_at_data
from slr_jax.models.shared.pools import pools_named
from slr_jax.models.shared.premium import usable_premium
from slr_jax.results.notes import cell_names
from slr_jax.results.remarks import Remark, Remarks, together

MOST_LINES = 32
TYPICAL_SHIFT = 1.5
UNNAMED_INSURER = "all lines"
NO_PREMIUM = Remark("no_premium", "no premium, so fitted to amounts", "description")


class Lines(NamedTuple):
    ratios: Amounts
    """(triangle, origin, development): increments over `exposure`, and zero where not `known`."""
    known: Mask
    reserved: Mask
    """The future cells that can have a payment."""
    exposure: Amounts
    """(triangle, origin): premium, or 1 if there is none, times the `unit`."""
    unit: Amounts
    """The mean size of a line's loss ratios. Fitting in it frees the priors of currency and class of business."""
    least_shift: Amounts
    """What lifts a line's most negative ratio to zero."""
    remarks: NDArray[np.object_]

    def at(self, rows: Rows | int) -> "Lines":
        return Lines(*(values[rows] for values in self))  # type: ignore[arg-type]

    @property
    def lifted(self) -> Amounts:
        """The ratios with a typical shift, for the steps that come before the shift is estimated."""
        return np.where(self.known, self.ratios + TYPICAL_SHIFT * self.least_shift[..., None, None], 0.0)

    @property
    def lifts_zeros(self) -> bool:
        """Whether any line has both a zero and a shift."""
        return bool((self.known & (self.ratios == 0) & (self.lifted > 0)).any())


def lines_of(triangles: Triangles, pattern: Sequence[float] | None = None) -> Lines:
    """A stated pattern of loss ratios gives the units, which then owe nothing to the losses."""
    usable = usable_premium(triangles)
    priced = np.array(usable.reasons) == ""
    premium = np.where(priced[:, None], usable.premium, 1.0)
    live = (premium > 0)[:, :, None]
    known = triangles.known_incremental & live
    ratios = np.where(known, triangles.incremental, 0.0) / np.where(live, premium[:, :, None], 1.0)
    sizes = np.abs(ratios) if pattern is None else known * np.array(pattern[: known.shape[2]])
    unit = sizes.sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1)
    ratios /= np.where(unit > 0, unit, 1.0)[:, None, None]
    reserved, stops = stopped_at_data(triangles.future & live, known.max(axis=1))
    remarks: list[Remarks] = together(usable.remarks, NO_PREMIUM.where(~priced), stops)
    least_shift = np.maximum(-ratios.min(axis=(1, 2)), 0.0)
    return Lines(ratios, known, reserved, premium * unit[:, None], unit, least_shift, np.fromiter(remarks, object))


def insurers_of(triangles: Triangles, joint: bool) -> list[Rows]:
    """Each insurer's lines, with the insurers in the order of the input."""
    return sorted(pools_named(triangles, triangles.companies if joint else triangles.labels).values(), key=min)


def insurer_name(triangles: Triangles, rows: Rows) -> str:
    return triangles.companies[rows[0]] or UNNAMED_INSURER


def extents(triangles: Triangles) -> list[tuple[int, ...]]:
    """What lines must share for their cells to match: first and last origin, developments and valuation."""
    return [tuple(extent) for extent in np.column_stack([spans(triangles), triangles.valuation]).tolist()]


def refusals(triangles: Triangles, power: float | None, joint: bool) -> list[str]:
    """A gap stops one line. Anything else stops all the lines of its insurer."""
    lines, own_extents = lines_of(triangles), extents(triangles)
    reasons = np.array([_gap(lines.at(row)) for row in range(len(triangles))], dtype=object)
    zeros = lines.known & (lines.lifted == 0) & (power is not None and power >= 2)
    for insurer in insurers_of(triangles, joint):
        rows = insurer[reasons[insurer] == ""]
        apart = [row for row in rows if own_extents[row] != own_extents[rows[0]]]
        with_zeros = [row for row in rows if zeros[row].any()]
        if apart:
            reasons[rows] = (
                f"{triangles.labels[rows[0]]} and {triangles.labels[apart[0]]} are lines of one insurer but differ in "
                "origins, developments or valuation: cut them to the same periods, or set shock=none to fit them apart"
            )
        elif len(rows) > MOST_LINES:
            reasons[rows] = (
                f"{len(rows)} triangles are taken as one insurer's lines, and at most {MOST_LINES} can share a shock: "
                "add a company column, or set shock=none to fit them apart"
            )
        elif with_zeros:
            cells = cell_names(zeros[with_zeros[0]], triangles.periods)
            reasons[rows] = (
                f"{triangles.labels[with_zeros[0]]} is zero at {cells}, which a power of 2 or more cannot give: "
                "set a power below 2, or leave it to be estimated"
            )
    return reasons.tolist()


def _gap(line: Lines) -> str:
    unseen = np.flatnonzero(line.reserved.any(axis=0) & ~line.known.any(axis=0))
    if len(unseen):
        return f"no increment is known at development {unseen[0] + 1}: fill that gap, or choose another model"
    return "" if line.unit > 0 else "no known increment differs from zero: fill the gaps, or choose another model"
