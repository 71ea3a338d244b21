"""Choosing among the columns that could have each role. A column that is taken leaves `roles`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import TEXT, Column, without_clock
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.bases import Basis, basis_of, conflict
from slr_jax.data.reading.words.captions import says_cumulative
from slr_jax.data.reading.words.headings import (
    KEY_ROLES,
    MEASURES,
    is_heading,
    is_qualified,
    role_of,
    same_name,
)
from slr_jax.data.reading.words.periods import calendar_period, stated_unit
from slr_jax.data.reading.words.vocabulary import phrase, says, words
from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError

Roles = dict[str | None, list[Column]]


def take_keys(roles: Roles, options: Options) -> list[tuple[str, Column]]:
    """Remove the key columns from `roles`, and give them in the order of the options, or else of `KEY_ROLES`."""
    if "company" not in roles and "name" in roles:
        roles["company"] = roles.pop("name")
    keys = [(role, column) for role in KEY_ROLES for column in roles.get(role, []) if not column.blank.all()]
    if options.keys:
        named = [key for name in options.keys for key in keys if same_name(key[1].heading, name)]
        keys = named + [key for key in keys if key[0] in options.columns and key not in named]
    else:
        keys += [("key", column) for column in roles.get("currency", []) if len(column.distinct[0]) > 1]
    keys += [("name", column) for column in roles.get("name", [])[:1] if keys]
    for role, group in roles.items():
        roles[role] = [column for column in group if not any(column is key for _, key in keys)]
    return keys


def take_development(roles: Roles, place: str) -> tuple[str, Column | None]:
    """Dates say more than lags, so they come first, unless one date merely stamps every row."""
    if "date" in roles:
        days = {period.day for text in without_clock(roles["date"][0]).distinct[0] if (period := calendar_period(text))}
        if not any(role in roles for role in ("payment", "valuation", "development")):
            roles["payment" if days & {*range(2, 28)} else "valuation"] = roles.pop("date")
    if len(roles.get("development", [])) > 1:
        dated = [column for column in roles["development"] if calendar_period(column[0])]
        roles["valuation"] = roles.get("valuation") or dated
        roles["development"] = [column for column in roles["development"] if column not in dated]
    stamp = roles.get("development") and all(len(column.distinct[0]) == 1 for column in roles.get("valuation", []))
    for timing in ("payment", "development") if stamp else ("payment", "valuation", "development"):
        if roles.get(timing):
            return timing, take_period(roles, timing, place)
    return "", None


def take_period(roles: Roles, role: str, place: str) -> Column:
    """The one column of a role. Of "accident year" and "accident quarter", the finer, joined to the year if need be."""
    columns = roles.pop(role)
    columns = [column for column in columns if words(column.heading) == role] or columns
    columns = [column for column in columns if not is_heading("weak_origin_heading", column.heading)] or columns
    if len(columns) == 1:
        return columns[0]
    stems = {phrase("<unit>|of|<of>").sub("", words(column.heading)).strip() for column in columns}
    units = [stated_unit(column.heading) or 0 for column in columns]
    if len(stems) > 1 or len(set(units)) < len(units) or role == "development":
        raise rivals_error(place, role.replace("year", "origin"), [column.heading for column in columns])
    finest = columns[units.index(min(units))]
    if calendar_period(finest[0]) or 12 not in units or not min(units):
        return finest
    part = pc.replace_substring_regex(finest.text, r"^(\d\d?)$", {6: r"H\1", 3: r"Q\1", 1: r"M\1"}[min(units)])
    return replace(finest, text=pc.binary_join_element_wise(columns[units.index(12)].text, part, pa.scalar(" ", TEXT)))


def take_paid(roles: Roles, measure: str, remarks: Remarks) -> dict[str, Column]:
    role = next((role for role in ("paid", "amount") if role in roles), None)
    columns = [column for column in roles.get(role, []) if column.heading]
    if role is None:
        if len(columns) != 1 or any(name in roles for name in MEASURES):
            return {}
        remarks.infer(f"the column {columns[0].heading} is read as {measure}")
    plain = [column for column in columns if not is_qualified(column.heading)]
    if len(plain) == 1 < len(columns) and len({says_cumulative(column.heading) for column in columns}) == 1:
        others = " or ".join(column.heading for column in columns if column is not plain[0])
        remarks.infer(f"paid is taken from {plain[0].heading}, not {others}", "Otherwise pass --column paid=NAME.")
        columns = plain
    ways = {says_cumulative(column.heading): column for column in columns}
    if len(columns) > 2 or len(ways) < len(columns):
        raise rivals_error(remarks.place, "paid", [column.heading for column in columns])
    del roles[role]
    if len(columns) == 1:
        return {"paid" if role == "paid" else measure: columns[0]}
    running = ways.get(True) or ways[None]
    return {"paid": running, "increments": next(column for column in columns if column is not running)}


def take_optional(
    roles: Roles, measure: str, basis: Basis, remarks: Remarks, options: Options, paid: Column | None = None
) -> Column | None:
    """The one column of a measure that goes with paid amounts on this basis."""
    columns = roles.get(measure, [])
    names = on_one_basis([column.heading for column in columns], measure, basis, remarks, options)
    columns = [column for column in columns if column.heading in names]
    if len(columns) > 1 and measure == "reported" and paid is not None:
        columns = [column for column in columns if could_be_reported(column.sizes, paid.sizes)] or columns
    if len(columns) > 1:
        remarks.doubt(several_could_be(measure, names))
    if len(columns) != 1:
        return None
    roles[measure] = [column for column in roles[measure] if column is not columns[0]]
    return columns[0]


def on_one_basis(names: list[str], measure: str, basis: Basis, remarks: Remarks, options: Options) -> list[str]:
    """Of the headings that could be a measure, those that best match the paid amounts. Units can be converted."""
    if names and (differs := conflict(basis_of(names[0]), basis, ignoring="unit")) and measure in options.columns:
        remarks.doubt(f"{names[0]} is used as asked, but is {differs} as the paid amounts are")
    if measure in options.columns:
        return names
    alike = [name for name in names if not conflict(basis_of(name), basis, ignoring="unit")]
    if names and not alike:
        remarks.doubt(f"{names[0]} is left out, as it is {differs}: --column {measure}=NAME uses it all the same")
    shared = {name: len((basis_of(name).items() & basis.items()) - {("unit", "units")}) for name in alike}
    alike = [name for name in alike if shared[name] or not is_qualified(name)] or alike
    alike = [name for name in alike if says("earned", words(name))] or alike
    best = [name for name in alike if shared[name] == max(shared[rival] for rival in alike)]
    best = [name for name in best if not is_qualified(name)] or best
    if len({basis_of(name).get("reinsurance basis") for name in best}) > 1:
        plain = [name for name in best if "reinsurance basis" not in basis_of(name)] if measure != "premium" else []
        best = plain or [name for name in best if measure == "premium" and "net" in basis_of(name).values()] or best
        if len(best) == 1:
            remarks.infer(f"{measure} is taken from {best[0]}, as the paid amounts do not say gross or net")
    return best


def could_be_reported(amounts: Amounts, paid: Amounts) -> bool:
    """A column headed "Reported" may count claims. Reported losses are about as large as paid, or larger."""
    return bool(np.nansum(np.abs(amounts)) >= 0.5 * np.nansum(np.abs(paid)))


def several_could_be(measure: str, names: Sequence[str]) -> str:
    return f"{measure} is left out, as {' and '.join(names)} could each hold it: pass --column {measure}=NAME"


def take_measure_column(roles: Roles, options: Options) -> Column | None:
    """A column whose cells say "paid", "incurred" and the like of each row's amounts."""
    for role in (None, "triangle", "key"):
        for column in roles.get(role, []):
            if len(column.text[:1000].unique()) > 20 or len(texts := column.distinct[0]) > 20:
                continue
            found = {role_of(text, options) for text in texts}
            is_key = role and (not found <= {*MEASURES} or any(same_name(column.heading, key) for key in options.keys))
            if "paid" in found and not is_key and ("paid" in options.columns or len(found & {*MEASURES}) > 1):
                roles[role].remove(column)
                return column
    return None


def missing_paid_error(place: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{place}: found no paid amounts by development among {', '.join(filter(None, names))}. "
        "Name the column with --column paid=NAME, or the developments with --column development=NAME."
    )


def rivals_error(place: str, role: str, names: Sequence[str]) -> InputError:
    return InputError(f"{place}: {' and '.join(names)} could each be {role}. Choose with --column {role}=NAME.")
