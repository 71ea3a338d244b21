"""Which rows under a header are the table's own, among totals, factors, reconciliations and footnotes."""

import re
from typing import NamedTuple

import numpy as np

from slr_jax.data.reading.formats.cells import Positions, quoted, without_clock
from slr_jax.data.reading.layout.table import NUMBER, Table
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.headings import TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import (
    calendar_period,
    development_number,
    development_positions,
    names_a_period,
)
from slr_jax.data.reading.words.rows import is_header, is_prior, is_progression, is_summary
from slr_jax.data.triangles.arrays import Mask

UNCALCULATED = "is a formula with no saved value. Open the workbook in a spreadsheet and save it, to store its values."
FOOTNOTE_ROWS = 30


class Section(NamedTuple):
    """Rows that start again from the first origin make a table of their own, under the same header."""

    rows: Positions
    title: list[int]


class Body:
    """Positions count from the row under the header."""

    def __init__(self, table: Table, header: int, options: Options) -> None:
        self.table, self.options, self._first = table, options, header + 1
        self.labels = without_clock(table.columns[table.row_labels])
        self._header = [column.heading for column in table.columns]
        self._dated = np.zeros(len(self.labels), bool)
        self._odd = self._odd_rows()
        self.end = self._end()
        """Where the next table's title begins."""
        self.premium_row: int | None = None

    @property
    def has_origins(self) -> bool:
        return not self._odd[: self.end].all()

    def sections(self) -> list[Section]:
        sections = []
        starts = self._section_starts()
        for start, stop in zip(starts, [*starts[1:], self.end], strict=True):
            regular = start + np.flatnonzero(~self._odd[start:stop])
            odd = (start + np.flatnonzero(self._odd[start:stop])).tolist()
            title = [at for at in odd if len(regular) and at < regular[0] and self._is_text(at)]
            if start and any(
                len({self._cells(at)[position] for position in self.table.developments} - {""}) > 1 for at in title
            ):
                say(self.table.place, f"left out the table from row {self._number(start)}, which is not a triangle.")
                continue
            kept = np.ones(stop - start, bool)
            kept[[at - start for at in odd if not self._belongs(at, regular)]] = False
            sections.append(Section(start + np.flatnonzero(kept), title))
        return [section for section in sections if len(section.rows)]

    def lines_below(self, width: int | None) -> list[str]:
        """The text under the last origin, in the first so many columns."""
        last = int(np.flatnonzero(~self._odd[: self.end]).max(initial=0))
        rows = range(last + 1, min(self.end, last + 1 + FOOTNOTE_ROWS))
        return [" ".join(filter(None, self._cells(at)[:width])) for at in rows if self._is_text(at)]

    def _cells(self, at: int) -> list[str]:
        return [column[at] for column in self.table.columns]

    def _number(self, at: int) -> int:
        return int(self.table.sheet.row_numbers[self._first + at])

    def _odd_rows(self) -> Mask:
        """The rows whose label is not a period like the others."""
        table, labels = self.table, self.labels
        if table.on_its_side:
            return ~labels.where(lambda text: development_number(text) is not None)
        odd = ~labels.where(names_a_period)
        if table.developments:
            counts = labels.where(lambda text: text.isdecimal() and len(text) < 3)
            return odd | counts if labels.where(calendar_period)[:3].sum() > 1 else odd
        for column in table.columns if odd.any() else ():
            if role_of(column.heading, self.options) in TIME_ROLES:
                self._dated |= without_clock(column).where(lambda text: re.search(r"\d", text))
        return odd & ~(labels.blank & self._dated)

    def _end(self) -> int:
        for at in np.flatnonzero(self._odd).tolist():
            if self._is_header(at) and self._has_amounts_before(at):
                title = self._title_start(at)
                # A header that is merely repeated, as at the top of a page, does not end the table.
                if title < at or self._cells(at) != self._header:
                    return title
        return len(self.labels)

    def _has_amounts_before(self, at: int) -> bool:
        return not self._odd[:at].all() or not all(self._is_text(row) or self._is_header(row) for row in range(at))

    def _title_start(self, at: int) -> int:
        while at and self._odd[at - 1] and self._is_text(at - 1):
            at -= 1
        return at

    def _is_header(self, at: int) -> bool:
        """A row of amounts with a mistyped origin must not pass for a header, however evenly they rise."""
        cells, label = self._cells(at), self.labels[at]
        alike = all(cells[position] == self._header[position] for position in self.table.developments[:2])
        periods = [cells[position] for position in development_positions(cells)]
        whole = not any((development_number(text) or 0) % 1 for text in periods)
        counts = len(periods) > 2 and whole and not _is_nearly_a_period(label) and is_progression(periods)
        return (alike or counts or role_of(label, self.options) == "origin") and is_header(cells, self.options)

    def _is_text(self, at: int) -> bool:
        """Whether a row holds no amount, as a title or a footnote does."""
        table, cells = self.table, self._cells(at)
        others = [position for position in range(len(cells)) if position != table.row_labels]
        read = (
            table.developments
            or [position for position in others if role_of(self._header[position], self.options)]
            or others
        )
        return not any(
            (NUMBER.fullmatch(cells[position]) or cells[position].startswith("="))
            and not re.fullmatch(r"\W*000\W*", cells[position])
            for position in read
        )

    def _section_starts(self) -> list[int]:
        regular = np.flatnonzero(~self._odd[: self.end])
        if not self.table.developments or self.options.aggregate or not len(regular):
            return [0]
        codes, numbers = self.labels.distinct[1], self.table.sheet.row_numbers[self._first :]
        again = regular[codes[regular] == codes[regular[0]]][1:].tolist()
        apart = (at for at in again if self._odd[at - 1] or numbers[at] > numbers[at - 1] + 1)
        return [0, *(self._title_start(at) for at in apart if self._keys(at) == self._keys(int(regular[0])))]

    def _keys(self, at: int) -> list[str]:
        """The cells that could tell a row from another of the same origin."""
        columns = [
            column for position, column in enumerate(self.table.columns) if position not in self.table.developments
        ]
        keyed = [(column[at], role_of(column.heading, self.options) not in (None, "premium")) for column in columns]
        return [cell for cell, is_key in keyed if cell and (is_key or not NUMBER.fullmatch(cell))]

    def _belongs(self, at: int, regular: Positions) -> bool:
        """Whether an odd row is data. One that can be neither used nor safely left out is refused."""
        cells, label = self._cells(at), self.labels[at]
        if self._is_text(at) or self._is_header(at):
            return False
        if label.startswith("="):
            raise self.labels.error(at, f"{quoted(label)} {UNCALCULATED}")
        if self.table.on_its_side and role_of(label, self.options) == "premium" and self.premium_row is None:
            self.premium_row = at
            return False
        summary = is_summary([label] if self._dated[at] else cells) or is_prior(label)
        if (
            summary
            or self._lies_above(at, regular)
            or self._holds_factors(at, regular)
            or self._lies_under(at, regular)
        ):
            name = quoted(next(filter(None, [label, *cells])))
            say(self.table.place, f"left out row {self._number(at)}, {name}, which is not one origin.")
            return False
        if label:
            raise self.labels.error(
                at, f"{quoted(label)} is not an origin. Write it as 2019, 2019Q1 or a date, or remove the row."
            )
        return True

    def _sizes(self, at: int) -> np.ndarray:
        return np.array([self.table.columns[position].sizes[at] for position in self.table.developments])

    def _holds_factors(self, at: int, regular: Positions) -> bool:
        """Whether a row holds the link ratios of the origin above it."""
        above = regular[regular < at]
        if not self.table.developments or not len(above):
            return False
        amounts, factors = (sizes[sizes > 0] for sizes in (self._sizes(int(above[-1])), self._sizes(at)))
        return len(amounts) == len(factors) + 1 > 1 and np.allclose(amounts[1:] / amounts[:-1], factors, atol=0.006)

    def _lies_above(self, at: int, regular: Positions) -> bool:
        """Whether a row of words, such as exposures, comes before the first origin or the first development."""
        if not (self.table.developments and len(regular) and at < regular[0] and re.fullmatch(r"\D+", self.labels[at])):
            return False
        return not self.table.on_its_side or development_number(self.labels[regular[0]]) in (0, 1, 3, 6, 12)

    def _lies_under(self, at: int, regular: Positions) -> bool:
        """Whether a row comes after the last origin, and could not be the next one with a label that is mistyped."""
        label = self.labels[at]
        if not len(regular) or at < regular[-1]:
            return False
        if not self.table.developments:
            return bool(label) and not self._dated[at]
        row_sizes, last = self._sizes(at), self._sizes(int(regular[-1]))
        if (
            (row_sizes > 0).any()
            and np.nanmax(row_sizes) < 0.02 * np.nanmax(last, initial=0)
            and np.nansum(row_sizes % 1)
        ):
            return True
        next_step = 0 < (row_sizes > 0).sum() < (last > 0).sum() and not (row_sizes > 0)[~(last > 0)].any()
        return not (_is_nearly_a_period(label) or (next_step and at == regular[-1] + 1))


def _is_nearly_a_period(label: str) -> bool:
    """Such as 2O23, 2023* or "2023 YTD"."""
    return bool(re.fullmatch(r"\d\S\d\d|\d\d\S\S?|(?:[A-Z]{2} ?)?(?:19|20)\d\d(?!.*\d{4}).{0,12}", label))
