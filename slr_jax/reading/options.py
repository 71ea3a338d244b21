"""What the user has said about the sources."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from slr_jax.errors import InputError

COLUMN_ROLES = (
    "origin",
    "development",
    "valuation",
    "payment",
    "paid",
    "reported",
    "case",
    "ibnr",
    "premium",
    "line",
    "company",
)


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that bear on one source. Periods are in months, and None means "infer it"."""

    cumulative: bool | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    keys: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    aggregate: str | None = None
    valuation: int | None = None
    grain: tuple[int, int] | None = None
    development_unit: int | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ranges: tuple[str, ...] = ()
    year_start: int | None = None
    """The months from January to the start of a fiscal year."""

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in COLUMN_ROLES:
                raise InputError(f"No column has the role {role!r}. Choose one of {', '.join(COLUMN_ROLES)}.")
        if len(set(self.columns.values())) < len(self.columns):
            raise InputError("One column is named for two roles. Give each role a column of its own.")
        choices = {
            "cumulative": (True, False),
            "day_first": (True, False),
            "aggregate": ("sum",),
            "decimal": (".", ","),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {getattr(self, name)!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None
