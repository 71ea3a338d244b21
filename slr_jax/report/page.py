"""A review as one HTML file that needs nothing else."""

import base64
import gzip
import hashlib
import json
import math
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from slr_jax.report import development, html_tables, parts
from slr_jax.report.backtest_review import BacktestReview
from slr_jax.report.charts.marks import Chart, legend
from slr_jax.report.columns import COLUMNS, amount_decimals, as_text
from slr_jax.report.review import FitReview
from slr_jax.triangles.container import Amounts

MOST_UNPACKED = 12
"""Up to this many triangles, every view is plain HTML and is printed. Beyond it each is compressed until opened."""


def page(review: FitReview | BacktestReview) -> str:
    style, *scripts = (
        (files(__package__) / "templates" / name).read_text("utf-8") for name in ("style.css", "charts.js", "page.js")
    )
    script = "\n".join(scripts)
    template = _environment().get_template(review.template)
    return template.render(
        review=review,
        packs_views=len(review.triangles) > MOST_UNPACKED,
        style=Markup(style),
        script=Markup(script),
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("slr_jax.report", encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"parts": parts, "html": html_tables, "development": development, "legend": legend}
    environment.filters |= {"cell": as_text, "shown": _shown, "chart_data": _chart_data, "packed": _packed}
    environment.tests["known"] = math.isfinite
    return environment


def _shown(value: float, name: str = "mean", like: float | None = None) -> str:
    """One number in the format of a column. An amount takes the decimals that suit `like`, or itself."""
    column = COLUMNS[name]
    if column.kind == "amount":
        column = column._replace(decimals=amount_decimals([like or value]))
    return as_text(value, column) or "–"


def _chart_data(chart: Chart) -> str:
    marks = [[mark.kind, mark.colour, *map(_rounded, mark.arrays)] for mark in chart.marks]
    return json.dumps({"marks": marks, "x": vars(chart.x), "y": vars(chart.y)}, separators=(",", ":"), default=float)


def _rounded(values: Amounts) -> list[float | None]:
    """To the seven digits that draws are stored with. JSON has no NaN."""
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values.tolist()]


def _packed(html: str) -> str:
    return _base64(gzip.compress(html.encode(), 6, mtime=0))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
