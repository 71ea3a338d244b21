"""A table's rows as HTML. They are most of a page, and a template takes several times as long over them."""

from html import escape

from markupsafe import Markup

from slr_jax.report.columns import Column, Marked, as_text
from slr_jax.report.parts import Record


def cells(record: Record, columns: dict[str, Column], linked: bool = False) -> Markup:
    """If `linked`, the label of a record that has a `position` opens that triangle's view."""
    found = []
    for name, column in columns.items():
        value, classes = record.get(name), ""
        if isinstance(value, Marked):
            value, classes = value
        text = as_text(value, column)
        if column.is_text:
            text, classes = escape(text), f"{classes} text {'prose' if column.kind == 'prose' else ''} {escape(name)}"
            if name == "status":
                text, classes = status_badge(value), "text"
            elif name == "triangle" and linked and record.get("position") is not None:
                text = triangle_link(record)
        elif "excluded" in classes:
            text = f'<s title="Left out">{text}</s>'
        found.append(f'<td class="{" ".join(classes.split())}">{text}</td>' if classes else f"<td>{text}</td>")
    return Markup("".join(found))


def status_badge(status: object) -> Markup:
    return Markup('<span class="badge {}">{}</span>').format(status, str(status).replace("_", " "))


def triangle_link(record: Record) -> Markup:
    return Markup('<a href="#triangle-{}">{}</a>').format(record["position"] + 1, record["triangle"])
