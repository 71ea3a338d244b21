"""Amounts in any country's style to numbers. One decimal mark holds for a whole table."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.reading.formats.cells import TEXT, Column, quoted, stacked
from slr_jax.reading.options import Options, say
from slr_jax.triangles.container import Amounts, Mask
from slr_jax.triangles.limits import MAX_AMOUNT

UNKNOWN = r"(?i)^(|n/?a|n\.a\.?|#n/a|<na>|nan|null|none|x+|\.+|\?)$"
CURRENCY = (
    r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|HKD|SGD|KRW"
    r"|RUB|TRY|AED|SAR|ILS|MYR|IDR|THB|RM|Rp|Rs\.?|R|S?Fr\.?|kr\.?|zł|Kč|Ft|руб\.?|円|元)"
)
MARK_NAMES = {".": "point", ",": "comma"}


def read_amounts(columns: Mapping[str, Column], place: str, separator: str, options: Options) -> dict[str, Amounts]:
    """Each column's numbers, with NaN where a cell is empty or says that it is unknown. A dash is zero."""
    cells = stacked(list(columns.values()))
    values = np.full(len(cells), np.nan)
    typed, written = np.flatnonzero(cells.typed), np.flatnonzero(~cells.typed & ~cells.blank)
    values[typed] = _floats(cells.text.take(typed))
    values[written] = _parse(cells.take(written), place, separator, options.decimal)
    if (huge := np.abs(values) > MAX_AMOUNT).any():
        raise cells.error(
            huge.argmax(), f"{quoted(cells[huge.argmax()])} is infinite or too large. Correct the amount."
        )
    return dict(zip(columns, np.split(values, len(columns)), strict=True))


def _parse(cells: Column, place: str, separator: str, decimal: str | None) -> Amounts:
    bare = _matches(cells.text, r"^-?\d+(\.\d+)?$")
    text, priced = cells.text, False
    pointed = decimal != "," and _matches(text[:1000], r"\.\d\d?$").any()
    if bare.all() and (pointed or not pc.any(pc.match_substring(text, ".")).as_py()):
        return _floats(text)
    if not bare.all():
        dressed = text.filter(~bare)
        signs = pc.extract_regex(dressed, f"(?P<sign>{CURRENCY})").drop_null().field(0).unique().to_pylist()
        text, priced = pc.replace_with_mask(text, pa.array(~bare), _undressed(dressed)), bool(signs)
        if len(signs) > 1:
            say(place, f"the amounts are marked {' and '.join(signs)}; no currency is converted.")
    fits = {mark: _matches(text, _grammar(mark)) for mark in MARK_NAMES}
    _refuse_text(cells, fits["."] | fits[","])
    mark = decimal or _decimal_mark(cells, text, fits, place, separator, priced)
    if not fits[mark].all():
        at = fits[mark].argmin()
        source = "--decimal asks for" if decimal else "the other amounts have"
        raise cells.error(
            at, f"{quoted(cells[at])} does not fit the decimal {MARK_NAMES[mark]} that {source}. Write them all alike."
        )
    digits = pc.replace_substring(pc.replace_substring_regex(text, f"[^0-9eE+{mark}-]", ""), ",", ".")
    return _floats(digits)


def _undressed(text: pa.Array) -> pa.Array:
    """Without currency signs, with a leading hyphen for any way of writing a negative, and empty if unknown."""
    rewrites = [
        (UNKNOWN, ""),
        (r"[−‐‑‒–—]", "-"),
        (r"[’‘ʼ`]", "'"),
        (rf"^([-+( ]*){CURRENCY} *(.+)$", r"\1\2"),
        (rf"^(.+?) *{CURRENCY}([-) ]*)$", r"\1\2"),
        (r"^-+$", "0"),
        (r"(\d)[.,]-+$", r"\1"),
        (r"^\( *([\d.,].*?) *\)$", r"-\1"),
        (r"^([\d.,].*?) *-$", r"-\1"),
        (r"^(?:\+|(-)) *([\d.,])", r"\1\2"),
    ]
    # Only widths and spaces are folded: full normalisation would turn the footnote in 4120² into a digit.
    wide = pc.match_substring_regex(text, r"^[^\p{No}]*$")
    text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
    for pattern, replacement in rewrites:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _grammar(mark: str) -> str:
    """A number with this decimal mark, whose digits are in no groups, in threes, or in India's twos and a three."""
    other = "," if mark == "." else "."
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{sign}]\d{{3}})+" for sign in (other, " ", "'"))
    whole = rf"\d+|{grouped}|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return rf"^(?:-?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)?$"


def _refuse_text(cells: Column, numeric: Mask) -> None:
    if numeric.all():
        return
    at = numeric.argmin()
    infinite = cells[at].casefold().lstrip("+-") in ("inf", "infinity", "∞")
    problem = "is infinite" if infinite else "is not a number"
    raise cells.error(at, f"{quoted(cells[at])} {problem}. Correct it, or leave the cell empty if it is unknown.")


def _decimal_mark(
    cells: Column, text: pa.Array, fits: dict[str, Mask], place: str, separator: str, priced: bool
) -> str:
    only_point, only_comma = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    if only_point or only_comma:
        mark = "," if only_comma > only_point else "."
    else:
        marked = _matches(text, "[.,]")
        mark = _mark_among_threes(cells, text, marked, separator, priced) if marked.any() else "."
        if mark == "." and separator != "," and marked.any():
            say(place, f"{cells[marked.argmax()]} is read with a decimal point; a comma separates thousands.")
    if mark == ",":
        say(place, "amounts are read with a decimal comma; a point or a space separates thousands.")
    return mark


def _mark_among_threes(cells: Column, text: pa.Array, marked: Mask, separator: str, priced: bool) -> str:
    """The decimal mark where every mark has three digits after it, as in 4,120 or 4.120.

    Money with a currency sign is not written to three decimals, and a table that is would not also hold 430.
    """
    points, commas = _matches(text, r"\."), _matches(text, ",")
    small, large = _matches(text, r"^-?[1-9]\d{0,2}$").any(), _matches(text, r"^-?\d{4,}$").any()
    thousands = priced or (small and not large and _matches(text, r"[.,]\d\d0$").any())
    if not points.any() and (thousands or separator == ","):
        return "."
    if not commas.any() and separator == "," and not thousands:
        return "."
    if not commas.any() and thousands and (priced or separator != ","):
        return ","
    at = marked.argmax()
    raise cells.error(
        at, f"{quoted(cells[at])} could have thousands or three decimals. Pass --decimal . or --decimal , to say which."
    )


def _matches(text: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def _floats(text: pa.Array) -> Amounts:
    known = pc.if_else(pc.equal(text, ""), pa.scalar(None, TEXT), text)
    return known.cast(pa.float64()).to_numpy(zero_copy_only=False) + 0.0
