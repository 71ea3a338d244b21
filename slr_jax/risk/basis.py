"""The assumptions on which future payments are valued."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from slr_jax.errors import InputError
from slr_jax.risk.rates import Curve, checked_rate, number, read_curve
from slr_jax.triangles.container import Amounts


@dataclass(frozen=True, init=False, eq=False)
class Basis:
    """How payments are valued. The default takes them as the model drew them. Each argument is an attribute too.

    Args:
        discount: A yearly rate, or a curve: a file with the columns `term` (years) and `rate` (spot), or a Series of
            rates by term.
        inflation: A yearly rate on top of whatever past inflation the model carries forward.
        tail: A factor on the cumulative at the last development period, or `"fitted"` for each triangle's own.
    """

    discount: float | Curve
    inflation: float
    tail: float | Literal["fitted"] | None

    def __init__(
        self,
        *,
        discount: "float | str | Path | pd.Series" = 0.0,
        inflation: float | str = 0.0,
        tail: float | str | None = None,
    ) -> None:
        object.__setattr__(self, "discount", _discount(discount))
        object.__setattr__(self, "inflation", checked_rate(inflation, "The inflation"))
        object.__setattr__(self, "tail", _tail(tail))


def as_drawn(basis: Basis) -> bool:
    return not (basis.discount or basis.inflation or basis.tail)


def discount_factors(basis: Basis, years: Amounts) -> Amounts:
    return basis.discount.discount(years) if isinstance(basis.discount, Curve) else (1 + basis.discount) ** -years


def rates_note(basis: Basis, discounted: bool = True) -> str:
    if not (discounted and basis.discount):
        discount = "undiscounted"
    elif isinstance(basis.discount, Curve):
        discount = f"discounted on {basis.discount.name}"
    else:
        discount = f"discounted at {100 * basis.discount:g}% a year"
    return discount + (f", with added inflation of {100 * basis.inflation:g}% a year" if basis.inflation else "")


def _discount(given: "float | str | Path | pd.Series") -> float | Curve:
    if isinstance(given, Path | pd.Series) or (isinstance(given, str) and math.isnan(number(given))):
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
