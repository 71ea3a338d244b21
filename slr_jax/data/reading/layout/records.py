"""Tables of every layout as one: a row for each origin, development and set of amounts, still as text."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from slr_jax.data.reading.formats.cells import Column, Positions, constant, stacked
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.bases import Basis


@dataclass(frozen=True)
class Records:
    remarks: Remarks
    separator: str
    keys: list[tuple[str, Column]]
    """Each key column after its role."""
    origin: Column
    development: Column
    timing: str
    """What `development` holds: "development", "valuation", "payment", or "" in a table of premiums alone."""
    amounts: dict[str, Column]
    """By measure. "increments" is there if paid is given both ways, and "last_ibnr" if IBNR is given by origin."""
    cumulative: dict[str, bool | None]
    """What the headings or the title say of each measure."""
    unit: int | None = None
    """The months in one unit of development, if a heading says."""
    unused: list[Column] = field(default_factory=list)
    """The other columns, which follow the rows only where these are to be summed."""
    bases: dict[str, Basis] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    """For each measure that is given as a loss ratio, what makes its figures shares of premium."""
    includes_ibnr: bool | None = None
    """Of the reported amounts, if the file or the user says."""
    valuation: int | None = None
    """As a title states it."""

    @property
    def place(self) -> str:
        return self.remarks.place

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Positions) -> "Records":
        return replace(
            self,
            keys=[(role, column.take(rows)) for role, column in self.keys],
            origin=self.origin.take(rows),
            development=self.development.take(rows),
            amounts={measure: column.take(rows) for measure, column in self.amounts.items()},
            unused=[column.take(rows) if len(column) else column for column in self.unused],
        )


def joined(parts: Sequence[Records]) -> Records:
    """Tables of the same triangles, each with other measures, as one. The first holds paid."""
    first = parts[0]
    if len(parts) == 1:
        return first

    def cells(part: Records, measure: str) -> Column:
        owner = next(other for other in parts if measure in other.amounts)
        return part.amounts[measure] if part is owner else constant(measure, "", len(part), part.place)

    def beside(column: Column, part: Records) -> Column:
        """A loss run's claim numbers must still follow its rows. Those of a table that has none are all one claim."""
        namesakes = (other for other in part.unused if other.heading == column.heading and len(other))
        return next(namesakes, None) or constant("", column[0], len(part), part.place)

    for part in parts[1:]:
        first.remarks.adopt(part.remarks)
    return replace(
        first,
        keys=[(role, stacked([part.keys[at][1] for part in parts])) for at, (role, _) in enumerate(first.keys)],
        origin=stacked([part.origin for part in parts]),
        development=stacked([part.development for part in parts]),
        amounts={name: stacked([cells(part, name) for part in parts]) for holder in parts for name in holder.amounts},
        unused=[
            stacked([column, *(beside(column, part) for part in parts[1:])]) if len(column) else column
            for column in first.unused
        ],
        cumulative={name: said for part in reversed(parts) for name, said in part.cumulative.items()},
        bases={name: basis for part in reversed(parts) for name, basis in part.bases.items()},
        shares={name: share for part in parts for name, share in part.shares.items()},
        includes_ibnr=next((part.includes_ibnr for part in parts if "reported" in part.amounts), None),
    )
