"""Choosing among the columns that could have each role. A column that is taken leaves `roles`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.errors import InputError
from slr_jax.reading.formats.cells import TEXT, Column
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.times import without_clock
from slr_jax.reading.words import headings as vocabulary
from slr_jax.reading.words.headings import (
    KEY_ROLES,
    MEASURES,
    calendar_period,
    role_of,
    same_name,
    says_cumulative,
    words,
)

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
    if len(columns) == 1:
        return columns[0]
    stems = {re.sub(rf"\b(?:{vocabulary.UNIT}|of)\b", "", words(column.heading)).strip() for column in columns}
    units = [vocabulary.stated_unit(column.heading) or 0 for column in columns]
    if len(stems) > 1 or len(set(units)) < len(units) or role == "development":
        raise rivals_error(place, role.replace("year", "origin"), [column.heading for column in columns])
    finest = columns[units.index(min(units))]
    if calendar_period(finest[0]) or 12 not in units or not min(units):
        return finest
    part = pc.replace_substring_regex(finest.text, r"^(\d\d?)$", {6: r"H\1", 3: r"Q\1", 1: r"M\1"}[min(units)])
    return replace(finest, text=pc.binary_join_element_wise(columns[units.index(12)].text, part, pa.scalar(" ", TEXT)))


def take_paid(roles: Roles, measure: str, place: str) -> dict[str, Column]:
    role = next((role for role in ("paid", "amount") if role in roles), None)
    columns = [column for column in roles.get(role, []) if column.heading]
    if role is None:
        if len(columns) != 1 or any(name in roles for name in MEASURES):
            return {}
        say(place, f"the column {columns[0].heading} is read as {measure}.")
    ways = {says_cumulative(column.heading): column for column in columns}
    if len(columns) > 2 or len(ways) < len(columns):
        raise rivals_error(place, "paid", [column.heading for column in columns])
    del roles[role]
    if len(columns) == 1:
        return {"paid" if role == "paid" else measure: columns[0]}
    running = ways.get(True) or ways[None]
    return {"paid": running, "increments": next(column for column in columns if column is not running)}


def take_optional(roles: Roles, measure: str, place: str) -> Column | None:
    columns = roles.get(measure, [])
    if measure == "premium":
        for preferred in ("earned", "net"):
            columns = [column for column in columns if preferred in words(column.heading)] or columns
    if len(columns) > 1:
        say(place, f"{measure} is left out, as several columns could hold it. Pass --column {measure}=NAME.")
    if len(columns) != 1:
        return None
    roles[measure] = [column for column in roles[measure] if column is not columns[0]]
    return columns[0]


def take_measure_column(roles: Roles, options: Options) -> Column | None:
    """A column whose cells say "paid", "incurred" and the like of each row's amounts."""
    for column in roles.get(None, []):
        if len(column.text[:1000].unique()) <= 20 and len(texts := column.distinct[0]) <= 20:
            found = {role_of(text, options) for text in texts}
            if "paid" in found and ("paid" in options.columns or len(found & {*MEASURES}) > 1):
                roles[None].remove(column)
                return column
    return None


def missing_paid_error(place: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{place}: found no paid amounts by development among {', '.join(filter(None, names))}. "
        "Name the column with --column paid=NAME, or the developments with --column development=NAME."
    )


def rivals_error(place: str, role: str, names: Sequence[str]) -> InputError:
    return InputError(f"{place}: {' and '.join(names)} could each be {role}. Choose with --column {role}=NAME.")
