"""Tables for a notebook, in which a user's text stays text."""

from collections.abc import Iterable
from html import escape

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import TriangleArrays, cropped, own_origins
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.tables import number_texts

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 20, 20, 120
# Without these classes a notebook typesets what lies between two dollar signs.
NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def as_html(table: pd.DataFrame, caption: str, index: bool = False, below: Iterable[str] = ()) -> str:
    """A long or wide table loses its middle, and gives its size. With no `index`, blank texts' columns are dropped."""
    texts = {name: _texts(values) for name, values in table.items() if index or not (values == "").all()}
    body = pd.DataFrame(texts, table.index).to_html(
        index=index, max_rows=MOST_ROWS, max_cols=MOST_COLUMNS, show_dimensions="truncate", border=0, escape=True
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in below)
    return f'<div class="{NO_MATHEMATICS}"><p>{escape(_short(caption))}</p>\n{body}{notes}</div>'


def triangles_html(triangles: TriangleArrays) -> str:
    """The cells of one triangle, or a row for each of several."""
    if len(triangles) == 1:
        return _cells(cropped(triangles))
    has_origin = own_origins(triangles)
    table = {
        "triangle": triangles.labels,
        "name": triangles.names,
        "line": triangles.lines,
        "origins": has_origin.sum(axis=1),
        "valuation": [valuation_label(int(instant)) for instant in triangles.valuation],
        "latest": triangles.latest.sum(axis=1),
        "premium": np.where(has_origin, triangles.premium, 0).sum(axis=1),
        "basis": triangles.bases,
        "note": triangles.notes,
    }
    return as_html(pd.DataFrame(table), f"{len(triangles):,} triangles. select(label) shows the cells of one.")


def _cells(triangle: TriangleArrays) -> str:
    periods, known = triangle.periods, triangle.known_cumulative.sum() >= triangle.known_incremental.sum()
    kind, cells = ("cumulative", triangle.cumulative[0]) if known else ("incremental", triangle.incremental[0])
    texts = np.reshape(number_texts(cells.ravel().tolist()), cells.shape)
    table = pd.DataFrame(texts, periods.origin_labels, periods.development_labels)
    valued = valuation_label(int(triangle.valuation[0]))
    caption = f"{_short(triangle.labels[0], 50)}: {kind} paid by origin and development, valued {valued}"
    return as_html(table, caption, index=True)


def _texts(values: pd.Series) -> list[str]:
    if values.dtype.kind == "f":
        return number_texts(values.tolist(), str(values.name))
    return [_short(str(value)) for value in values]


def _short(text: str, longest: int = LONGEST_TEXT) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
