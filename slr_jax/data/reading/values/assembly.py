"""Records to `Triangles`: what their cells mean, which are only filling, and what must be refused."""

from dataclasses import replace

import numpy as np

from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.values import accumulation
from slr_jax.data.reading.values.measures import in_currency, in_paid_units, premium_of, reported_of, unused_premium
from slr_jax.data.reading.values.placement import Placement
from slr_jax.data.reading.values.rows import Rows, cells_of, read_rows, refuse_repeats
from slr_jax.data.reading.values.snapshots import claim_column, with_closed_claims, zero_before_first_claims
from slr_jax.data.reading.words.headings import is_heading
from slr_jax.data.triangles.arrays import Amounts, cropped, held_cells, noted, past_cells, take
from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.reshaping import unknown_until
from slr_jax.errors import InputError


def assemble(records: Records, label: str, options: Options) -> Triangles:
    """The triangles of one table. `label` names the triangle if there are no keys."""
    rows = read_rows(records, label, options)
    periods = rows.placement.periods
    premium, premium_notes = premium_of(rows, options)
    paid = in_currency(rows, "paid", premium)
    dated = rows.placement.payments_end is not None
    paid, cumulative = (paid, False) if dated else _paid_cells(rows, paid, label, options)
    if rows.summed and not cumulative:
        paid = _zero_where_nothing_was_paid(paid, rows.placement)
    elif rows.summed:
        paid = zero_before_first_claims(with_closed_claims(rows, "paid", paid), rows)
    elif not cumulative:
        refuse_repeats(rows, "paid", allow_equal=False)
    increments = cells_of(rows, "increments") if "increments" in rows.values else None
    known = ~np.isnan(paid) if increments is None else ~np.isnan(paid) | ~np.isnan(increments)
    valuation = np.where(known, periods.cell_ends, 0).max(axis=(1, 2))
    valuation = np.where(known.any(axis=(1, 2)), valuation, valuation.max())
    triangles = from_cells(
        rows.labelling.labels,
        periods,
        paid,
        cumulative=cumulative,
        valuation=valuation,
        reported=reported_of(rows, paid, premium, cumulative),
        premium=None if premium is None else in_paid_units(rows, "premium", premium, paid),
        notes=premium_notes,
        bases=[", ".join(basis.values()) for basis in rows.labelling.bases],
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
    if not (cumulative or rows.summed):
        triangles = noted(triangles, _unlisted_zeros(triangles, rows))
    triangles = noted(triangles, unused_premium(rows, triangles, options))
    if options.valuation is None:
        _doubt_other_valuation(triangles, records)
    triangles = _without_empty(unknown_until(triangles, rows.placement.book_start), records)
    return records.remarks.attached_to(triangles)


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
        records.remarks.infer(f"read as {accumulation.WORDS[stated]}, as its heading says")
    snapshots = rows.summed and records.timing == "valuation" and claim_column(rows) is not None
    by_payment = is_heading("payment_period_heading", heading := records.development.heading)
    seen = accumulation.plain_reading(unfilled) if stated is None else None
    if seen and by_payment and accumulation.is_level(unfilled[..., 1:]).all():
        # Annuities that start in mid-year double once, as a quick line's cumulatives do.
        raise InputError(f"{records.place}: the amounts could be cumulative or incremental. {accumulation.SAY_WHICH}")
    if stated is None and seen is None and (by_payment or (rows.summed and not snapshots)):
        why = f"the amounts are by {heading}" if by_payment else "rows are summed"
        records.remarks.infer(f"read as incremental, as {why}", "If that is wrong, pass --cumulative.")
        stated = False
    cumulative = accumulation.infer_cumulative(unfilled, records.remarks, stated=stated, name=label)
    filling, what = plain_zeros, "zeros"
    if cumulative and (zeros.any(axis=2) & (np.abs(accumulation.last_known(unfilled)) > 0)).any():
        filling = zeros
    elif cumulative and not filling.any():
        unchanged = np.diff(paid, axis=2, prepend=0) == 0
        filling, what = accumulation.filling(paid, unchanged, periods, options.valuation)[1], "repeated amounts"
    if filling.any():
        last = valuation_label(int(np.where(filling | np.isnan(paid), 0, periods.cell_ends).max()))
        advice = "If they are data, pass a later --valuation."
        records.remarks.infer(f"the {what} after {last} are read as the future", advice)
    return np.where(filling, np.nan, paid), cumulative


def _zero_where_nothing_was_paid(sums: Amounts, placement: Placement) -> Amounts:
    """From each triangle's first origin on, up to the end of the payments."""
    known, ends = ~np.isnan(sums), placement.periods.cell_ends
    end = placement.payments_end or ends[known.any(axis=0)].max()
    started = np.logical_or.accumulate(known.any(axis=2), axis=1)
    return np.where(started[:, :, None] & (ends <= end), np.nan_to_num(sums), np.nan)


def _unlisted_zeros(triangles: Triangles, rows: Rows) -> list[str]:
    """A list of increments may leave out its zeros. A cell that has a row with no amount is unknown for sure."""
    unlisted = past_cells(triangles) & ~held_cells(triangles)
    if unlisted.any():
        axes = (rows.labelling.triangle, rows.placement.origin, rows.placement.development)
        inside = np.all([(axis >= 0) & (axis < size) for axis, size in zip(axes, rows.shape, strict=True)], axis=0)
        unlisted.flat[rows.cell_of(np.flatnonzero(inside))] = False
    advice = "some increments have no row: if they are zero, pass --aggregate sum"
    return np.where(unlisted.any(axis=(1, 2)), advice, "").tolist()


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


def _doubt_other_valuation(triangles: Triangles, records: Records) -> None:
    if records.valuation not in (None, newest := int(triangles.valuation.max())) and newest > 12 * 1000:
        records.remarks.doubt(
            f"the title says {valuation_label(records.valuation or 0)}, but the last diagonal is read as valued at "
            f"{valuation_label(newest)}: head the columns with their true ages in months, or pass --valuation"
        )


def _without_empty(triangles: Triangles, records: Records) -> Triangles:
    empty = ~held_cells(triangles).any(axis=(1, 2))
    if empty.any():
        say(records.place, f"left out {', '.join(np.array(triangles.labels)[empty])}, with no paid amount.")
    return cropped(take(triangles, np.flatnonzero(~empty)) if empty.any() else triangles)
