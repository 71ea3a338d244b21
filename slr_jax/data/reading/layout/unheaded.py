"""Long tables with an origin but no heading for their periods. Their values, or the sheet's name, can supply one."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import TEXT, Column, Sheet, constant, filled_down, without_clock
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.captions import stated_valuation
from slr_jax.data.reading.words.headings import MEASURES, TIME_ROLES, is_heading, role_of
from slr_jax.data.reading.words.periods import (
    calendar_period,
    development_positions,
    names_a_period,
    serial_date,
    stated_unit,
)
from slr_jax.data.reading.words.vocabulary import says, words
from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.limits import PREAMBLE_ROWS
from slr_jax.data.triangles.spellings import MONTHS, parse_period
from slr_jax.errors import InputError

SAMPLE = 2_000
SLIPS = 0.05


def with_calendar_heading(sheet: Sheet, remarks: Remarks, options: Options) -> Sheet:
    """A column of calendar periods is never before the origin and is on its scale, whatever its heading."""
    found = _Unheaded.of(sheet, options)
    dated = found.later_periods() if found else {}
    if not found or not dated:
        return sheet
    paying = {at: True for at in dated if is_heading("weak_payment_heading", found.names[at])}
    later = paying or {at: any_day for at, any_day in dated.items() if found.develops(at, any_day=any_day)}
    if not later:
        return sheet
    names = [found.names[at] or f"number {at + 1}" for at in later]
    if len(later) > 1:
        raise InputError(
            f"{sheet.place}: {' and '.join(names)} could each date the amounts. Choose with --column valuation=NAME, "
            "or with --column payment=NAME if each row is a payment."
        )
    ((at, any_day),) = later.items()
    if paying:
        remarks.infer(f"{names[0]} is read as the date of payment")
    elif any_day:
        remarks.doubt(f"{names[0]} is read as the date of payment: to confirm that, pass --column 'payment={names[0]}'")
    else:
        tell = remarks.doubt if says("other_date", words(names[0])) else remarks.infer
        tell(f"the column {names[0]} is read as the calendar periods of the amounts")
    return found.headed(at, f"{'payment' if any_day else 'valuation'} date [{names[0]}]")


def with_own_valuation(sheet: Sheet, names: Sequence[str], options: Options) -> Sheet:
    """A loss run, with the one date that a column, a title, the sheet's name or one of the `names` gives it."""
    found = _Unheaded.of(sheet, options)
    if not found or not {*found.roles} & {"paid", "amount", "reported", "case"}:
        return sheet
    if len(dated := [at for at in found.later_periods() if len({*found.sample(at).distinct[0]} - {""}) == 1]) == 1:
        return found.headed(dated[0], f"valuation date [{found.names[dated[0]]}]")
    titles = [" ".join(filter(None, sheet.row(at))) for at in range(found.header)]
    dates = [_last_day(instant) for instant in map(stated_valuation, titles) if instant]
    date = next(filter(None, [*dates, *map(_date_in, [sheet.name, *names, *titles])]), None)
    if date is None:
        return sheet
    origins = without_clock(sheet.column(found.origin, "", np.arange(len(sheet))))
    cells = pc.if_else(origins.where(names_a_period), pa.scalar(date, TEXT), pa.scalar("", TEXT))
    at = max(at for at, name in enumerate(found.names) if name) + 1
    text, typed = list(sheet.text), list(sheet.typed)
    text.insert(at, cells)
    typed.insert(at, np.zeros(len(sheet), bool))
    return replace(found, sheet=replace(sheet, text=text, typed=typed)).headed(at, "valuation date")


