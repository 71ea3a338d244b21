"""A review as one HTML file that needs nothing else."""

import base64
import gzip
import hashlib
import json
import math
import re
from collections.abc import Callable
from functools import cache
from importlib.resources import files

import jinja2
import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from slr_jax.report import development, html_tables, parts
from slr_jax.report.backtest_review import BacktestReview
from slr_jax.report.charts.marks import Chart, legend
from slr_jax.report.columns import COLUMNS, amount_decimals, as_text
from slr_jax.report.forks import in_forks
from slr_jax.report.review import FitReview

MOST_UNPACKED = 12
"""Up to this many triangles, every view is plain HTML and is printed. Beyond it each is compressed until opened."""
NOT_FINITE = re.compile("-?(?:nan|inf)")
AS_JSON = json.JSONEncoder(separators=(",", ":"), default=float).encode


def page(review: FitReview | BacktestReview) -> str:
    style, *scripts = (
        (files(__package__) / "templates" / name).read_text("utf-8") for name in ("style.css", "charts.js", "page.js")
    )
    script = "\n".join(scripts)
    template = _environment().get_template(review.template)
    packs_views, positions = len(review.triangles) > MOST_UNPACKED, [record["position"] for record in review.ranked]

    def views_by(macro: Callable[[int], Markup]) -> dict[int, str]:
        views = in_forks(lambda at: _packed(macro(at)) if packs_views else macro(at), positions, len(positions))
        return dict(zip(positions, views, strict=True))

    return template.render(
        review=review,
        packs_views=packs_views,
        views_by=views_by,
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
    environment.filters |= {"cell": as_text, "shown": _shown, "chart_data": _chart_data}
    environment.tests["known"] = math.isfinite
    return environment


def _shown(value: float, name: str = "mean", like: float | None = None) -> str:
    """One number in the format of a column. An amount takes the decimals that suit `like`, or itself."""
    column = COLUMNS[name]
    if column.kind == "amount":
        column = column._replace(decimals=amount_decimals([like or value]))
    return as_text(value, column) or "–"


def _chart_data(chart: Chart) -> str:
    """As JSON. The marks are formatted here, since `json` can neither round numbers nor leave out a NaN."""
    marks = [
        f'["{mark.kind}","{mark.colour}",{_numbers(mark.x)},{_numbers(mark.y)},{_numbers(mark.end)}]'
        for mark in chart.marks
    ]
    return f'{{"marks":[{",".join(marks)}],"x":{AS_JSON(vars(chart.x))},"y":{AS_JSON(vars(chart.y))}}}'


def _numbers(values: ArrayLike) -> str:
    """To the seven digits that draws are stored with."""
    numbers = tuple(np.asarray(values, float).ravel().tolist())
    text = ("%.7g," * len(numbers) % numbers)[:-1]
    return f"[{NOT_FINITE.sub('null', text) if 'n' in text else text}]"


def _packed(html: str) -> str:
    return _base64(gzip.compress(html.encode(), 5, mtime=0))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
