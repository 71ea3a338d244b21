"""Amounts in any country's style to numbers. One decimal mark holds for a whole table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import TEXT, Column, quoted, stacked
from slr_jax.data.reading.layout.body import UNCALCULATED
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.bases import CURRENCY_CODES
from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.limits import MAX_AMOUNT

UNKNOWN = r"(?i)^(|n/?a|n\.a\.?|#n/a|<na>|nan|null|none|x+|\.+|\?)$"
CURRENCY = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES}|RM|Rp|Rs\.?|R|S?Fr\.?|kr\.?|zł|Kč|Ft|руб\.?|円|元)"
MARK_NAMES = {".": "point", ",": "comma"}


class Figures(NamedTuple):
    values: dict[str, Amounts]
    signs: list[str]
    """The currency signs among them."""


def read_amounts(records: Records, options: Options) -> Figures:
    """Each measure's numbers, with NaN where a cell is empty or says that it is unknown. A dash is zero."""
    columns = records.amounts
    cells = stacked(
        [_without_percent(column) if name in records.shares else column for name, column in columns.items()]
    )
    values, numeric = np.full(len(cells), np.nan), cells.typed & ~_ends_in_percent(cells)
    typed, written = np.flatnonzero(numeric), np.flatnonzero(~numeric & ~cells.blank)
    values[typed] = _floats(cells.text.take(typed))
    values[written], signs = _parse(cells.take(written), records.place, records.separator, options.decimal)
    if (huge := np.abs(values) > MAX_AMOUNT).any():
        raise cells.error(
            huge.argmax(), f"{quoted(cells[huge.argmax()])} is infinite or too large. Correct the amount."
        )
    by_measure = dict(zip(columns, np.split(values, len(columns)), strict=True))
    for name, share in records.shares.items():
        by_measure[name] *= np.where(_ends_in_percent(columns[name]), 0.01, share)
    return Figures(by_measure, signs)


def currency_signs(cells: Column) -> Column:
    """Each cell's sign, or a blank."""
    return replace(cells, text=pc.struct_field(pc.extract_regex(cells.text, f"(?P<sign>{CURRENCY})"), 0).fill_null(""))


def _ends_in_percent(cells: Column) -> Mask:
    return pc.ends_with(cells.text, "%").to_numpy(zero_copy_only=False)


def _without_percent(cells: Column) -> Column:
    return replace(cells, text=pc.utf8_rtrim(cells.text, "% \u00a0"))


def _parse(cells: Column, place: str, separator: str, decimal: str | None) -> tuple[Amounts, list[str]]:
    bare = _matches(cells.text, r"^-?\d+(\.\d+)?$")
    text, signs = cells.text, list[str]()
    pointed = decimal != "," and _matches(text[:1000], r"\.\d\d?$").any()
    if bare.all() and (pointed or not pc.any(pc.match_substring(text, ".")).as_py()):
        return _floats(text), signs
    if not bare.all():
        dressed = text.filter(~bare)
        signs = pc.extract_regex(dressed, f"(?P<sign>{CURRENCY})").drop_null().field(0).unique().to_pylist()
        text = pc.replace_with_mask(text, pa.array(~bare), _undressed(dressed))
    fits = {mark: _matches(text, _grammar(mark)) for mark in MARK_NAMES}
    _refuse_text(cells, fits["."] | fits[","])
    mark = decimal or _decimal_mark(cells, text, fits, place, separator, bool(signs))
    if not fits[mark].all():
        at = fits[mark].argmin()
        source = "--decimal asks for" if decimal else "the other amounts have"
        raise cells.error(
            at, f"{quoted(cells[at])} does not fit the decimal {MARK_NAMES[mark]} that {source}. Write them all alike."
        )
    digits = pc.replace_substring(pc.replace_substring_regex(text, f"[^0-9eE+{mark}-]", ""), ",", ".")
    return _floats(digits), signs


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
    if cells[at].startswith("="):
        raise cells.error(at, f"{quoted(cells[at])} {UNCALCULATED}")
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
