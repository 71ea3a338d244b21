"""Years that do not start in January."""

import calendar
from dataclasses import replace

import numpy as np

from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.values.times import Months, Times
from slr_jax.data.reading.words.periods import split_year
from slr_jax.data.triangles.arrays import Mask


def period_starts(instants: Months, months: int, options: Options) -> Months:
    """The start of the period of so many months that each instant lies in."""
    return instants - (instants - (options.year_start or 0)) % months


def in_fiscal_years(
    origin: Times, valued: list[Times], moved: Mask, remarks: Remarks, options: Options, *, payments: bool
) -> list[Times]:
    """The origins and any calendar periods, with those that only name years moved to the month in which years start.

    2019/20 starts in 2019. A plain 2020 ends in 2020, unless the dates beside it show that it starts then.
    """
    times, label = [origin, *valued], origin.column[0]
    dated = [axis for axis in valued if not axis.are_years]
    if not any(axis.are_years for axis in times) or not moved.any():
        return times
    earliest = int((dated[0].start - origin.start)[moved].min()) if dated and origin.are_years else None
    start = options.year_start
    if start is None and earliest is not None and (split_year(label) or (label.startswith("FY") and earliest < 11)):
        last = int(dated[0].start[moved].max()) + max(dated[0].months, 1)
        if payments:
            start = _start_from_payments(earliest, last) if split_year(label) or earliest < 0 else 0
        elif split_year(label) and earliest >= 12 and not ((dated[0].start[moved] + 1 - last) % 12).any():
            start = last % 12
        if start:
            remarks.infer(f"years are read as ending in {calendar.month_name[start]}", "Otherwise pass --year-end.")
    if not start:
        return times

    def shifted(axis: Times) -> Times:
        starts_in_its_year = split_year(axis.column[0]) or (earliest is not None and earliest >= start)
        return replace(axis, start=axis.start + start - 12 * (not starts_in_its_year))

    return [shifted(axis) if axis.are_years else axis for axis in times]


def _start_from_payments(earliest: int, end: int) -> int:
    """The month after the extract's end, if the first payments follow soon. Otherwise the quarter that they fall in.

    `earliest` counts months from January of an origin's own number. The cells depend only on the valuation.
    """
    if (earliest - end) % 12 <= 3 and end % 12 and earliest - (earliest - end) % 12 < 12:
        return end % 12
    quarter = int(np.clip(earliest - earliest % 3, -9, 9))
    return (quarter or earliest) % 12
