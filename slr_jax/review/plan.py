"""From a review file to a blend and a basis. Every part is checked against the data before anything is fitted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

import pandas as pd

from slr_jax.data.triangles.arrays import take, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.evaluation.named_error import named_error
from slr_jax.files import Source
from slr_jax.models.base import Model, options_of
from slr_jax.models.blend.model import Blend
from slr_jax.models.fitting import fit
from slr_jax.models.model_error.sizes import size_of
from slr_jax.models.registry import model_class
from slr_jax.results.fit import Fit
from slr_jax.results.reporting import Reporting
from slr_jax.results.sense.slips import level_slip
from slr_jax.review.sources import source_tables, triangles_of
from slr_jax.review.tables import COMMENT, Table, suggestion
from slr_jax.risk.basis import TERMS, Basis
from slr_jax.risk.kept_basis import basis_json
from slr_jax.risk.measures import check_margin, level_of_margin
from slr_jax.risk.payments import payments_of
from slr_jax.risk.rates import number
from slr_jax.risk.remarks import remarks_on_basis

RUN = ("seed", "chains", "draws", "warmup")
MODEL_ERROR = "model_error"
OF_A_LINE = ("methods", "weights", "basis")
OVERRIDES = "by_triangle"


class Review(NamedTuple):
    triangles: Triangles
    model: Blend
    run: Mapping[str, object]
    basis: Basis
    margin: float | str
    judgements: pd.DataFrame
    basis_table: Table
    sources: tuple[Source, ...]
    """The review file, and those of its model error and basis."""

    def fitted(self, progress: bool) -> Fit:
        result = fit(self.triangles, self.model, progress=progress, **self.run)  # type: ignore[arg-type]
        # Only the fit shows a second tail, a curve that is too short, or lines that were drawn jointly.
        with self.basis_table.blamed():
            payments_of(result, self.basis)
        tables = {**result.tables, "judgements": self.judgements}
        reporting = Reporting(basis_json(self.basis), self.margin, sources=self.sources)
        return replace(result, _forecast=replace(result._forecast, tables=tables), _reporting=reporting)

    def basis_cautions(self, result: Fit) -> list[str]:
        """What needs attention in the margin, or on the basis, and so is not in the summary."""
        on_basis = remarks_on_basis(payments_of(result, self.basis))
        return [
            *(f"The margin needs attention: {remark.text}." for remark in level_slip(level_of_margin(self.margin))),
            *(
                f"On the basis, {label} needs attention: {remark.text}."
                for label, remarks, known in zip(self.triangles.labels, on_basis, result._remarks, strict=True)
                for remark in remarks
                if remark.needs_attention and remark.kind not in [earlier.kind for earlier in known]
            ),
        ]


def read_review(file: Path) -> Review:
    top = Table.of_file(file)
    top.allow(["sources", *RUN, MODEL_ERROR, *OF_A_LINE, "lines"])
    run = top.only(*RUN).settings
    with top.blamed():
        Run(**run)  # type: ignore[arg-type]
    triangles, lines = triangles_of(top), top.table("lines").tables()
    known, methods = without_outcomes(triangles), top.table("methods").tables()
    if not methods:
        raise top.error('There is no method. Add a table such as [methods.paid], with model = "mack".')
    for label, line in lines.items():
        if label not in triangles.labels:
            raise line.error(f"No triangle is labelled {label}. {suggestion(label, triangles.labels)}")
        line.allow(OF_A_LINE)
        for name in line.table("methods").content.keys() - methods.keys():
            raise line.table("methods").error(f"There is no method {name!r}. {suggestion(name, methods)}")
    models = {name: _method(name, table, lines, known) for name, table in methods.items()}
    basis, margin = _basis(top, lines, triangles)
    blend = _blend(models, top, lines, known)
    with top.blamed():
        error = named_error(top.content.get(MODEL_ERROR), file.parent)
        size_of(error.size, blend.name, options_of(blend))
    run, sources = run | {MODEL_ERROR: error.size}, (*map(Source.of, (file, *error.files)), *basis._sources)
    return Review(triangles, blend, run, basis, margin, _judgements(top, lines), top.table("basis"), sources)


def _method(name: str, table: Table, lines: Mapping[str, Table], triangles: Triangles) -> Model:
    options = table.settings
    if not isinstance(model_name := options.pop("model", None), str):
        raise table.error('It names no model. Add one, such as model = "mack"; `slr models` lists them.')
    with table.blamed():
        kind = model_class(model_name)
    known = [option for option in kind.model_fields if option != OVERRIDES]
    table.allow(["model", *known])
    _check_switches(table, kind)
    with table.blamed():
        kind(**options).check(triangles)
    overrides = {}
    for label, line in lines.items():
        for_line = line.table("methods").table(name)
        if not for_line.settings:
            continue
        if "model" in for_line.settings or OVERRIDES not in kind.model_fields:
            fixed = "A method's model" if "model" in for_line.settings else f"{model_name}'s options"
            raise for_line.error(f"{fixed} cannot differ by line. Add another method, and weigh that here.")
        for_line.allow(known)
        _check_switches(for_line, kind)
        overrides[label] = for_line.settings
        with for_line.blamed():
            kind(**options, by_triangle={label: for_line.settings}).check(triangles)
    return kind(**options, **({OVERRIDES: overrides} if overrides else {}))


def _check_switches(table: Table, kind: type[Model]) -> None:
    """As a number, true is 1: `tail = true` would give no tail, and `loss_ratio = true` a ratio of 100 %."""
    for key, value in table.settings.items():
        if isinstance(value, bool):
            annotation = kind.model_fields[key].annotation
            types = {annotation, *get_args(annotation)}
            if float in types and bool not in types:
                raise table.error(f"{key} is a number for {kind.name}, not true or false. Give the number.")


def _blend(models: Mapping[str, Model], top: Table, lines: Mapping[str, Table], triangles: Triangles) -> Blend:
    places = {label: _weights(line) for label, line in lines.items() if "weights" in line.content}
    usual, others = _weights(top), [row for row, label in enumerate(triangles.labels) if label not in places]
    if others and "weights" not in top.content and len(models) > 1:
        raise top.error(
            f"{triangles.labels[others[0]]} has no weights. Add a [weights] table, such as "
            f"{next(iter(models))} = 1, or learned = true."
        )
    for table, rows in [
        (usual, others),
        *((weights, [triangles.labels.index(label)]) for label, weights in places.items()),
    ]:
        with table.blamed():
            Blend(models, _given(table)).check_weights(take(triangles, rows))
    return Blend(models, _given(usual), by_triangle={label: _given(table) for label, table in places.items()})


def _weights(parent: Table) -> Table:
    if parent.content.get("weights") == "learned":
        return Table(parent.file, (*parent.keys, "weights"), {"learned": True})
    table = parent.table("weights")
    if "weights" in parent.content and not table.settings:
        raise table.error("It gives no weight. Weigh the methods here, or set learned = true.")
    return table


def _given(weights: Table) -> object:
    return (
        "learned"
        if weights.settings.keys() == {"learned"} and weights.content["learned"] is True
        else weights.settings or None
    )


def _judgements(top: Table, lines: Mapping[str, Table]) -> pd.DataFrame:
    subjects = [("", "data", table) for table in source_tables(top) if COMMENT in table.content]
    subjects += [("", "model error", top.only(MODEL_ERROR))]
    for label, parent in {"": top, **lines}.items():
        subjects += [(label, "line" if label else "review", parent.only(COMMENT))]
        subjects += [(label, f"method {name}", table) for name, table in parent.table("methods").tables().items()]
        subjects += [(label, "weights", _weights(parent)), (label, "basis", parent.table("basis"))]
    rows = [(label, subject, *judgement) for label, subject, table in subjects for judgement in table.comments()]
    return pd.DataFrame(rows, columns=["triangle", "subject", "setting", "comment"])


def _basis(top: Table, lines: Mapping[str, Table], triangles: Triangles) -> tuple[Basis, float | str]:
    """The basis, and the headline margin."""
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
