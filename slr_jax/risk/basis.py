"""The assumptions on which future payments are valued."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeGuard

import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError
from slr_jax.files import Source
from slr_jax.risk.correlation import Table, read_correlation
from slr_jax.risk.rates import Curve, checked_rate, number, read_curve

TERMS = ("discount", "inflation", "tail")
MOST_NAMED = 6


@dataclass(frozen=True, init=False, eq=False)
class Basis:
    """How payments are valued. The default takes them as the model drew them. Each argument is an attribute too.

    Args:
        discount: A yearly rate, or a curve: a file with the columns `term` (years) and `rate` (spot), or a Series of
            rates by term.
        inflation: A yearly rate on top of whatever past inflation the model carries forward.
        tail: A factor on the cumulative at the last development period, or `"fitted"` for each triangle's own.
        correlation: Rank correlations between the totals of lines, named by line or by triangle: a DataFrame, a file,
            or a mapping such as `{"motor": {"liability": 0.5}}`. Totals then add whole paths, reordered to have them.
        by_triangle: Another discount, inflation or tail for some triangles, as in `{"motor": {"discount": 0.02}}`.
    """

    discount: float | Curve
    inflation: float
    tail: float | Literal["fitted"] | None
    correlation: pd.DataFrame | None
    by_triangle: "Mapping[str, Basis]"
    _sources: tuple[Source, ...] = field(default=(), repr=False)

    def __init__(
        self,
        *,
        discount: "float | str | Path | pd.Series" = 0.0,
        inflation: float | str = 0.0,
        tail: float | str | None = None,
        correlation: Table | None = None,
        by_triangle: "Mapping[str, Mapping[str, float | str | Path | pd.Series | None]] | None" = None,
    ) -> None:
        object.__setattr__(self, "discount", _discount(discount))
        object.__setattr__(self, "inflation", checked_rate(inflation, "The inflation"))
        object.__setattr__(self, "tail", _tail(tail))
        object.__setattr__(self, "correlation", None if correlation is None else read_correlation(correlation))
        if not isinstance(by_triangle, Mapping | None):
            raise InputError('by_triangle is not a mapping. Write it as {"motor": {"discount": 0.02}}.')
        overrides = {str(label): _overridden(self, label, given) for label, given in (by_triangle or {}).items()}
        object.__setattr__(self, "by_triangle", overrides)
        curves = [discount, *(given.get("discount") for given in (by_triangle or {}).values())]
        files = [given for given in (*curves, correlation) if _is_path(given)]
        object.__setattr__(self, "_sources", tuple(dict.fromkeys(Source.of(Path(file)) for file in files)))


def general_terms(basis: Basis) -> Basis:
    """The discount, inflation and tail of a triangle that has none of its own."""
    return changed(basis, {"correlation": None, "by_triangle": {}})


def as_drawn(basis: Basis) -> bool:
    """Whether every triangle's own payments are as the model drew them."""
    return not any(terms.discount or terms.inflation or terms.tail for terms in (basis, *basis.by_triangle.values()))


def discounts(basis: Basis) -> bool:
    """Whether any triangle's payments are discounted."""
    return any(terms.discount for terms in (basis, *basis.by_triangle.values()))


def discount_factors(basis: Basis, years: Amounts) -> Amounts:
    return basis.discount.discount(years) if isinstance(basis.discount, Curve) else (1 + basis.discount) ** -years


def rates_note(basis: Basis, discounted: bool = True) -> str:
    """The rates, and then those of the triangles that have others."""
    general = _rates(basis, discounted)
    others = {
        label: note for label, terms in basis.by_triangle.items() if (note := _rates(terms, discounted)) != general
    }
    return f"{by_label(others)}; otherwise {general}" if others else general


def by_label(notes: Mapping[str, str]) -> str:
    """Each distinct note once, with the triangles that have it."""
    labels: dict[str, list[str]] = {}
    for label, note in notes.items():
        labels.setdefault(note, []).append(label)
    return "; ".join(f"{some_of(triangles)}: {note}" for note, triangles in labels.items())


def some_of(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - MOST_NAMED:,} more" if len(labels) > MOST_NAMED else ""
    return ", ".join(labels[:MOST_NAMED]) + more


def _rates(basis: Basis, discounted: bool) -> str:
    if not (discounted and basis.discount):
        discount = "undiscounted"
    elif isinstance(basis.discount, Curve):
        discount = f"discounted on {basis.discount.name}"
    else:
        discount = f"discounted at {100 * basis.discount:g}% a year"
    return discount + (f", with added inflation of {100 * basis.inflation:g}% a year" if basis.inflation else "")


def _overridden(general: Basis, label: str, given: object) -> Basis:
    if not isinstance(given, Mapping):
        raise InputError(f'by_triangle has no mapping for {label}. Give one such as {{"discount": 0.02}}.')
    if unknown := [name for name in given if name not in TERMS]:
        raise InputError(f"The basis of {label} cannot set {unknown[0]!r}. It takes discount, inflation and tail.")
    try:
        checked = Basis(**given)
    except InputError as error:
        raise InputError(f"The basis of {label}: {error}") from error
    return changed(general_terms(general), {name: getattr(checked, name) for name in given})


def changed(basis: Basis, checked: Mapping[str, object]) -> Basis:
    """A copy with other attributes, which are already as `Basis` would make them."""
    other = copy(basis)
    for name, value in checked.items():
        object.__setattr__(other, name, value)
    return other


def _is_path(given: object) -> TypeGuard[str | Path]:
    return isinstance(given, Path) or (isinstance(given, str) and math.isnan(number(given)))


def _discount(given: "float | str | Path | pd.Series") -> float | Curve:
    if isinstance(given, pd.Series) or _is_path(given):
        return read_curve(given)
    return checked_rate(given, "The discount")


def _tail(given: float | str | None) -> float | Literal["fitted"] | None:
    if given is None:
        return None
    if given == "fitted":
        return "fitted"
    factor = number(given)
    if not 1 <= factor < math.inf:
        raise InputError(f"The tail is {given}. Give a factor of at least 1, such as 1.05, or the word fitted.")
    return factor if factor > 1 else None
