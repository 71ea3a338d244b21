"""Adding cells together: across triangles into a total, and across periods into a coarser grain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import (
    Amounts,
    Mask,
    SomeTriangles,
    TriangleArrays,
    cropped,
    noted,
    own_origins,
    past_cells,
    spans,
    take,
    with_inferences,
)
from slr_jax.data.triangles.periods import GRAIN_NAMES, Periods, period_labels, valuation_label
from slr_jax.data.triangles.provenance import merged_sources
from slr_jax.data.triangles.reshaping import unknown_until
from slr_jax.data.triangles.totals import copies, counted_in_total, double_counting_note, shared_basis, why_no_total
from slr_jax.errors import InputError


def summed(triangles: SomeTriangles, label: str) -> SomeTriangles:
    """One triangle, the sum of all. An origin that a triangle lacks adds nothing."""
    if reason := why_no_total(triangles):
        raise InputError(f"{reason}.")
    left_out, triangles = double_counting_note(triangles), take(triangles, np.flatnonzero(counted_in_total(triangles)))
    if np.ptp(triangles.valuation):
        first, last = triangles.valuation.argmin(), triangles.valuation.argmax()
        early = valuation_label(int(triangles.valuation[first]))
        raise InputError(
            f"{triangles.labels[first]} is valued at {early}, and {triangles.labels[last]} later, so they cannot be "
            f"added. Cut them back with --valuation {early}."
        )
    run_off = _RunOff.of(triangles)
    present = run_off.present.max(axis=0, keepdims=True)
    cells = [np.where(present[..., None], values.sum(axis=0), np.nan) for values in run_off.cells]
    premium = np.where(present, run_off.premium.sum(axis=0), np.nan)
    frame = replace(
        triangles,
        labels=(label,),
        valuation=triangles.valuation[:1],
        lines=(_shared_text(triangles.lines),),
        companies=(_shared_text(triangles.companies),),
        names=(_shared_text(triangles.names),),
        notes=(_shared_remarks(triangles.notes),),
        inferences=(_shared_remarks(triangles.inferences),),
        bases=(shared_basis(triangles.bases),),
        summands=("",),
        sources=(merged_sources(triangles.sources),),
        premium_terms=(_shared_text(triangles.premium_terms),),
    )
    total = _with_cells(with_inferences(frame, [left_out]), triangles.periods, cells, premium)
    gaps = past_cells(total) & ~total.known_cumulative
    ended = run_off.ended[:, : spans(total)[0, 2]]
    remarks = {
        "some triangles lack an origin, and add nothing to it": (run_off.present != present).any(),
        "some triangles end sooner than others, and are taken to pay nothing more": ended.any(),
        "a cell that is unknown in any triangle is unknown in the sum": gaps.any(),
    }
    for original, copy in copies(triangles, range(len(triangles)))[:1]:
        pair = f"{triangles.labels[original]} and {triangles.labels[copy]}"
        remarks[f"{pair} have the same payments, so the sum holds one book twice: keep one with --select"] = True
    return noted(total, *[[remark] for remark, applies in remarks.items() if applies])


def _shared_text(texts: Sequence[str]) -> str:
    return texts[0] if len(set(texts)) == 1 else ""


def _shared_remarks(texts: Sequence[str]) -> str:
    """What is said of every triangle holds for their sum."""
    each = [text.split("; ") for text in dict.fromkeys(texts)]
    return "; ".join(remark for remark in each[0] if all(remark in remarks for remarks in each))


def coarsened(
    triangles: SomeTriangles, origin_months: int, development_months: int, year_start: int | None = None
) -> SomeTriangles:
    """The triangles in longer periods. Development periods end at the valuation, so the last diagonal is kept."""
    fine = triangles.periods
    if (origin_months, development_months) == (fine.origin_months, fine.development_months):
        return triangles
    coarse, groups = _coarse_grid(triangles, origin_months, development_months, year_start)
    run_off, shape = _RunOff.of(triangles), (len(triangles), len(coarse.origin_starts), coarse.developments)
    cumulative, reported, paid = np.zeros((3, *shape))
    premium, parts = np.zeros((2, *shape[:2]))
    for origin, group in enumerate(groups):
        fine_ends, ends = fine.cell_ends[origin], coarse.cell_ends[group]
        reached = np.searchsorted(fine_ends, ends, side="right") - 1
        for total, values in ((cumulative, run_off.cumulative), (reported, run_off.reported)):
            total[:, group] += np.where(reached >= 0, values[:, origin, reached], 0.0)
        periods, firsts = np.unique(np.searchsorted(ends, fine_ends), return_index=True)
        paid[:, group, periods] += np.add.reduceat(run_off.paid[:, origin], firsts, axis=1)
        premium[:, group] += run_off.premium[:, origin]
        parts[:, group] += run_off.present[:, origin]
    # What was paid later on an origin that is still open includes periods that the triangle does not hold.
    still_open = np.asarray(coarse.origin_starts) + origin_months > triangles.valuation[:, None]
    later = coarse.cell_ends > triangles.valuation[:, None, None]
    paid[still_open[..., None] & later & (origin_months > fine.origin_months)] = np.nan
    cells = [np.where(parts[..., None] > 0, values, np.nan) for values in (cumulative, reported, paid)]
    partial = (parts > 0) & (parts < origin_months // fine.origin_months)
    names, period = np.array(period_labels(list(coarse.origin_starts), origin_months), str), GRAIN_NAMES[origin_months]
    result = _with_cells(triangles, coarse, cells, np.where(parts > 0, premium, np.nan))
    result = unknown_until(result, np.asarray(fine.origin_starts)[run_off.present.argmax(axis=1)])
    ended = run_off.ended.any(axis=1) | (triangles.valuation > fine.cell_ends[run_off.present.argmax(axis=1), -1])
    return noted(
        result,
        [f"only part of the {period} is in origin {', '.join(names[row])}" if row.any() else "" for row in partial],
        np.where(ended, "nothing is taken to be paid after the last development that was given", ""),
    )


class _RunOff(NamedTuple):
    """Cells that can be added: zero for an origin that a triangle lacks, and nothing paid past its last development."""

    cumulative: Amounts
    reported: Amounts
    paid: Amounts
    """Increments, before and after the valuation."""
    premium: Amounts
    present: Mask
    ended: Mask
    """By (triangle, development): where a cell in the past has been taken as nothing."""

    @classmethod
    def of(cls, triangles: TriangleArrays) -> "_RunOff":
        present = own_origins(triangles)
        steps, last = np.arange(triangles.periods.developments), spans(triangles)[:, 2, None, None] - 1
        past = triangles.periods.cell_ends <= triangles.valuation[:, None, None]
        ended = present[..., None] & past & (steps > last)
        carried = [
            np.take_along_axis(values, np.minimum(steps, last), axis=2)
            for values in (triangles.cumulative, triangles.reported)
        ]
        paid = np.where(ended, 0.0, np.where(past, triangles.incremental, triangles.outcomes))
        cumulative, reported, paid = (np.where(present[..., None], values, 0.0) for values in (*carried, paid))
        return cls(cumulative, reported, paid, np.where(present, triangles.premium, 0.0), present, ended.max(axis=1))

    @property
    def cells(self) -> tuple[Amounts, Amounts, Amounts]:
        return self.cumulative, self.reported, self.paid


def _with_cells(
    triangles: SomeTriangles, periods: Periods, cells: Sequence[Amounts], premium: Amounts
) -> SomeTriangles:
    """The same labels over other cells, given as in `_RunOff`."""
    past = periods.cell_ends <= triangles.valuation[:, None, None]
    cumulative, reported, paid = (np.where(past, values, np.nan) for values in cells)
    return cropped(
        replace(
            triangles,
            periods=periods,
            cumulative=cumulative,
            incremental=np.where(np.isnan(paid), np.diff(cumulative, axis=2, prepend=0.0), paid),
            reported=reported,
            premium=premium,
            outcomes=np.where(past, np.nan, cells[2]),
        )
    )


def _coarse_grid(
    triangles: TriangleArrays, origin_months: int, step: int, year_start: int | None
) -> tuple[Periods, list[int]]:
    """The coarser periods, and the coarse origin of each fine one."""
    fine, valuation = triangles.periods, int(triangles.valuation[0])
    if origin_months < fine.origin_months or step < fine.development_months:
        raise InputError(
            f"{triangles.labels[0]} is by {fine.grain}, and cannot be split into shorter periods. "
            "Choose a coarser --grain; year/quarter gives yearly origins and quarterly development."
        )
    if ((triangles.valuation - valuation) % step).any():
        raise InputError("The triangles are valued in different months. Cut them back to one with --valuation.")
    starts = np.asarray(fine.origin_starts)
    anchor = starts[0] if starts[0] % fine.origin_months else 0
    if year_start is not None and origin_months > fine.origin_months:
        if (starts[0] - year_start) % fine.origin_months:
            raise InputError(f"{triangles.labels[0]} has {fine.grain}s that straddle that --year-end. Choose another.")
        anchor = year_start
    origins, groups = np.unique(starts - (starts - anchor) % origin_months, return_inverse=True)
    first_age = (valuation - origins[0] - 1) % step + 1
    first_age += step * max(-((first_age - fine.first_age) // step), 0)
    oldest_age = (fine.cell_ends[:, -1] - origins[groups]).max()
    developments = 1 - (first_age - oldest_age) // step
    return Periods(tuple(origins.tolist()), int(developments), origin_months, step, int(first_age)), groups.tolist()
