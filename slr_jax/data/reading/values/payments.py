"""Dated payments to a grid whose last development period ends at the valuation."""

from dataclasses import replace

import numpy as np

from slr_jax.data.reading.formats.cells import quoted
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.values.placement import Placement, check_span, refuse_early
from slr_jax.data.reading.values.times import Months, Times, period_starts
from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.limits import MAX_PERIODS
from slr_jax.data.triangles.periods import GRAIN_NAMES, Periods, valuation_label
from slr_jax.data.triangles.spellings import DAY
from slr_jax.errors import InputError

# Months with no payment, or no origin, at all, beyond which a lone date is taken for a slip or a placeholder.
PAYMENT_SILENCE, ORIGIN_SILENCE = 60, 600
LIKELY = 0.1
"""A silence that chance would give this often is not evidence that the extract stops."""
MATERIAL, NOTICEABLE = 0.25, 0.1
"""Shares of a period's payments. Where a material share could be missing, weaker evidence will do."""
FEWEST_MISSING_CLAIMS = 5


def place_payments(
    origin: Times, paid: Times, held: Mask, moved: Mask, remarks: Remarks, options: Options
) -> Placement:
    """Development periods end at the valuation, so that the latest diagonal is a whole period."""
    place, (origin_months, step) = remarks.place, options.grain or (12, 12)
    for times, months in ((origin, origin_months), (paid, step)):
        if times.months > months:
            raise times.column.error(
                0,
                f"{quoted(times.column[0])} cannot be split by {GRAIN_NAMES[months]}. Choose a coarser --grain; "
                "year/quarter gives yearly origins and quarterly development.",
            )
    same_month = (paid.start == origin.start) & (paid.day < origin.day) & (paid.months == DAY)
    early = (paid.start + max(paid.months, 1) <= origin.start) | same_month
    starts = origin.start if origin.months == origin_months else period_starts(origin.start, origin_months, options)
    # A slip that leaves a payment in its origin period moves no amount to another origin.
    slips = moved & early & (paid.start >= starts)
    if slips.any() and 2 * slips.sum() < moved.sum():
        early &= ~slips
        at = int(slips.argmax())
        remarks.doubt(
            f"payments dated before their loss, but in its {GRAIN_NAMES[origin_months]}, are kept ({slips.sum():,}): "
            f"the first is paid {paid.column[at]} on a loss of {origin.column[at]}"
        )
    refuse_early(origin.column, paid.column, moved & early)
    held = held & ~early
    if not held.any():
        raise InputError(f"{place}: every payment comes before its origin. Check which column is which.")
    check_span(origin.column, starts // origin_months, held, "origins")
    check_span(paid.column, paid.start // step, held, "calendar periods")
    _refuse_stragglers(origin, paid, held, options)
    first_origin = int(starts[held].min())
    # What is inferred about the end of the extract matters only if the valuation is to be there.
    end = _extract_end(paid, held, first_origin, step, remarks if options.valuation is None else None)
    valuation = end if options.valuation is None else options.valuation
    if valuation % max(paid.months, 1) != int(paid.start[0]) % max(paid.months, 1):
        raise InputError(
            f"{place}: payments dated like {paid.column[0]} cannot be cut at {valuation_label(valuation)}."
        )
    remarks.infer(
        f"payments are summed by {GRAIN_NAMES[step]} and valued at the end of {valuation_label(valuation)}; "
        f"the last is dated {valuation_label(int(paid.start[held].max()) + max(paid.months, 1))}",
        "To change that, pass --grain or --valuation.",
    )
    end = max(end, valuation)
    first_age = (valuation - first_origin - 1) % step + 1
    developments = (end - first_origin - first_age) // step + 1
    if not 0 < developments <= MAX_PERIODS:
        raise InputError(
            f"{place}: from {valuation_label(first_origin + 1)} to {valuation_label(end)} there are {developments:,} "
            f"developments, and the limit is {MAX_PERIODS}. Check the dates, or choose a coarser --grain."
        )
    held = held & (paid.start < end)
    origins = tuple(range(first_origin, int(starts[held].max()) + 1, origin_months))
    development = -((starts + first_age - np.maximum(paid.start, starts) - 1) // step)
    periods = Periods(origins, developments, origin_months, step, first_age)
    _doubt_late_start(starts[held], paid.start[held], remarks)
    held = held & (development < developments)
    placement = Placement(periods, (starts - first_origin) // origin_months, development, held, end)
    return replace(placement, book_start=book_start(origin, held, first_origin))


def book_start(origin: Times, held: Mask, first_origin: int) -> int:
    """The month of the first loss, if the months before it in its origin would have had several. Otherwise 0."""
    if origin.months > 1 or not held.any():
        return 0
    first = int(origin.start[held].min())
    early = held & (origin.start < first + 12)
    days = np.count_nonzero(np.bincount((origin.start[early] - first) * 32 + origin.day[early]))
    return first if days * (first - first_origin) / 12 >= FEWEST_MISSING_CLAIMS else 0


def _extract_end(paid: Times, held: Mask, first_origin: int, step: int, remarks: Remarks | None) -> int:
    """The end of the last payment's period, unless earlier periods show that payments are missing from its rest."""
    months, length = paid.start[held], max(paid.months, 1)
    last = int(months.max())
    period_end = last + step - (last - first_origin) % step
    if paid.months == DAY:
        day = int(paid.day[held][months == last].max())
        share, chance = _silence(paid.day[held][months < last] > day, int((months == last).sum()))
        if share / step > NOTICEABLE and chance < LIKELY**2 and day < 25:
            if remarks:
                remarks.doubt(
                    f"the payments stop on day {day} of {valuation_label(last + 1)}, so that month is left out: "
                    "if it is complete, pass --valuation"
                )
            return last
    earlier = months < period_end - step
    share, chance = _silence(
        (months[earlier] - first_origin) % step > (last - first_origin) % step, int((~earlier).sum())
    )
    if chance <= (MATERIAL if share >= MATERIAL else LIKELY):
        return last + length
    if share and remarks:
        remarks.doubt(
            f"no payment is dated after {valuation_label(last + length)}: if the extract stops there, pass --valuation"
        )
    return period_end


def _silence(later_in_period: Mask, count: int) -> tuple[float, float]:
    """The share of earlier payments that came later in their period, and the chance that none of `count` would.

    The chance is by Laplace's rule of succession, so a few earlier payments prove little.
    """
    earlier, later, draws = len(later_in_period), int(later_in_period.sum()), np.arange(count)
    if not later:
        return 0.0, 1.0
    return later / earlier, float(np.prod((earlier - later + 1 + draws) / (earlier + 2 + draws)))


def _doubt_late_start(starts: Months, months: Months, remarks: Remarks) -> None:
    """An extract that begins long after its first origin lacks what the old origins paid at first."""
    first = int(months.min())
    delay = first - int(starts.min())
    since = starts >= first
    if delay >= 24 and since.any() and (months[since] - starts[since] < delay).mean() > 0.5:
        remarks.doubt(
            f"no payment is dated before {valuation_label(first + 1)}, so older origins are read as paying nothing "
            "until then: if the extract starts there, remove those origins or add their earlier payments"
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
