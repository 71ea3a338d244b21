"""Each row's origin and development to its place on a grid of periods."""

from dataclasses import replace

import numpy as np

from slr_jax.data.reading.formats.cells import Column, quoted
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.values.ages import counted_ages, is_calendar
from slr_jax.data.reading.values.payments import book_start, place_payments
from slr_jax.data.reading.values.placement import Placement, check_span, refuse_early, span_error
from slr_jax.data.reading.values.times import Months, Times, in_fiscal_years, period_starts, read_times
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.limits import MAX_PERIODS
from slr_jax.data.triangles.periods import GRAIN_NAMES, Periods, period_labels, valuation_label
from slr_jax.errors import InputError

MID_MONTH, LAST_DAYS = 15, 25
"""A valuation stands for the nearer end of its month. One before the last days must be one of a regular series."""


def place_rows(records: Records, held: Mask, moved: Mask, options: Options) -> Placement:
    """`held` marks the rows with an amount in a cell, and `moved` those where it is not zero."""
    place, remarks, summed = records.place, records.remarks, options.aggregate == "sum"
    cumulative = records.cumulative["paid"] if options.cumulative is None else options.cumulative
    payments = records.timing == "payment" and not cumulative
    calendar = records.timing != "development" or is_calendar(records, held)
    columns = [records.origin, records.development] if calendar else [records.origin]
    origin, *valued = read_times(columns, remarks, options, any_day=payments or summed)
    _refuse_numbers_among_years(origin, held)
    if summed and valued and valued[0].on_any_day and not cumulative:
        payments = payments or cumulative is False or not _are_snapshots(valued[0], held)
        if payments and records.timing == "valuation" and cumulative is None:
            remarks.doubt(f"the rows are summed as payments, as {records.development.heading} holds any day")
    origin, *valued = in_fiscal_years(origin, valued, moved, remarks, options, payments=payments)
    if payments:
        return place_payments(origin, valued[0], held, moved, remarks, options)
    if valued and records.timing == "payment" and valued[0].on_any_day:
        raise InputError(
            f"{place}: dated payments are increments, and cannot be read as cumulative. Leave out --cumulative; "
            f"if these are valuations, pass --column 'valuation={records.development.heading}'."
        )
    starts, origin_months = _origin_periods(origin, remarks, options)
    check_span(origin.column, starts // origin_months, held, "origins")
    if (unreal := held & (starts >= 12 * 10_000)).any():
        raise origin.column.error(
            unreal.argmax(), f"{quoted(origin.column[unreal.argmax()])} is not a year. Correct it."
        )
    if valued:
        ages, step = _calendar_ages(valued[0], starts, origin_months, held, remarks)
    else:
        ages, step = counted_ages(records, starts, origin_months, held, moved, options)
    refuse_early(records.origin, records.development, moved & (ages <= 0))
    held = held & (ages > 0)
    if not held.any():
        raise InputError(f"{place}: every development comes before its origin. Check which column is which.")
    if step > origin_months:
        raise InputError(
            f"{place}: developments are {step} months apart, but each origin is one {GRAIN_NAMES[origin_months]}. "
            "Give development at the origins' grain or finer; if the unit is mistaken, pass --development-unit."
        )
    youngest = int(ages[held].min())
    first_age = youngest if youngest % step else step
    placement = _placement(records.development, starts, origin_months, ages, step, first_age, held)
    began = book_start(origin, held, placement.periods.origin_starts[0]) if origin.on_any_day else 0
    return replace(placement, book_start=began)


def _refuse_numbers_among_years(origin: Times, held: Mask) -> None:
    numbered = origin.start < 12 * 1000
    if origin.months == 12 and min(len(np.unique(origin.start[held & kind])) for kind in (numbered, ~numbered)) > 1:
        raise origin.column.error(
            numbered.argmax(),
            f"some origins are numbered, like {origin.column[numbered.argmax()]}, and others are years, like "
            f"{origin.column[numbered.argmin()]}. Write them all alike, or read one kind at a time with --where.",
        )


def _are_snapshots(valued: Times, held: Mask) -> bool:
    """Whether there is one date for each of some evenly spaced turns of a month, as in runs on a working day."""
    dates = np.flatnonzero(np.bincount((valued.start[held] - valued.start.min()) * 32 + valued.day[held]))
    steps = np.diff(dates // 32 + (dates % 32 >= MID_MONTH))
    return bool(len(steps) and steps.all() and len(set(steps[:-1])) <= 1)


def _placement(
    column: Column, starts: Months, origin_months: int, ages: Months, step: int, first_age: int, held: Mask
) -> Placement:
    development = (ages - first_age) // step
    last = np.where(held, development, -1).argmax()
    if development[last] >= MAX_PERIODS:
        raise span_error(column, last, int(development[last]) + 1, "developments")
    origins = tuple(range(int(starts[held].min()), int(starts[held].max()) + 1, origin_months))
    periods = Periods(origins, int(development[last]) + 1, origin_months, step, first_age)
    return Placement(periods, (starts - origins[0]) // origin_months, development, held)


def _origin_periods(origin: Times, remarks: Remarks, options: Options) -> tuple[Months, int]:
    """Each origin's start, and their length. A month or a date may stand for a longer period that it starts or ends."""
    column, first = origin.column, int(origin.start.min())
    if origin.months > 1:
        if origin.months not in GRAIN_NAMES or ((origin.start - first) % origin.months).any():
            raise column.error(0, "the origins are not years, half-years, quarters or months. Write them as such.")
        return origin.start, origin.months
    if origin.on_any_day:
        if options.aggregate != "sum":
            raise column.error(
                np.argmax(origin.day > 1),
                "the origins are days, not periods. If each row is one payment, pass --aggregate sum.",
            )
        months = options.grain[0] if options.grain else 12
        remarks.infer(f"origin dates are grouped by {GRAIN_NAMES[months]}")
        return period_starts(origin.start, months, options), months
    lone_month = origin.months == 1 and (origin.start == first).all()
    months = 1 if lone_month else _spacing(origin.start, 12)
    closes = origin.on_last_days or (origin.months == 1 and (first + 1) % months == 0)
    starts = origin.start + 1 - months if closes else origin.start
    if months > 1:
        name = period_labels([int(starts[0])], months)[0]
        remarks.infer(f"origin {column[0]} is read as the {GRAIN_NAMES[months]} {name}")
    return starts, months


def _calendar_ages(
    valued: Times, starts: Months, origin_months: int, held: Mask, remarks: Remarks
) -> tuple[Months, int]:
    """Months from each origin's start to its valuation, and the months between valuations."""
    column, dates = valued.column, valued.start
    if valued.months > 1:
        check_span(column, dates // valued.months, held, "calendar periods", limit=2 * MAX_PERIODS)
        return dates + valued.months - starts, _spacing(dates[held], origin_months)
    inside = (valued.day > 1) & (valued.day < LAST_DAYS) & held
    if inside.any() and not _are_snapshots(valued, held):
        raise column.error(
            inside.argmax(),
            f"{quoted(column[inside.argmax()])} is not the end of a month. If each row is one payment, pass "
            "--aggregate sum and not --cumulative; if it is a valuation, write the month's end that it stands for.",
        )
    step = _spacing(dates[held], origin_months)
    if (valued.months == 1 or valued.on_first_days) and (dates == starts)[held].any():
        ends = dates + step
    elif valued.on_any_day and (valued.day[held] > 1).any():
        ends = dates + (valued.day >= MID_MONTH)
    else:
        # The 1st of a quarter closes the month before. The 1st of another month stands for that month.
        ends = dates + 1 - ((valued.day == 1) & ((dates % 3 == 0) | (step == 1)))
    if (ends != dates + 1).any():
        at = np.argmax(ends != dates + 1)
        remarks.infer(f"valuation {column[at]} is read as the end of {valuation_label(int(ends[at]))}")
    return ends - starts, _spacing(ends[held], origin_months)


def _spacing(instants: Months, longest: int) -> int:
    """The longest period, up to `longest` months, that steps through all the instants."""
    step = int(np.gcd.reduce(instants - instants.min(), initial=longest))
    return step if step in GRAIN_NAMES else 1
