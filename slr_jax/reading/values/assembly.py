"""Records to `Triangles`: what their cells mean, which are only filling, and what must be refused."""

from dataclasses import replace

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.layout.records import Records
from slr_jax.reading.options import Options, say
from slr_jax.reading.values import accumulation
from slr_jax.reading.values.axes import Placement
from slr_jax.reading.values.rows import Rows, cells_of, read_rows, refuse_repeats
from slr_jax.reading.words.headings import says_cumulative
from slr_jax.triangles.container import Amounts, Triangles, cropped, from_cells, held_cells, noted, take
from slr_jax.triangles.limits import check_size
from slr_jax.triangles.periods import valuation_label


def assemble(records: Records, label: str, options: Options) -> Triangles:
    """The triangles of one table. `label` names the triangle if there are no keys."""
    rows = read_rows(records, label, options)
    periods, place = rows.placement.periods, records.place
    check_size(place, *rows.shape)
    paid = cells_of(rows, "paid")
    if rows.placement.payments_end is None:
        paid, cumulative = _paid_cells(rows, paid, label, options)
    else:
        cumulative = False
    if rows.summed and not cumulative:
        paid = _zero_where_nothing_was_paid(paid, rows.placement)
    elif not cumulative:
        refuse_repeats(rows, "paid", allow_equal=False)
    increments = cells_of(rows, "increments") if "increments" in rows.values else None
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


def _paid_cells(rows: Rows, paid: Amounts, label: str, options: Options) -> tuple[Amounts, bool]:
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


def _with_increments(triangles: Triangles, increments: Amounts, rows: Rows) -> Triangles:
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


def _reported(rows: Rows, paid: Amounts, cumulative: bool) -> Amounts | None:
    """Cumulative paid plus case reserves."""
    if "reported" not in rows.values:
        to_date = paid if cumulative else paid.cumsum(axis=2)
        return to_date + cells_of(rows, "case") if "case" in rows.values else None
    reported = cells_of(rows, "reported") - (cells_of(rows, "bulk") if "bulk" in rows.values else 0)
    running = rows.records.cumulative["reported"]
    if not cumulative and rows.placement.payments_end is None and running is not True:
        running = accumulation.reported_is_cumulative(np.where(np.isnan(paid), np.nan, reported), paid)
        say(rows.records.place, f"reported is read as {accumulation.WORDS[running]}.")
    if cumulative if running is None else running:
        return reported
    return (np.where(np.isnan(paid), np.nan, np.nan_to_num(reported)) if rows.summed else reported).cumsum(axis=2)


def _premium(rows: Rows, options: Options) -> tuple[Amounts | None, list[str]]:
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


def _refuse_ragged(triangles: Triangles, rows: Rows) -> None:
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
