"""A table's rows as HTML. They are most of a page, and a template takes several times as long over them."""

from collections.abc import Sequence
from functools import lru_cache
from html import escape

from markupsafe import Markup

from slr_jax.report.columns import Column, Marked, formatter
from slr_jax.report.parts import Record, Table


def headings(table: Table) -> Markup:
    return Markup("".join(map(_heading, table.columns.values())))


def rows(table: Table, last_is_total: bool = False, linked: bool = False) -> Markup:
    each = cells(table, linked)
    starts = ["<tr>"] * len(each)
    if last_is_total and each:
        starts[-1] = '<tr class="total">'
    return Markup("".join([f"{start}{row}</tr>\n" for start, row in zip(starts, each, strict=True)]))


def cells(table: Table, linked: bool = False) -> list[str]:
    """Each row's HTML. If `linked`, the label of a record that has a `position` opens that triangle's view."""
    columns = [
        _text_cells(table.records, name, column, linked)
        if column.is_text
        else _number_cells(table.records, name, column)
        for name, column in table.columns.items()
    ]
    return list(map("".join, zip(*columns, strict=True))) if columns else [""] * len(table.records)


@lru_cache(1024)
def _heading(column: Column) -> Markup:
    return Markup('<th class="text">{}</th>' if column.is_text else "<th>{}</th>").format(column.heading)


def _number_cells(records: Sequence[Record], name: str, column: Column) -> list[str]:
    shown, found = formatter(column), []
    for record in records:
        value, classes = record.get(name), ""
        if isinstance(value, Marked):
            value, classes = value
        if not classes:
            found.append(f"<td>{shown(value)}</td>")
        elif "excluded" in classes:
            found.append(f'<td class="{classes.strip()}"><s title="Left out">{shown(value)}</s></td>')
        else:
            found.append(f'<td class="{classes.strip()}">{shown(value)}</td>')
    return found


def _text_cells(records: Sequence[Record], name: str, column: Column, linked: bool) -> list[str]:
    shown, found = formatter(column), []
    usual = f"text {'prose ' * (column.kind == 'prose')}{escape(name)}"
    for record in records:
        value, classes = record.get(name), usual
        if isinstance(value, Marked):
            classes, value = f"{value.styles} {usual}".strip(), value.value
        if name == "status":
            found.append(f'<td class="text">{status_badge(value)}</td>')
        elif name == "triangle" and linked and record.get("position") is not None:
            found.append(f'<td class="{classes}">{triangle_link(record)}</td>')
        else:
            found.append(f'<td class="{classes}">{escape(shown(value))}</td>')
    return found


def status_badge(status: object) -> Markup:
    return Markup('<span class="badge {}">{}</span>').format(status, str(status).replace("_", " "))


def triangle_link(record: Record) -> Markup:
    return Markup('<a href="#triangle-{}">{}</a>').format(record["position"] + 1, record["triangle"])