@dataclass(frozen=True)
class _Unheaded:
    sheet: Sheet
    header: int
    names: list[str]
    roles: list[str | None]

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "_Unheaded | None":
        """The first row that heads an origin, if it heads no developments or dates."""
        for at in range(min(len(sheet) - 1, PREAMBLE_ROWS)):
            names = sheet.row(at)
            roles = [role_of(name, options) for name in names]
            if len(development_positions(names)) > 1 or {*roles} & {*TIME_ROLES} or {*roles} >= {"origin", "year"}:
                return None
            if {*roles} & {"origin", "year"} and sum(map(bool, names)) > 1:
                return cls(sheet, at, names, roles)
        return None

    @property
    def origin(self) -> int:
        return self.roles.index("origin" if "origin" in self.roles else "year")

    def sample(self, at: int) -> Column:
        rows = np.arange(self.header + 1, min(len(self.sheet), self.header + 1 + SAMPLE))
        column = without_clock(self.sheet.column(at, self.names[at], rows))
        return column.respelt([serial_date(text) or text for text in column.distinct[0]])

    def later_periods(self) -> dict[int, bool]:
        """The columns that could date the amounts, and whether each holds days of any kind."""
        origins, found = filled_down(self.sample(self.origin)), {}
        units = {stated_unit(name) for name, role in zip(self.names, self.roles, strict=True) if role == "year"}
        if len(units - {None}) > 1:
            return {}  # A year and a quarter make one origin.
        for at, (name, role) in enumerate(zip(self.names, self.roles, strict=True)):
            if at == self.origin or role in ("origin", "amount", "claim", *MEASURES):
                continue
            column = self.sample(at)
            if any(_follows(origins, column, day_first=order) for order in (True, False)):
                days = {period.day for text in column.distinct[0] if (period := calendar_period(text))}
                any_day = bool(days & {*range(2, 25)})
                # A claim's whole cost is not paid on its report date.
                if not (any_day and says("other_date", words(name))):
                    found[at] = any_day
        return found

    def develops(self, at: int, *, any_day: bool) -> bool:
        """Whether origins recur at other periods, as those of a summary do not."""
        origins, periods = filled_down(self.sample(self.origin)).distinct[1], self.sample(at).distinct[1]
        pairs = len(set(zip(origins.tolist(), periods.tolist(), strict=True)))
        return bool(periods.any()) and (pairs > origins.max() + 1 or any_day)

    def headed(self, at: int, heading: str) -> Sheet:
        old, named = self.sheet.text[at], constant("", heading, 1, "").text
        column = pa.concat_arrays([old[: self.header], named, old[self.header + 1 :]])
        return replace(
            self.sheet, text=[column if position == at else cells for position, cells in enumerate(self.sheet.text)]
        )


def _follows(origins: Column, column: Column, *, day_first: bool) -> bool:
    """Whether a column's periods start with their origins and never come before them."""
    starts, ends = (
        _months(times.distinct[0], day_first, end=times is column)[times.distinct[1]] for times in (origins, column)
    )
    delays = (ends - starts)[~np.isnan(starts)]
    if not len(delays) or np.isnan(delays).mean() > SLIPS:
        return False
    if np.nanmax(starts) < 12 * 1000:  # A lag or a count can pass for a numbered period, but not in every origin.
        firsts = [np.nanmin(ends[starts == start], initial=np.inf) - start for start in np.unique(starts[starts >= 0])]
        return len(firsts) > 2 and set(firsts) == {12}
    # A slip or two is named later, by its row.
    return bool((delays <= 0).mean() <= SLIPS and np.nanmin(delays) <= 24 and np.nanmedian(delays) <= 12 * 50)


def _months(texts: Sequence[str], day_first: bool, *, end: bool) -> Amounts:
    periods = (
        parse_period(text, day_first=day_first) or (None if "/" in text[:3] else calendar_period(text))
        for text in texts
    )
    return np.array([np.nan if period is None else period.end if end else period.start for period in periods], float)


def _date_in(name: str) -> str | None:
    """The longest run of a name's words that spells a year, a quarter, a month or a day."""
    parts = re.findall(r"\d+|[^\W\d_]+", name.lower())
    for length in (3, 2, 1):
        for run in (parts[at : at + length] for at in range(len(parts) - length + 1)):
            period = any(len(word) > 3 or word in MONTHS for word in run) and calendar_period(" ".join(run))
            if period and period.start < 12 * 2200:
                return str(period.start // 12) if period.months == 12 else _last_day(period.as_valuation)
    return None


def _last_day(instant: int) -> str:
    year, month = divmod(instant - 1, 12)
    return f"{year}-{month + 1:02}-{calendar.monthrange(year, month + 1)[1]}"
