"""Printing a table as text, CSV or JSON."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

format_option = click.option(
    "--format", "style", type=click.Choice(["table", "csv", "json"]), default="table", help="How to print the result."
)


def print_table(table: "pd.DataFrame", style: str) -> None:
    from slr_jax.data.triangles.tables import to_csv

    if style == "csv":
        click.echo(to_csv(table), nl=False)
    elif style == "json":
        click.echo(table.to_json(orient="records", double_precision=15, indent=1, force_ascii=False))
    else:
        rows, on_all = _said_once(_attention_apart(table))
        click.echo("\n".join([as_text(rows), *on_all]))


def _attention_apart(table: "pd.DataFrame") -> "pd.DataFrame":
    """What needs attention, if anything does, and then only the rest of the note."""
    from slr_jax.results.notes import without

    if "attention" not in table:
        return table
    shown = table.drop(columns=["note", "attention"])
    if any(table["attention"]):
        shown["attention"] = table["attention"]
    return shown.assign(note=list(map(without, table["note"], table["attention"])))


def _said_once(table: "pd.DataFrame") -> tuple["pd.DataFrame", list[str]]:
    """What all the rows say goes below them, and what a triangle's rows repeat stands on the first that has it."""
    from slr_jax.results.notes import clauses, joined

    on_all = []
    for name, lead in (("attention", "Needs attention in every row"), ("note", "In every row")):
        if name not in table or len(table) < 2:
            continue
        said = [clauses(text) for text in table[name]]
        shared = [clause for clause in said[0] if all(clause in others for others in said)]
        on_all += [f"{lead}: {clause}." for clause in shared]
        seen: dict[object, set[str]] = {}
        texts = []
        for label, row_clauses in zip(table.get("triangle", table.index), said, strict=True):
            known = seen.setdefault(label, set(shared))
            texts.append(joined(*(clause for clause in row_clauses if clause not in known)))
            known.update(row_clauses)
        table = table.assign(**{name: texts}) if any(texts) or not shared else table.drop(columns=name)
    return table, on_all


def as_text(table: "pd.DataFrame") -> str:
    """Aligned columns: text to the left, numbers to the right, and nothing where a number is missing."""
    from slr_jax.data.triangles.tables import number_texts

    columns = []
    for name, values in table.items():
        numeric = values.dtype.kind == "f"
        cells = number_texts(values.tolist(), str(name)) if numeric else [str(v) for v in values]
        width = max(len(cell) for cell in [str(name), *cells])
        align = str.rjust if values.dtype.kind in "fiu" else str.ljust
        columns.append([align(cell, width) for cell in [str(name), *cells]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
