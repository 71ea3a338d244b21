"""Records to numbers, each in a cell of a triangle. Rows that total the others are left out."""

from dataclasses import dataclass, replace

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import Positions
from slr_jax.reading.layout.records import Records
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.amounts import read_amounts
from slr_jax.reading.values.axes import Placement, place_rows
from slr_jax.reading.values.labels import Labelling, label_rows
from slr_jax.reading.words.headings import is_total
from slr_jax.triangles.container import Amounts, Mask
from slr_jax.triangles.limits import check_size


@dataclass(frozen=True)
class Rows:
    """Records with their numbers read and their places found."""

    records: Records
    values: dict[str, Amounts]
    labelling: Labelling
    placement: Placement
    summed: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        periods = self.placement.periods
        return len(self.labelling.labels), len(periods.origin_starts), periods.developments

    def cell_of(self, rows: Positions) -> Positions:
        axes = (self.labelling.triangle, self.placement.origin, self.placement.development)
        return np.ravel_multi_index(tuple(axis[rows] for axis in axes), self.shape)

    def holding(self, measure: str) -> Positions:
        return np.flatnonzero(self.placement.held & ~np.isnan(self.values[measure]))


def read_rows(records: Records, label: str, options: Options) -> Rows:
    records = _without_total_triangle(records)
    values = read_amounts(records.amounts, records.place, records.separator, options)
    if (totals := _unlabelled_totals(records, values["paid"])).any():
        say(records.origin.locate(int(totals.argmax())), "left out a row with no origin, which totals the others.")
        records, values = records.take(np.flatnonzero(~totals)), {name: own[~totals] for name, own in values.items()}
    in_cells = [amounts for measure, amounts in values.items() if measure != "premium"]
    held = np.logical_or.reduce([~np.isnan(amounts) for amounts in in_cells])
    moved = np.logical_or.reduce([np.abs(amounts) > 0 for amounts in in_cells])
    undated = records.development.blank
    if (undated & moved).any():
        raise records.development.error(
            np.argmax(undated & moved), "the amount has no development or date. Fill it in, or remove the row."
        )
    if np.isnan(values["paid"][~undated]).all():
        raise InputError(
            f"{records.place} holds no paid amount. Fill in the cells; if they are formulas, "
            "open the workbook in a spreadsheet and save it, so that their values are stored."
        )
    if records.timing == "payment" and (unknown := ~undated & np.isnan(values["paid"])).any():
        first = records.amounts["paid"].locate(int(unknown.argmax()))
        say(first, f"no paid amount. {unknown.sum():,} such rows are left out of the payments.")
    if undated.any():
        # Such a row can still give a premium, so it borrows a development under which it has no cell.
        borrowed = np.where(undated, undated.argmin(), np.arange(len(records)))
        records = replace(records, development=records.development.take(borrowed))
    labelling = label_rows(records.keys, len(records), label, records.place)
    placement = place_rows(records, held & ~undated, moved, options)
    return Rows(records, values, labelling, placement, options.aggregate == "sum" or bool(placement.payments_end))


def cells_of(rows: Rows, measure: str) -> Amounts:
    """One measure by (triangle, origin, development), with NaN where no row gives it."""
    holding = rows.holding(measure)
    cell, values = rows.cell_of(holding), rows.values[measure][holding]
    cells = np.full(rows.shape, np.nan)
    if rows.summed:
        cells.flat[cell] = np.bincount(cell, values)[cell]
    else:
        refuse_repeats(rows, measure, allow_equal=True)
        cells.flat[cell] = values
    return cells


def refuse_repeats(rows: Rows, measure: str, *, allow_equal: bool) -> None:
    """A cumulative given twice alike does no harm. An increment given twice may be two payments."""
    holding = rows.holding(measure)
    cell, values = rows.cell_of(holding), rows.values[measure]
    first_in_cell = np.full(np.prod(rows.shape), len(values))
    np.minimum.at(first_in_cell, cell, holding)
    firsts = first_in_cell[cell]
    clash = values[holding] != values[firsts] if allow_equal else holding != firsts
    if not clash.any():
        return
    first, second = firsts[clash.argmax()], holding[clash.argmax()]
    records, amounts = rows.records, rows.records.amounts[measure]
    triangle = f" of {rows.labelling.labels[rows.labelling.triangle[second]]}" if records.keys else ""
    spare = " or ".join(column.heading for column in records.unused[:5])
    raise amounts.error(
        second,
        f"origin {records.origin[second]}{triangle} has two values at development {records.development[second]} "
        f"({amounts[first]} and {amounts[second]}).\nIf these rows are separate payments, pass --aggregate sum; "
        f"if they are separate triangles, name the key column with --key{f' (perhaps {spare})' if spare else ''}.",
    )


def _unlabelled_totals(records: Records, paid: Amounts) -> Mask:
    """The rows with no origin, if each holds the sum of its development, or of everything where it has none."""
    blank, codes = records.origin.blank, records.development.distinct[1]
    amounts = np.where(blank, 0, np.nan_to_num(paid))
    sums = np.where(records.development.blank[blank], amounts.sum(), np.bincount(codes, amounts)[codes[blank]])
    return blank & np.allclose(np.nan_to_num(paid[blank]), sums, rtol=1e-3, atol=0)


def _without_total_triangle(records: Records) -> Records:
    """Rows keyed "Total" beside other keys would count every amount twice."""
    for _, column in records.keys:
        check_size(records.place, len(column.distinct[0]), 1, 1)
        total = column.where(is_total)
        if total.any() and not total.all():
            say(records.place, f"left out the rows whose {column.heading} is {column[total.argmax()]}.")
            return _without_total_triangle(records.take(np.flatnonzero(~total)))
    return records
