"""Where a table ends to its left and right, on a sheet that has others beside it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.data.reading.layout.headers import first_header, wide_columns
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.headings import TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import (
    calendar_period,
    development_number,
    development_positions,
    names_a_period,
)
from slr_jax.data.reading.words.rows import is_header

ROWS_SAMPLED = 3


class Panel(NamedTuple):
    columns: range
    shared: range = range(0)
    """The columns of labels that the table to its right needs too."""
    title_end: int | None = None
    """The first gutter after the developments. Words beyond it are the title of something else."""


def panel_of(sheet: Sheet, header: int, options: Options) -> Panel:
    """The columns of the leftmost table whose header is in this row."""
    top = _Top(sheet, header, options)
    developments = wide_columns(top.names, options)
    # One column more, so that an amount which has spilled out of the table is seen.
    end = max(at for at, name in enumerate(top.names) if name) + 2
    if not developments:
        return Panel(range(next((at for at in top.gutters if top.divides_at(at)), end)))
    panel = _wide_panel(top, developments, end)
    last = max(at for at in developments if at in panel.columns)
    return panel._replace(title_end=next((at + 1 for at in top.gutters if at > last), None))


def _wide_panel(top: "_Top", developments: list[int], end: int) -> Panel:
    start = top.start_before(developments[0])
    for last, following in pairwise(developments):
        if top.restarts(developments, last, following):
            labels = [at for at in range(last + 1, following) if top.holds_labels(at)]
            if labels:
                return Panel(range(start, top.gutter_before(labels[-1], last)))
            return Panel(range(start, top.gutter_before(following, last)), range(start, developments[0]))
    strays = [at for at in top.origins if at > developments[-1] and not top.aligned(at, top.origins[0])]
    return Panel(range(start, top.gutter_before(strays[0], developments[-1]) if strays else end))


class _Top:
    """A header row and the few rows under it."""

    def __init__(self, sheet: Sheet, header: int, options: Options) -> None:
        self.sheet, self.options, self.names = sheet, options, sheet.row(header)
        rows = [sheet.row(at) for at in range(header + 1, min(header + 1 + ROWS_SAMPLED, len(sheet)))]
        self.below = [[row[at] for row in rows] for at in range(len(self.names))]
        self.gutters = [at for at, name in enumerate(self.names) if not name and not any(self.below[at])]
        self.origins = [at for at, name in enumerate(self.names) if role_of(name, options) == "origin"]

    def aligned(self, one: int, other: int) -> bool:
        return self.below[one] == self.below[other]

    def gutter_before(self, column: int, after: int) -> int:
        return max((at for at in self.gutters if after < at < column), default=column)

    def holds_labels(self, at: int) -> bool:
        cells = list(filter(None, self.below[at]))
        repeats = any(self.aligned(at, other) for other in range(at))
        periods = repeats or (not self.names[at] and all(map(names_a_period, cells)))
        return (
            at in self.origins
            or role_of(self.names[at], self.options) in ("year", *TIME_ROLES)
            or bool(cells and periods)
        )

    def divides_at(self, gutter: int) -> bool:
        """Whether a long table ends here, and a table with its own origins follows."""
        left, right = self.names[:gutter], self.names[gutter:]
        follows = any(at > gutter for at in self.origins) or len(development_positions(right)) > 2
        return follows and any(at < gutter for at in self.origins) and is_header(left, self.options)

    def restarts(self, developments: list[int], last: int, following: int) -> bool:
        """Whether the headings begin again. One repeated heading with no break before it is only a slip."""
        seen = {_period(self.names[at]) for at in developments if at <= last}
        later = [_period(self.names[at]) in seen for at in developments if at >= following]
        if following == last + 1:
            return len(seen) > 2 and later[:2] == [True, True]
        other_kind = bool(calendar_period(self.names[last])) != bool(calendar_period(self.names[following]))
        # A setting beside the table, such as "Tail 1.05", may share the header's row.
        setting = any(self.names[self.gutter_before(following, last) : following]) and len(later) == 1
        return len(seen) > 1 and (
            later[0] or other_kind or setting or any(last < at < following for at in self.origins)
        )

    def start_before(self, first_development: int) -> int:
        """Past any other table on the left: one with its own origins, or with its header lower down."""
        origins = [at for at in self.origins if at < first_development]
        labels = origins[-1] if origins else first_development - 1
        start = self.gutter_before(labels, -1)
        if start not in self.gutters or not any(map(any, [self.names[:start], *self.below[:start]])):
            return 0
        if origins[:-1]:
            return 0 if self.aligned(origins[0], labels) else start
        left = self.sheet.keeping(lambda column: np.full(len(self.sheet), column < start))
        return 0 if first_header(left, 100, self.options) is None else start


def _period(heading: str) -> object:
    return calendar_period(heading) or development_number(heading)
