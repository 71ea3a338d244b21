"""`slr check`: how the input was understood. It does not start JAX."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from slr_jax.cli.output import as_text, format_option, print_table
from slr_jax.cli.sources import reads_triangles

if TYPE_CHECKING:
    import pandas as pd

    from slr_jax.data.triangles import Triangles

MOST_DRAWN = 6


@click.command()
@reads_triangles
@format_option
def check(triangles: "Triangles", style: str) -> int:
    """Show the triangles as they were understood. With --format csv or json, print their cells.

    SOURCE is a CSV, TSV, Excel or Parquet file, - for standard input, or naic:LINE[/CODE,CODE...][@YEAR].
    """
    if style != "table":
        print_table(triangles.to_frame(), style)
        return 0
    from slr_jax.data.reading.remarks import notes_by_file

    shared, notes = notes_by_file(triangles)
    click.echo(as_text(_overview(replace(triangles, notes=tuple(notes)))))
    if shared:
        click.echo("\n" + "\n".join(f"{name}: {note}." for name, note in shared.items()))
    if len(triangles) > MOST_DRAWN:
        click.echo(f"\n{len(triangles):,} triangles. To see the cells of one, pass --select LABEL.")
        return 0
    for label in triangles.labels:
        click.echo(f"\n{label}: cumulative paid, by age in months\n{_drawn(triangles.select(label))}")
    return 0


def _overview(triangles: "Triangles") -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    from slr_jax.data.reading.values.oddities import about_cells
    from slr_jax.data.triangles.arrays import noted, spans
    from slr_jax.data.triangles.periods import valuation_label

    origins, extents = triangles.periods.origin_labels, spans(triangles).tolist()
    extras = {"reported": triangles.reported, "premium": triangles.premium, "outcomes": triangles.outcomes}
    has = {name: np.isfinite(values).reshape(len(triangles), -1).max(axis=1) for name, values in extras.items()}
    negatives = about_cells(triangles, triangles.incremental < 0, lambda cells: f"negative increment at {cells}", 1)
    nothing = np.where(np.nan_to_num(triangles.cumulative).any(axis=(1, 2)), "", "nothing was paid")
    sums = [f"the sum of {len(summands.splitlines())} others" if summands else "" for summands in triangles.summands]
    table = pd.DataFrame(
        {
            "triangle": triangles.labels,
            "origins": [f"{origins[first]} to {origins[end - 1]}" for first, end, _ in extents],
            "size": [f"{end - first} x {developments}" for first, end, developments in extents],
            "grain": triangles.periods.grain,
            "valuation": [valuation_label(instant) for instant in triangles.valuation.tolist()],
            "paid to date": triangles.latest.sum(axis=1),
            "basis": triangles.bases,
            "also has": [", ".join(name for name in has if has[name][at]) for at in range(len(triangles))],
            "note": noted(triangles, negatives, nothing, sums).notes,
        }
    )
    return table.drop(columns=[name for name in ("basis", "also has") if not table[name].str.len().any()])


def _drawn(triangle: "Triangles") -> str:
    """One triangle's grid. The future is blank, and an unknown cell in the past is a question mark."""
    import numpy as np

    periods, cumulative = triangle.periods, triangle.cumulative[0]
    largest = np.abs(np.nan_to_num(cumulative)).max()
    decimals = 0 if largest >= 1000 or not np.nansum(cumulative % 1) else min(3 - int(np.floor(np.log10(largest))), 12)
    past = periods.cell_ends <= triangle.valuation[0]
    rows = [["origin", *map(str, periods.ages)]]
    for origin, values, due in zip(periods.origin_labels, cumulative, past, strict=True):
        cells = ["?" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in values[due]]
        rows.append([str(origin), *cells, *[""] * (len(values) - len(cells))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
