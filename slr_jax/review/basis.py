"""The basis and the headline margin of a review file."""

import math
from collections.abc import Mapping

from slr_jax.data.triangles.container import Triangles
from slr_jax.review.tables import Table, suggestion
from slr_jax.risk.basis import TERMS, Basis
from slr_jax.risk.measures import check_margin
from slr_jax.risk.rates import number


def basis_of(top: Table, lines: Mapping[str, Table], triangles: Triangles) -> tuple[Basis, float | str]:
    general = top.table("basis")
    general.allow([*TERMS, "correlation", "margin"])
    by_triangle = {}
    for label, line in lines.items():
        table = line.table("basis")
        table.allow(TERMS)
        if terms := _terms(table):
            by_triangle[label] = terms
            with table.blamed():
                Basis(**terms)  # type: ignore[arg-type]
    with general.blamed():
        basis = Basis(**_terms(general), by_triangle=by_triangle)  # type: ignore[arg-type]
        margin = check_margin(general.content.get("margin"))
    names = dict.fromkeys(filter(None, (*triangles.labels, *triangles.lines)))
    for name in [] if basis.correlation is None else basis.correlation.index:
        if name not in names:
            raise general.error(
                f"The correlation names {name}, which is no triangle or line. {suggestion(name, names)}"
            )
    return basis, margin


def _terms(table: Table) -> dict[str, object]:
    """A curve or a table of correlations is a path from the review file's folder."""
    terms = table.only(*TERMS, "correlation").settings
    for key in terms.keys() & {"discount", "correlation"}:
        if isinstance(text := terms[key], str) and math.isnan(number(text)):
            terms[key] = table.path(text)
    return terms
