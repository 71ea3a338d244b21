"""Records to `Triangles`."""

from dataclasses import dataclass, replace

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading import accumulation
from slr_jax.reading.amounts import read_amounts
from slr_jax.reading.axes import Placement, place_rows
from slr_jax.reading.cells import Positions
from slr_jax.reading.headings import is_total, says_cumulative
from slr_jax.reading.labels import Labelling, label_rows
from slr_jax.reading.options import Options, say
from slr_jax.reading.records import Records
from slr_jax.triangles.container import Amounts, Mask, Triangles, cropped, from_cells, held_cells, noted, take
from slr_jax.triangles.limits import check_size
from slr_jax.triangles.periods import valuation_label


@dataclass(frozen=True)
class _Rows:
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


def assemble(records: Records, label: str, options: Options) -> Triangles:
    """The triangles of one table. `label` names the triangle if there are no keys."""
    rows = _read_rows(_without_total_triangle(records), label, options)
    periods, place = rows.placement.periods, records.place
    check_size(place, *rows.shape)
    paid = _cells(rows, "paid")
    if rows.placement.payments_end is None:
        paid, cumulative = _paid_cells(rows, paid, label, options)
    else:
        cumulative = False
    if rows.summed and not cumulative:
        paid = _zero_where_nothing_was_paid(paid, rows.placement)
    elif not cumulative:
        _refuse_repeats(rows, "paid", allow_equal=False)
    increments = _cells(rows, "increments") if "increments" in rows.values else None
    known = ~np.isnan(paid) if increments is None else ~np.isnan(paid) | ~np.isnan(increments)
    valuation = np.where(known, periods.cell_ends, 0).max(axis=(1, 2))
    valuation = np.where(known.any(axis=(1, 2)), valuation, valuation.max())
    premium, premium_notes = _premium(rows, options)
    triangles = from_cells(
        rows.labelling.labels,
        periods,
        paid,
        cumulative=cumulative,
        valuation=valuation,
        reported=_reported(rows, paid, cumulative),
        premium=premium,
        notes=premium_notes,
        **rows.labelling.texts,
    )
    if increments is not None:
        triangles = _with_increments(triangles, increments, rows)
    if len(triangles) == 1 and options.valuation is None:
        _refuse_ragged(triangles, rows)
    if len(triangles) > 1 and not rows.summed and options.cumulative is None and records.cumulative["paid"] is None:
        dissent = accumulation.looks(paid) == (-1 if cumulative else 1)
        note = f"read as {accumulation.WORDS[cumulative]} like the others, but does not look it"
        triangles = noted(triangles, np.where(dissent, note, ""))
    return _without_empty(triangles, place)


def _read_rows(records: Records, label: str, options: Options) -> _Rows:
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
    return _Rows(records, values, labelling, placement, options.aggregate == "sum" or bool(placement.payments_end))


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


def _cells(rows: _Rows, measure: str) -> Amounts:
    holding = rows.holding(measure)
    cell, values = rows.cell_of(holding), rows.values[measure][holding]
    cells = np.full(rows.shape, np.nan)
    if rows.summed:
        cells.flat[cell] = np.bincount(cell, values)[cell]
    else:
        _refuse_repeats(rows, measure, allow_equal=True)
        cells.flat[cell] = values
    return cells


def _refuse_repeats(rows: _Rows, measure: str, *, allow_equal: bool) -> None:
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


def _paid_cells(rows: _Rows, paid: Amounts, label: str, options: Options) -> tuple[Amounts, bool]:
    """The cells without those that only fill the future, and whether they are cumulative."""
    records, periods = rows.records, rows.placement.periods
    zeros, plain_zeros = accumulation.filling(paid, paid == 0, periods, options.valuation)
    unfilled = np.where(zeros, np.nan, paid)
    stated = True if "increments" in rows.values else options.cumulative
    if stated is None and (stated := records.cumulative["paid"]) is not None:
        if stated and accumulation.plain_reading(unfilled) is False:
            raise InputError(
                f"{records.place}: its heading says cumulative, but the amounts fall away like increments. "
                "Pass --cumulative or --incremental to say which they are."
            )
        say(records.place, f"read as {accumulation.WORDS[stated]}, as its heading says.")
    if stated is None and rows.summed and accumulation.plain_reading(unfilled) is None:
        say(records.place, "read as incremental, as rows are summed. If that is wrong, pass --cumulative.")
        stated = False
    cumulative = accumulation.infer_cumulative(unfilled, records.place, stated=stated, hinted=says_cumulative(label))
    filling, what = plain_zeros, "zeros"
    if cumulative and (zeros.any(axis=2) & (np.abs(accumulation.last_known(unfilled)) > 0)).any():
        filling = zeros
    elif cumulative and not filling.any():
        unchanged = np.diff(paid, axis=2, prepend=0) == 0
        filling, what = accumulation.filling(paid, unchanged, periods, options.valuation)[1], "repeated amounts"
    if filling.any():
        last = valuation_label(int(np.where(filling | np.isnan(paid), 0, periods.cell_ends).max()))
        say(
            records.place,
            f"the {what} after {last} are read as the future. If they are data, pass a later --valuation.",
        )
    return np.where(filling, np.nan, paid), cumulative


