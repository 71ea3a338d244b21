"""Each row's origin and development to its place on a grid of periods."""

from dataclasses import dataclass

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import Column, Positions, quoted
from slr_jax.reading.layout.records import Records
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.ages import counted_ages, is_calendar
from slr_jax.reading.values.times import Months, Times, read_times
from slr_jax.triangles.container import Mask
from slr_jax.triangles.limits import MAX_PERIODS
from slr_jax.triangles.periods import GRAIN_NAMES, Periods, period_labels, valuation_label
from slr_jax.triangles.spellings import DAY

# Months with no payment, or no origin, at all, beyond which a lone date is taken for a slip or a placeholder.
PAYMENT_SILENCE, ORIGIN_SILENCE = 60, 600


@dataclass(frozen=True)
class Placement:
    periods: Periods
    origin: Positions
    """Each row's position on the grid. A row with no amount in a cell may lie outside it."""
    development: Positions
    held: Mask
    """The rows that hold a cell."""
    payments_end: int | None = None
    """For dated payments, the instant up to which all are known."""


def place_rows(records: Records, held: Mask, moved: Mask, options: Options) -> Placement:
    """`held` marks the rows with an amount in a cell, and `moved` those where it is not zero."""
    place, summed = records.place, options.aggregate == "sum"
    payments = records.timing == "payment" and not (records.cumulative["paid"] or options.cumulative)
    calendar = records.timing != "development" or is_calendar(records, held)
    columns = [records.origin, records.development] if calendar else [records.origin]
    origin, *valued = read_times(columns, place, options, any_day=payments or summed)
    if payments or (summed and valued and _on_any_day(valued[0])):
        return _place_payments(origin, valued[0], held, moved, place, options)
    if valued and records.timing == "payment" and _on_any_day(valued[0]):
        raise InputError(
            f"{place}: dated payments are increments, and cannot be read as cumulative. Leave out --cumulative; "
            f"if these are valuations, pass --column 'valuation={records.development.heading}'."
        )
    starts, origin_months = _origin_periods(origin, place, options)
    _check_span(origin.column, starts // origin_months, held, "origins")
    if (unreal := held & (starts >= 12 * 10_000)).any():
        raise origin.column.error(
            unreal.argmax(), f"{quoted(origin.column[unreal.argmax()])} is not a year. Correct it."
        )
    if valued:
        ages, step = _calendar_ages(valued[0], starts, origin_months, held, place)
    else:
        ages, step = counted_ages(records, starts, origin_months, held, moved, options)
    _refuse_early(records.origin, records.development, moved & (ages <= 0))
    held = held & (ages > 0)
    if not held.any():
        raise InputError(f"{place}: every development comes before its origin. Check which column is which.")
    if step > origin_months:
        raise InputError(
            f"{place}: developments are {step} months apart, but each origin is one {GRAIN_NAMES[origin_months]}. "
            "Give development at the origins' grain or finer; if the unit is mistaken, pass --development-unit."
        )
    youngest = int(ages[held].min())
    return _placement(
        records.development, starts, origin_months, ages, step, youngest if youngest % step else step, held
    )


def _place_payments(origin: Times, paid: Times, held: Mask, moved: Mask, place: str, options: Options) -> Placement:
    """Development periods end at the valuation, so that the latest diagonal is a whole period."""
    origin_months, step = options.grain or (12, 12)
    for times, months in ((origin, origin_months), (paid, step)):
        if times.months > months:
            raise times.column.error(
                0,
                f"{quoted(times.column[0])} cannot be split by {GRAIN_NAMES[months]}. Choose a coarser --grain; "
                "year/quarter gives yearly origins and quarterly development.",
            )
    same_month = (paid.start == origin.start) & (paid.day < origin.day) & (paid.months == DAY)
    early = (paid.start + max(paid.months, 1) <= origin.start) | same_month
    _refuse_early(origin.column, paid.column, moved & early)
    held = held & ~early
    if not held.any():
        raise InputError(f"{place}: every payment comes before its origin. Check which column is which.")
    starts = origin.start - (origin.start % origin_months if origin.months != origin_months else 0)
    _check_span(origin.column, starts // origin_months, held, "origins")
    _check_span(paid.column, paid.start // step, held, "calendar periods")
    last, first_origin = int(paid.start[held].max()), int(starts[held].min())
    end = last + step - (last - first_origin) % step
    valuation = end if options.valuation is None else options.valuation
    if valuation % max(paid.months, 1):
        raise InputError(
            f"{place}: payments dated like {paid.column[0]} cannot be cut at {valuation_label(valuation)}."
        )
    _refuse_stragglers(origin, paid, held, options)
    say(
        place,
        f"payments are summed by {GRAIN_NAMES[step]}{'' if options.grain else ' (--grain chooses another period)'}, "
        f"and valued at the end of {valuation_label(valuation)}; the last is dated {valuation_label(last + 1)}"
        f"{'' if options.valuation else ' (--valuation chooses another date)'}.",
    )
    end = max(end, valuation)
    first_age = (valuation - first_origin - 1) % step + 1
    developments = (end - first_origin - first_age) // step + 1
    if not 0 < developments <= MAX_PERIODS:
        raise InputError(
            f"{place}: from {valuation_label(first_origin + 1)} to {valuation_label(end)} there are {developments:,} "
            f"developments, and the limit is {MAX_PERIODS}. Check the dates, or choose a coarser --grain."
        )
    origins = tuple(range(first_origin, int(starts[held].max()) + 1, origin_months))
    development = -((starts + first_age - np.maximum(paid.start, starts) - 1) // step)
    periods = Periods(origins, developments, origin_months, step, first_age)
    held = held & (development < developments)
    return Placement(periods, (starts - first_origin) // origin_months, development, held, end)


def _placement(
    column: Column, starts: Months, origin_months: int, ages: Months, step: int, first_age: int, held: Mask
) -> Placement:
    development = (ages - first_age) // step
    last = np.where(held, development, -1).argmax()
    if development[last] >= MAX_PERIODS:
        raise _span_error(column, last, int(development[last]) + 1, "developments")
    origins = tuple(range(int(starts[held].min()), int(starts[held].max()) + 1, origin_months))
    periods = Periods(origins, int(development[last]) + 1, origin_months, step, first_age)
    return Placement(periods, (starts - origins[0]) // origin_months, development, held)


def _origin_periods(origin: Times, place: str, options: Options) -> tuple[Months, int]:
    """Each origin's start, and their length. A month or a date may stand for a longer period that it starts or ends."""
    column, first = origin.column, int(origin.start.min())
    if origin.months > 1:
        if origin.months not in GRAIN_NAMES or ((origin.start - first) % origin.months).any():
            raise column.error(0, "the origins are not years, half-years, quarters or months. Write them as such.")
        return origin.start, origin.months
    if _on_any_day(origin):
        if options.aggregate != "sum":
            raise column.error(
                np.argmax(origin.day > 1),
                "the origins are days, not periods. If each row is one payment, pass --aggregate sum.",
            )
        months = options.grain[0] if options.grain else 12
        say(place, f"origin dates are grouped by {GRAIN_NAMES[months]}.")
        return origin.start - origin.start % months, months
    lone_month = origin.months == 1 and (origin.start == first).all()
    months = 1 if lone_month else _spacing(origin.start, 12)
    closes = origin.on_last_days or (origin.months == 1 and (first + 1) % months == 0)
    starts = origin.start + 1 - months if closes else origin.start
    if months > 1:
        say(
            place,
            f"origin {column[0]} is read as the {GRAIN_NAMES[months]} {period_labels([int(starts[0])], months)[0]}.",
        )
    return starts, months


def _calendar_ages(valued: Times, starts: Months, origin_months: int, held: Mask, place: str) -> tuple[Months, int]:
    """Months from each origin's start to its valuation, and the months between valuations."""
    column, dates = valued.column, valued.start
    if valued.months > 1:
        _check_span(column, dates // valued.months, held, "calendar periods", limit=2 * MAX_PERIODS)
        return dates + valued.months - starts, _spacing(dates[held], origin_months)
    if valued.months == DAY and ((valued.day > 1) & (valued.day < 25) & held).any():
        at = np.argmax((valued.day > 1) & (valued.day < 25) & held)
        raise column.error(
            at, f"{quoted(column[at])} is not the end of a month. If each row is one payment, pass --aggregate sum."
        )
    step = _spacing(dates[held], origin_months)
    if (valued.months == 1 or valued.on_first_days) and (dates == starts)[held].any():
        ends = dates + step
    else:
        # The 1st of a quarter closes the month before. The 1st of another month stands for that month.
        ends = dates + 1 - ((valued.day == 1) & ((dates % 3 == 0) | (step == 1)))
    if (ends != dates + 1).any():
        at = np.argmax(ends != dates + 1)
        say(place, f"valuation {column[at]} is read as the end of {valuation_label(int(ends[at]))}.")
    return ends - starts, _spacing(ends[held], origin_months)


def _spacing(instants: Months, longest: int) -> int:
    """The longest period, up to `longest` months, that steps through all the instants."""
    step = int(np.gcd.reduce(instants - instants.min(), initial=longest))
    return step if step in GRAIN_NAMES else 1


def _on_any_day(times: Times) -> bool:
    return times.months == DAY and not (times.on_first_days or times.on_last_days)


def _refuse_early(origin: Column, development: Column, early: Mask) -> None:
    if early.any():
        at = early.argmax()
        row = origin.locate(int(at)).rpartition(", column")[0]
        raise InputError(
            f"{row}, column {development.heading or development[at]}: development {development[at]} comes before "
            f"its origin, {origin[at]}. Correct one of them."
        )


def _refuse_stragglers(origin: Times, paid: Times, held: Mask, options: Options) -> None:
    origins, payments = (np.flatnonzero(np.bincount(times.start[held])) for times in (origin, paid))
    if len(origins) > 1 and (gap := origins[1] - origins[0]) > ORIGIN_SILENCE:
        at = np.argmax(held & (origin.start == origins[0]))
        problem = f"is {gap // 12} years before every other origin. Correct it, or remove the row."
        raise origin.column.error(at, f"{quoted(origin.column[at])} {problem}")
    if len(payments) > 2 and (gap := payments[-1] - payments[-2]) > PAYMENT_SILENCE and options.valuation is None:
        at = np.argmax(held & (paid.start == payments[-1]))
        problem = f"is {gap // 12} years after every other payment. Correct it, or pass --valuation."
        raise paid.column.error(at, f"{quoted(paid.column[at])} {problem}")


def _check_span(column: Column, periods: Months, held: Mask, what: str, limit: int = MAX_PERIODS) -> None:
    """Blame the row that lies furthest from the rest."""
    count = int(np.ptp(periods[held])) + 1
    if count > limit:
        raise _span_error(column, np.where(held, np.abs(periods - np.median(periods[held])), -1).argmax(), count, what)


def _span_error(column: Column, at: int | np.integer, count: int, what: str) -> InputError:
    return column.error(
        at,
        f"{quoted(column[int(at)])} makes {count:,} {what}, and the limit is {MAX_PERIODS}. "
        "Correct it if it is mistyped; otherwise use fewer or longer periods.",
    )
