"""What the user has said about the sources."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from slr_jax.data.triangles.exposure import EARNED, WHOLE
from slr_jax.data.triangles.spellings import parse_grain, parse_valuation, parse_year_end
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
TABLE_MEASURES = ("paid", "reported", "case", "premium", "ignore")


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
    measures: Mapping[str, str] = field(default_factory=dict)
    selected: tuple[str, ...] = ()
    premium: str | None = None
    keep_premium: bool = False

    def __post_init__(self) -> None:
        for name, measure in self.measures.items():
            if measure not in TABLE_MEASURES:
                raise InputError(
                    f"{name!r} cannot hold {measure!r}. Give the table's name first, and then one of "
                    f"{', '.join(TABLE_MEASURES)}."
                )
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
            "premium": (EARNED, WHOLE),
            "keep_premium": (True, False),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {getattr(self, name)!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None


@dataclass(frozen=True)
class Request:
    """The arguments of `read`, as they were given."""

    source: object
    cumulative: bool | None = None
    valuation: int | str | date | None = None
    grain: str | None = None
    select: str | Sequence[str] = ()
    total: bool = False
    columns: Mapping[str, str] | None = None
    keys: str | Sequence[str] = ()
    sheets: str | Sequence[str] = ()
    aggregate: str | None = None
    development_unit: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    where: Mapping[str, object] | None = None
    ranges: str | Sequence[str] = ()
    year_end: int | str | None = None
    measures: Mapping[str, str] | None = None
    premium: str | None = None
    keep_premium: bool = False

    def sources(self) -> list[object]:
        sources = list(self.source) if isinstance(self.source, list | tuple) else [self.source]
        if not sources:
            raise InputError("There is nothing to read. Give at least one source.")
        return sources

    def options(self) -> Options:
        return Options(
            cumulative=self.cumulative,
            columns={role: str(name) for role, name in (self.columns or {}).items()},
            keys=_several(self.keys),
            sheets=_several(self.sheets),
            aggregate=self.aggregate,
            valuation=None if self.valuation is None else parse_valuation(self.valuation),
            grain=None if self.grain is None else parse_grain(self.grain),
            development_unit=None if self.development_unit is None else parse_grain(self.development_unit)[1],
            decimal=self.decimal,
            day_first=self.day_first,
            encoding=self.encoding,
            where={str(name): _several(values) or ("",) for name, values in (self.where or {}).items()},
            ranges=_several(self.ranges),
            year_start=None if self.year_end is None else parse_year_end(self.year_end) % 12,
            measures={str(name): str(measure).strip().lower() for name, measure in (self.measures or {}).items()},
            selected=_several(self.select),
            premium=self.premium,
            keep_premium=self.keep_premium,
        )


def _several(names: object) -> tuple[str, ...]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return tuple(map(str, names))
    return () if names in (None, "") else (str(names),)
