"""Reported losses and premium, on the same footing as the paid amounts."""

from collections import defaultdict

import numpy as np

from slr_jax.data.reading.options import Options
from slr_jax.data.reading.values import accumulation
from slr_jax.data.reading.values.rows import Rows, cells_of
from slr_jax.data.reading.values.snapshots import with_closed_claims
from slr_jax.data.triangles.arrays import Amounts, last_true, spans, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import period_labels
from slr_jax.data.triangles.totals import UNITS
from slr_jax.errors import InputError


def premium_of(rows: Rows, options: Options) -> tuple[Amounts | None, list[str]]:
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
        rows.records.remarks.doubt("premium is left out, as the rows that are summed differ in it")
        return None, [""] * rows.shape[0]
    return premium, np.where(varies.any(axis=1), "premium changes within an origin: the latest is used", "").tolist()


def unused_premium(rows: Rows, triangles: Triangles, options: Options) -> list[str]:
    """For each triangle, a note on the premium of any origin after its last, which no model is shown."""
    notes, periods = [""] * len(triangles), triangles.periods
    if "premium" not in rows.values:
        return notes
    premium, triangle, origin = rows.values["premium"], rows.labelling.triangle, rows.placement.origin
    starts = periods.origin_starts[0] + periods.origin_months * origin
    later = (premium > 0) & (origin >= spans(triangles)[triangle, 1]) & (starts < (options.valuation or np.inf))
    by_origin = defaultdict[int, dict[int, float]](dict)
    for row in np.flatnonzero(later):
        by_origin[triangle[row]][int(starts[row])] = premium[row]
    for at, premiums in by_origin.items():
        names = ", ".join(map(str, period_labels(sorted(premiums), periods.origin_months)))
        notes[at] = (
            f"the premium of {sum(premiums.values()):,.0f} for origin {names} is left out, as it has no losses by the "
            "valuation and so gets no reserve"
        )
    return notes


def in_currency(rows: Rows, measure: str, premium: Amounts | None) -> Amounts:
    """A measure's cells, with loss ratios multiplied by premium."""
    cells, remarks = cells_of(rows, measure), rows.records.remarks
    if measure not in rows.records.shares:
        return cells
    if premium is None or (np.isnan(premium)[..., None] & (np.abs(cells) > 0)).any():
        raise InputError(
            f"{remarks.place}: the {measure} figures are loss ratios, and an origin has no premium to turn them into "
            "amounts. Give each its premium, naming the column with --column premium=NAME."
        )
    remarks.infer(f"{measure} is read as loss ratios, and multiplied by premium")
    return cells * premium[..., None]


def in_paid_units(rows: Rows, measure: str, amounts: Amounts, paid: Amounts) -> Amounts:
    """Convert a measure whose heading has a unit of its own, if the figures agree that the paid amounts' differs."""
    unit, wanted = (rows.records.bases.get(name, {}).get("unit", "units") for name in (measure, "paid"))
    factor = UNITS.get(unit, 1.0) / UNITS.get(wanted, 1.0)
    size, paid_size = (np.nanmax(np.abs(values), initial=0) for values in (amounts, paid))
    if not (size and paid_size) or abs(np.log(factor * size / paid_size)) >= abs(np.log(size / paid_size)):
        return amounts
    rows.records.remarks.infer(f"{measure} is in {unit}, and is converted to the paid amounts' {wanted}")
    return factor * amounts


def reported_of(rows: Rows, paid: Amounts, premium: Amounts | None, cumulative: bool) -> Amounts | None:
    """Cumulative paid plus case reserves."""
    measure = next((name for name in ("reported", "case") if name in rows.values), None)
    if measure is None:
        return None
    records, dated = rows.records, rows.placement.payments_end is not None
    to_date = paid if cumulative else paid.cumsum(axis=2)
    cells = in_paid_units(rows, measure, in_currency(rows, measure, premium), to_date)
    running = records.cumulative[measure]
    if measure == "case":
        # A case reserve is a balance, unless it comes as a list of changes.
        changes = dated or (running is False and rows.summed)
        return to_date + (_accumulated(rows, cells, paid) if changes else _with_closed_origins(rows, cells, to_date))
    cells = cells - cells_of(rows, "bulk") if "bulk" in rows.values else cells
    if not cumulative and not dated and running is not True:
        running = accumulation.reported_is_cumulative(np.where(np.isnan(paid), np.nan, cells), paid)
        records.remarks.infer(f"reported is read as {accumulation.WORDS[running]}")
    if not (cumulative if running is None else running):
        return _without_ibnr(rows, _accumulated(rows, cells, paid), to_date)
    cells = np.where(np.isnan(paid) & rows.summed, np.nan, with_closed_claims(rows, measure, cells))
    return _without_ibnr(rows, cells, to_date)


