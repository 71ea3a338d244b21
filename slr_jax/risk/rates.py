"""Interest rates as users write them, and curves of spot rates."""

import io
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError

TERM_HEADINGS = ("term", "maturity", "years", "year")
RATE_HEADINGS = ("rate", "spot", "yield")
LONGEST_TERM = 200
LAYOUT = "A curve has the columns term, in years from the valuation, and rate, the yearly spot rate such as 0.03."


class Curve(NamedTuple):
    """Yearly effective spot rates by term in years."""

    name: str
    terms: Amounts
    rates: Amounts

    def discount(self, years: Amounts) -> Amounts:
        """(1 + rate)^-term at the curve's terms, with a constant forward rate between them and before the first."""
        return np.exp(-np.interp(years, [0, *self.terms], [0, *(self.terms * np.log1p(self.rates))]))


def number(value: object) -> float:
    """A number, or text such as 0.03, 0,03 or 3%. Anything else is NaN."""
    text = str(value).strip().replace(",", ".")
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return math.nan


def checked_rate(value: object, place: str) -> float:
    """A bare 3 is refused, since it more likely means 3 % than 300 %."""
    rate = number(value)
    if not -1 < rate < (math.inf if str(value).strip().endswith("%") else 1):
        raise InputError(f"{place} is {str(value).strip() or 'empty'}, which is not a yearly rate. Write 0.03 or 3%.")
    return rate


def read_curve(source: "str | Path | pd.Series") -> Curve:
    """From a CSV or Excel file, or a Series of rates indexed by term."""
    name, rates = ("the curve", source) if isinstance(source, pd.Series) else (Path(source).name, _rates_in(source))
    points: dict[float, float] = {}
    for written, rate in rates.items():
        term = number(written)
        if not 0 <= term <= LONGEST_TERM:
            raise InputError(f"{name}: {written!r} is not a term of 0 to {LONGEST_TERM} years. {LAYOUT}")
        if term in points:
            raise InputError(f"{name}: term {term:g} has two rates. Keep one.")
        points[term] = checked_rate(rate, f"{name}: the rate at term {term:g}")
    terms = sorted(points.keys() - {0})
    if not terms:
        raise InputError(f"{name} has no rates. {LAYOUT}")
    return Curve(name, np.array(terms), np.array([points[term] for term in terms]))


def cells_in(path: Path, layout: str) -> list[list[str]]:
    """The rows of a CSV or Excel file as text, headings first. `layout` says what the file should hold."""
    try:
        # Headings are read as a row, so that a row with more fields (a decimal comma) fails rather than shifts.
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            cells = pd.read_excel(path, header=None, dtype=str, engine="calamine")
        else:
            text = io.StringIO(path.read_text(encoding="utf-8-sig", errors="replace"))
            cells = pd.read_csv(text, header=None, dtype=str, sep=None, engine="python")
        first, *rows = cells.dropna(how="all").fillna("").to_numpy().tolist()
    except Exception as error:  # The readers of the two formats share no narrower type.
        raise InputError(f"Cannot read {path} as a table. {layout}") from error
    return [first, *rows]


def _rates_in(source: str | Path) -> pd.Series:
    path = Path(source)
    if not path.is_file():
        raise InputError(f"The discount {str(source)!r} is neither a rate nor a file. Give 0.03, 3% or a curve's path.")
    first, *rows = cells_in(path, LAYOUT)
    headings = [heading.strip().lower() for heading in first]
    terms, rates = (
        [headings.index(name) for name in names if name in headings] for names in (TERM_HEADINGS, RATE_HEADINGS)
    )
    if not terms or not rates:
        raise InputError(f"{path} is not laid out as a curve. {LAYOUT}")
    return pd.Series([row[rates[0]] for row in rows], [row[terms[0]] for row in rows])
