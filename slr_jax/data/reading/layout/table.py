"""A table: the rows of data under one header."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slr_jax.data.reading.formats.cells import Column, Sheet
from slr_jax.data.triangles.arrays import Amounts

NUMBER = re.compile(r"\W*(?:[^\W\d]{1,3}\W*)?\d[\d\W]*(?:[^\W\d]{1,3}[\d\W]*)?")
"""Roughly an amount, with room for a currency or an exponent."""


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    title: tuple[str, ...]
    header_row: int
    columns: list[Column]
    developments: list[int]
    """Positions of the columns of a wide table that are headed by a period."""
    row_labels: int
    """Position of the column that gives each row's origin, or its development if the table lies on its side."""
    on_its_side: bool = False
    premium_row: Column | None = None
    """In a table on its side, a cell for each of `developments`."""
    bare: bool = False
    """Whether it has no header, so that its headings are made up."""
    footnotes: tuple[str, ...] = ()
    """The lines under it that say what its amounts are."""

    @property
    def place(self) -> str:
        return self.sheet.place

    @property
    def corner(self) -> str:
        """The heading over a wide table's row labels, which may say what the table holds."""
        return self.columns[self.row_labels].heading if self.developments else ""

    @cached_property
    def sizes(self) -> Amounts:
        """A wide table's rough amounts by (origin, development)."""
        by_column = np.array([self.columns[at].sizes for at in self.developments])
        return by_column if self.on_its_side else by_column.T