def _with_closed_origins(rows: Rows, case: Amounts, paid: Amounts) -> Amounts:
    """An old origin whose case reserves stop, while those of the others go on, has none left."""
    given, known, ends = ~np.isnan(case), ~np.isnan(paid), rows.placement.periods.cell_ends
    newest = np.where(given, ends, 0).max(axis=(1, 2), keepdims=True)
    latest = known & (np.arange(paid.shape[2]) == last_true(known)[..., None])
    cells = known.sum(axis=2, keepdims=True)
    old = 2 * cells > cells.max(axis=1, keepdims=True)
    # Of an origin with no case reserve at all, only today's is known to be nothing.
    closed = known & old & ~up_to_last(given) & (ends <= newest) & (given.any(axis=2, keepdims=True) | latest)
    if not closed.any():
        return case
    names = np.array(rows.placement.periods.origin_labels, str)[closed.any(axis=(0, 2))]
    rows.records.remarks.infer(
        f"origin {', '.join(names)} has no latest case reserve, and is read as closed",
        "If it is open, give its reserve.",
    )
    return np.where(closed, 0.0, case)


def _accumulated(rows: Rows, changes: Amounts, paid: Amounts) -> Amounts:
    return (np.where(np.isnan(paid), np.nan, np.nan_to_num(changes)) if rows.summed else changes).cumsum(axis=2)


def _without_ibnr(rows: Rows, incurred: Amounts, paid: Amounts) -> Amounts | None:
    """An annual report's "incurred" estimates the ultimate. It gives reported losses where its IBNR is known."""
    included, remarks = rows.records.includes_ibnr, rows.records.remarks
    given = next((name for name in ("ibnr", "last_ibnr") if name in rows.values), None)
    if given is None:
        if included and "bulk" not in rows.values:
            remarks.doubt("incurred is left out, as it includes IBNR: name that column with --column ibnr=NAME")
            return None
        return incurred
    ibnr = cells_of(rows, given)
    if given == "last_ibnr":
        latest = np.arange(paid.shape[2]) == last_true(~np.isnan(incurred + paid))[..., None]
        ibnr = np.where(latest, ibnr, np.nan)
    if not (_already_holds(incurred, ibnr, paid) if included is None else included):
        if included is None:
            remarks.infer(
                "incurred is read as paid plus case reserves, without IBNR", "Otherwise pass --column ibnr=NAME."
            )
        return incurred
    only = ", so it is known only on the last diagonal" if given == "last_ibnr" else ""
    remarks.infer(f"reported is incurred less its IBNR{only}", "Otherwise pass --column reported=NAME.")
    return incurred - ibnr


def _already_holds(incurred: Amounts, ibnr: Amounts, paid: Amounts) -> bool:
    """Incurred amounts without IBNR go on to grow by about that much, and with it they stay level."""
    incurred = np.where(np.isnan(paid), np.nan, incurred)
    linked = ~np.isnan(incurred[..., 1:] + incurred[..., :-1])
    after, before = (np.where(linked, part, 0).sum(axis=(0, 1)) for part in (incurred[..., 1:], incurred[..., :-1]))
    factors = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    to_come = np.append(np.cumprod(factors[::-1])[::-1], 1.0) - 1
    growth = np.nansum(accumulation.last_known(incurred) * to_come[last_true(~np.isnan(incurred))])
    return bool(growth < 0.5 * np.nansum(accumulation.last_known(ibnr)))