def _zero_where_nothing_was_paid(sums: Amounts, placement: Placement) -> Amounts:
    """From each triangle's first origin on, up to the end of the payments."""
    known, ends = ~np.isnan(sums), placement.periods.cell_ends
    end = placement.payments_end or ends[known.any(axis=0)].max()
    started = np.logical_or.accumulate(known.any(axis=2), axis=1)
    return np.where(started[:, :, None] & (ends <= end), np.nan_to_num(sums), np.nan)


def _with_increments(triangles: Triangles, increments: Amounts, rows: _Rows) -> Triangles:
    """Where paid is given both ways, the increments fill what gaps hide, and must agree elsewhere."""
    scale = np.fmax.reduce(np.abs(triangles.cumulative), axis=(1, 2), keepdims=True)
    clash = np.abs(increments - triangles.incremental) > 1e-3 * scale
    if clash.any():
        holding, amounts = rows.holding("increments"), rows.records.amounts
        at = holding[clash.flat[rows.cell_of(holding)].argmax()]
        raise amounts["increments"].error(
            at,
            f"{amounts['increments'][at]} is not the change in {amounts['paid'].heading}. "
            "Correct it, or choose one column with --column paid=NAME.",
        )
    return replace(triangles, incremental=np.where(np.isnan(increments), triangles.incremental, increments))


def _reported(rows: _Rows, paid: Amounts, cumulative: bool) -> Amounts | None:
    """Cumulative paid plus case reserves."""
    if "reported" not in rows.values:
        to_date = paid if cumulative else paid.cumsum(axis=2)
        return to_date + _cells(rows, "case") if "case" in rows.values else None
    reported = _cells(rows, "reported") - (_cells(rows, "bulk") if "bulk" in rows.values else 0)
    running = rows.records.cumulative["reported"]
    if not cumulative and rows.placement.payments_end is None and running is not True:
        running = accumulation.reported_is_cumulative(np.where(np.isnan(paid), np.nan, reported), paid)
        say(rows.records.place, f"reported is read as {accumulation.WORDS[running]}.")
    if cumulative if running is None else running:
        return reported
    return (np.where(np.isnan(paid), np.nan, np.nan_to_num(reported)) if rows.summed else reported).cumsum(axis=2)


def _premium(rows: _Rows, options: Options) -> tuple[Amounts | None, list[str]]:
    """Each origin's premium. Where it changes with development, the last that is known by the valuation."""
    if "premium" not in rows.values:
        return None, [""] * rows.shape[0]
    placement, values = rows.placement, rows.values["premium"]
    given = np.flatnonzero(~np.isnan(values) & (placement.origin >= 0) & (placement.origin < rows.shape[1]))
    origin = rows.labelling.triangle[given] * rows.shape[1] + placement.origin[given]
    values, development = values[given], placement.development[given].clip(0, rows.shape[2] - 1)
    later = placement.periods.cell_ends[placement.origin[given], development] > (options.valuation or np.inf)
    order = np.lexsort((np.where(later, -development, development), values != 0, ~later))
    premium = np.full(rows.shape[:2], np.nan)
    premium.flat[origin[order]] = values[order]
    varies = np.zeros(rows.shape[:2], dtype=bool)
    varies.flat[origin[(values != premium.flat[origin]) & (values != 0) & ~later]] = True
    if rows.summed and varies.any():
        say(rows.records.place, "premium is left out, as the rows that are summed differ in it.")
        return None, [""] * rows.shape[0]
    return premium, np.where(varies.any(axis=1), "premium changes within an origin: the latest is used", "").tolist()


def _refuse_ragged(triangles: Triangles, rows: _Rows) -> None:
    """A stray cell past the last diagonal would move the valuation, and turn a year of reserves into gaps."""
    periods = triangles.periods
    known = held_cells(triangles)[0]
    last = np.where(known, periods.cell_ends, 0).max(axis=1)
    short = known.any(axis=1) & (last < triangles.valuation[0]) & ~known[:, known.any(axis=0)][:, -1]
    leading = last == triangles.valuation[0]
    if short.sum() > leading.sum():
        origin = int(leading.argmax())
        cell = np.ravel_multi_index((0, origin, int(np.flatnonzero(known[origin])[-1])), rows.shape)
        held = np.flatnonzero(rows.placement.held)
        raise rows.records.amounts["paid"].error(
            held[np.argmax(rows.cell_of(held) == cell)],
            f"this cell of origin {periods.origin_labels[origin]} is valued {valuation_label(int(last[origin]))}, but "
            f"most origins stop by {valuation_label(int(last[short].max()))}. Correct it, or say which date holds with "
            "--valuation; if development is counted in shorter periods than the origins, pass --development-unit.",
        )


def _without_empty(triangles: Triangles, place: str) -> Triangles:
    empty = ~held_cells(triangles).any(axis=(1, 2))
    if empty.any():
        say(place, f"left out {', '.join(np.array(triangles.labels)[empty])}, with no paid amount.")
    return cropped(take(triangles, np.flatnonzero(~empty)) if empty.any() else triangles)
