"""Every source as columns of text whose cells remember where they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.errors import InputError

Positions = NDArray[np.integer]
TEXT = pa.large_string()


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    text: pa.Array
    typed: Mask
    """Cells that the source held as numbers, so that no number style applies to them."""
    locate: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, position: int | np.integer) -> str:
        return self.text[int(position)].as_py()

    @cached_property
    def blank(self) -> Mask:
        return _is_blank(self.text)

    @cached_property
    def distinct(self) -> tuple[list[str], Positions]:
        """The different texts in order of appearance, and which of them each cell holds."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def where(self, test: Callable[[str], object]) -> Mask:
        texts, codes = self.distinct
        return np.array([bool(test(text)) for text in texts], dtype=bool)[codes]

    @cached_property
    def sizes(self) -> Amounts:
        """Roughly each cell's absolute value, or NaN: enough to tell factors from amounts before reading either.

        A comma or space before three digits is taken to mark thousands, and a point to mark decimals.
        """
        ungrouped = pc.replace_substring_regex(self.text, r"[,' \x{a0}\x{202f}](\d{3})\b", r"\1")
        digits = pc.replace_substring(pc.replace_substring_regex(ungrouped, r"[^\d.,]", ""), ",", ".")
        plain = pc.if_else(pc.match_substring_regex(digits, r"^\d+(\.\d+)?$"), digits, pa.scalar(None, TEXT))
        return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def matches(self, pattern: str, rows: Mask | None = None) -> bool:
        """Whether any cell, or any in these rows, holds the regular expression."""
        text = self.text if rows is None else self.text.filter(rows)
        return any(pc.any(pc.match_substring_regex(part, pattern)).as_py() for part in (text[:1000], text[1000:]))

    def respelt(self, texts: Sequence[str]) -> "Column":
        """With another text in place of each of the distinct ones."""
        return replace(self, text=pa.array(texts, TEXT).take(self.distinct[1]))

    def first(self, text: str) -> int:
        return pc.index(self.text, text).as_py()

    def take(self, positions: Positions) -> "Column":
        locate = self.locate
        return Column(self.heading, self.text.take(positions), self.typed[positions], lambda at: locate(positions[at]))

    def at(self, rows: Positions) -> "Column":
        """As `take` for ascending positions, without a copy if these run unbroken."""
        locate = self.locate
        return Column(self.heading, _rows(self.text, rows), self.typed[rows], lambda at: locate(rows[at]))

    def only(self, kept: Mask) -> "Column":
        """The same cells, blank outside `kept`."""
        return replace(self, text=pc.if_else(kept, self.text, pa.scalar("", TEXT)), typed=self.typed & kept)

    def error(self, position: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.locate(int(position))}: {problem}")


def constant(heading: str, text: str, length: int, place: str) -> Column:
    return Column(heading, pa.repeat(pa.scalar(text, TEXT), length), np.zeros(length, bool), lambda _: place)


def stacked(columns: Sequence[Column]) -> Column:
    """One column after another, under the first heading."""
    if len(columns) == 1:
        return columns[0]
    starts = np.cumsum([0, *map(len, columns)])

    def locate(position: int) -> str:
        which = int(np.searchsorted(starts, position, side="right")) - 1
        return columns[which].locate(position - starts[which])

    text = pa.concat_arrays([column.text for column in columns])
    return Column(columns[0].heading, text, np.concatenate([column.typed for column in columns]), locate)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A rectangle of trimmed text with no blank row: a text file, a worksheet or a frame."""

    place: str
    text: list[pa.Array]
    typed: list[Mask]
    row_numbers: Positions
    name: str = ""
    separator: str = ""
    currency: str = ""
    """The sign in its cells' number formats, if they have just one."""

    @classmethod
    def of(
        cls, place: str, text: Sequence[pa.Array], typed: Sequence[Mask] = (), first_row: int = 1, **about: str
    ) -> "Sheet":
        trimmed = [pc.utf8_trim(column.fill_null(""), " \t\r\n\u00a0\u200b\u202f\u3000\ufeff") for column in text]
        rows = np.flatnonzero(np.any([~_is_blank(column) for column in trimmed], axis=0))
        numbers = [mask[rows] for mask in typed] or [np.zeros(len(rows), bool)] * len(text)
        return cls(place, [_rows(column, rows) for column in trimmed], numbers, rows + first_row, **about)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def row(self, position: int) -> list[str]:
        return [column[int(position)].as_py() for column in self.text]

    def keeping(self, kept: Callable[[int], Mask]) -> "Sheet":
        """Only the cells that `kept(column)` marks. Columns stay in their places, and rows keep their numbers."""
        masks = [kept(at) & ~_is_blank(column) for at, column in enumerate(self.text)]
        rows = np.flatnonzero(np.any(masks, axis=0))
        blank = pa.scalar("", TEXT)
        text = [_rows(pc.if_else(mask, column, blank), rows) for mask, column in zip(masks, self.text, strict=True)]
        typed = [(mask & is_typed)[rows] for mask, is_typed in zip(masks, self.typed, strict=True)]
        return replace(self, text=text, typed=typed, row_numbers=self.row_numbers[rows])

    def column(self, index: int, heading: str, rows: Positions) -> Column:
        name = heading if heading and not heading.isdecimal() else f'"{heading}"' if heading else f"number {index + 1}"
        place, numbers = self.place, self.row_numbers

        def locate(position: int) -> str:
            return f"{place}, row {numbers[rows[position]]}, column {name}"

        return Column(heading, _rows(self.text[index], rows), self.typed[index][rows], locate)


def filled_down(column: Column) -> Column:
    """A pivot table or a merged cell shows a label only where it changes. Other blanks stay blank."""
    blank = column.blank
    if not blank.any() or blank[0]:
        return column
    codes = column.distinct[1]
    if ((codes[1:] == codes[:-1]) & ~blank[1:]).any():
        return column
    return column.take(np.maximum.accumulate(np.where(blank, 0, np.arange(len(column)))))


def without_clock(column: Column) -> Column:
    """Times of day would make every cell distinct, and each distinct cell is parsed."""
    if not pc.any(pc.match_substring(column.text, ":")).as_py():
        return column
    return replace(column, text=pc.replace_substring_regex(column.text, r"[T ,]+\d\d?:\d\d.*$", ""))


def quoted(text: str) -> str:
    """A cell as an error shows it: short, and with no control character."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def _is_blank(text: pa.Array) -> Mask:
    return pc.binary_length(text).to_numpy() == 0


def _rows(text: pa.Array, rows: Positions) -> pa.Array:
    """The cells at ascending positions, without a copy if these run unbroken."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return text.slice(int(rows[0]), len(rows))
    return text.take(rows)
