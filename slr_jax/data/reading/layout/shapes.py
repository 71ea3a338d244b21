"""A wide or a long table to records."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import TEXT, Column, constant, filled_down, stacked
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.layout.roles import (
    Roles,
    missing_paid_error,
    take_development,
    take_optional,
    take_paid,
    take_period,
)
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks
from slr_jax.data.reading.words.bases import Basis, basis_of
from slr_jax.data.reading.words.captions import says_cumulative
from slr_jax.data.reading.words.headings import MEASURES, TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import calendar_period, stated_unit
from slr_jax.data.reading.words.vocabulary import words
from slr_jax.errors import InputError


def from_wide(table: Table, roles: Roles, measure: str, basis: Basis, options: Options) -> Records:
    """The table's rows are repeated for each development. Keys are left to the caller."""
    labels, columns = table.columns[table.row_labels], [table.columns[at] for at in table.developments]
    names, remarks = [column.heading for column in columns], Remarks(table.place)
    header = f"{table.place}, row {table.header_row}"
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{header}: two columns are headed {repeated[0]}. Correct one, or choose the table's cells with --range."
        )
    years = [int(text) for text in columns[0].text.to_pylist() if re.fullmatch(r"(?:19|20)\d\d", text)]
    if len(years) == len(labels) > 2 and (np.diff(years) == 1).all() and not calendar_period(labels[0]):
        raise columns[0].error(0, "these amounts look like origin years. Head the column origin, or make it the index.")
    column_of, row_of = np.divmod(np.arange(len(labels) * len(columns)), len(labels))
    across = Column("", pa.array(names, TEXT), np.zeros(len(names), bool), lambda at: f'{header}, column "{names[at]}"')
    origin, development = labels.take(row_of), across.take(column_of)
    amounts = {measure: replace(stacked(columns), heading=measure)}
    if table.on_its_side or _has_later_periods_down_its_side(table):
        remarks.infer("the origins are read across the top")
        origin, development = development, origin
        amounts |= {"premium": table.premium_row.take(column_of)} if table.premium_row else {}
    else:
        beside = {"premium": "premium"} | ({"last_ibnr": "ibnr"} if measure == "reported" else {})
        found = {name: take_optional(roles, role, basis, remarks, options) for name, role in beside.items()}
        amounts |= {name: column.take(row_of) for name, column in found.items() if column}
    if table.bare:
        remarks.infer("with no header, each row is read as an origin and each column as a development")
    banner = re.search(r"\b(?:development|lag|age) (?:in )?\w+", words(" ".join([*table.title, labels.heading])))
    heading = "" if role_of(development.heading, options) == "origin" else development.heading
    unit = stated_unit(heading or (banner[0] if banner else ""))
    stated = {measure: says_cumulative(f"{labels.heading} {names[0]}")}
    return Records(remarks, table.sheet.separator, [], origin, development, "development", amounts, stated, unit)


def from_long(table: Table, roles: Roles, measure: str, basis: Basis, options: Options) -> Records:
    place, remarks = table.place, Remarks(table.place)
    if not roles.keys() & {"origin", "year"}:
        raise InputError(f"{place}: found no origin column. Name it with --column origin=NAME.")
    origin = take_period(roles, "origin" if "origin" in roles else "year", place)
    if "year" in roles and not any(role in roles for role in TIME_ROLES):
        roles["development"] = roles.pop("year")
    timing, development = take_development(roles, place)
    amounts = take_paid(roles, measure, remarks) if timing else {}
    paid = amounts.get("paid")
    basis = basis | basis_of(paid.heading) if paid else basis
    for other in MEASURES[1:]:
        # Beside a payment these describe its claim or its policy, and would be counted once for each payment.
        wanted = (timing != "payment" or other in options.columns) and (other != "ibnr" or "reported" in amounts)
        if wanted and (column := take_optional(roles, other, basis, remarks, options, paid)):
            amounts[other] = column
    if not amounts:
        raise missing_paid_error(place, [column.heading for column in table.columns])
    stated = {name: says_cumulative(column.heading) for name, column in amounts.items()}
    development = development or constant("", "", len(origin), place)
    origin = origin if timing == "payment" else filled_down(origin)
    unit = stated_unit(development.heading)
    return Records(remarks, table.sheet.separator, [], origin, development, timing, amounts, stated, unit)


def completed(key: Column, timing: str) -> Column:
    """Payments that lack a key make a triangle of their own, so that none is lost."""
    if timing == "payment":
        return replace(key, text=pc.if_else(key.blank, pa.scalar("(blank)", TEXT), key.text))
    return filled_down(key)


def _has_later_periods_down_its_side(table: Table) -> bool:
    """With calendar periods both ways, nothing is paid before its origin, so the empty corner shows which is which."""
    down = [calendar_period(text) for text in table.columns[table.row_labels].text.to_pylist()]
    across = [calendar_period(table.columns[at].heading) for at in table.developments]
    if not all(across) or not all(down):
        return False
    rows, columns = (np.array([(period.start, period.end) for period in axis if period]).T for axis in (down, across))
    paid = table.sizes > 0
    early, late = (paid & (columns[1] <= rows[0][:, None])).sum(), (paid & (rows[1][:, None] <= columns[0])).sum()
    return bool(early > 1 and not late)
