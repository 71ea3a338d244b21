"""What to judge by: each method's link ratios, Mack's tests, and paid over reported losses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import own_origins
from slr_jax.models.chain_ladder.selections import Selections
from slr_jax.models.names import SELECTING_MODELS, blended_methods
from slr_jax.report.columns import COLUMNS, Column, Marked
from slr_jax.report.parts import Record, Sheet, Table, by_triangle, laid_out, table
from slr_jax.results.fit import Fit
from slr_jax.review.diagnostics.case_adequacy import paid_to_reported
from slr_jax.review.diagnostics.independence import tests_of
from slr_jax.review.diagnostics.links import SELECTED, TO_ULTIMATE, LinkRatios, link_names, link_ratios_of

SIGNIFICANT = 0.05
TESTS = ("test", "statistic", "null_mean", "null_sd", "p_value", "note")
NAMES_OF_TESTS = {"calendar": "Calendar effects", "correlation": "Correlated factors"}
MARKS = "A ratio that is struck out was left out. A factor in brown was given outright."
RELATIVE = "The last column compares the diagonal with the average ratios at its ages."


class Selection(NamedTuple):
    """One triangle's link ratios, for all the methods that select the same."""

    measure: str
    methods: list[str]
    ratios: list[Record]
    tests: list[Record]


class Development:
    def __init__(self, fit: Fit) -> None:
        self._triangles = triangles = fit.triangles
        self._has_origin, self._names = own_origins(triangles), link_names(triangles)
        self._ratio_columns = {name: Column(name.capitalize(), "number", 3) for name in self._names}
        reported = not np.isnan(triangles.reported).all()
        plain = [("", Selections()), *([("", Selections(measure="reported"))] if reported else [])]
        chosen = _selecting_methods(fit)
        # A model without selections uses no link ratio as such, so the plain ones are shown, with none as selected.
        self._selects = bool(chosen)
        self._methods = []
        for name, model in chosen or plain:
            links = link_ratios_of(triangles, model)
            measures = [selections.measure for selections in model.for_each(triangles)]
            self._methods.append((name, measures, links, by_triangle(tests_of(triangles, links))))
        self._shares = by_triangle(paid_to_reported(triangles)) if reported else {}

    def link_ratios(self, position: int) -> Iterator[tuple[str, Table, Table]]:
        """A heading, the ratios and the tests of each distinct selection."""
        for selection in self._selections(position):
            heading = f"{selection.measure.capitalize()} link ratios" + (
                f": {', '.join(selection.methods)}" * any(selection.methods)
            )
            yield (
                heading,
                laid_out(selection.ratios, {"origin": COLUMNS["origin"], **self._ratio_columns}),
                table(selection.tests, TESTS),
            )

    def paid_to_reported(self, position: int) -> Table:
        return self._share_table(self._shares.get(self._triangles.labels[position], []), ["calendar"])

    def sheets(self) -> Iterator[Sheet]:
        ratios, tests = [], []
        for position, label in enumerate(self._triangles.labels):
            for selection in self._selections(position):
                head = {
                    "triangle": label,
                    "measure": selection.measure,
                    "methods": ", ".join(filter(None, selection.methods)),
                }
                ratios += [head | record for record in selection.ratios]
                tests += [head | record for record in selection.tests]
        keys = ("triangle", "measure", "methods")
        columns = {name: COLUMNS[name] for name in (*keys, "origin")} | self._ratio_columns
        yield Sheet("Link ratios", MARKS, laid_out(ratios, columns | {"left_out": Column("Left out by", "text")}))
        yield Sheet("Mack tests", "A small p-value tells against the chain ladder.", table(tests, [*keys, *TESTS]))
        shares = [record for records in self._shares.values() for record in records]
        yield Sheet("Paid to reported", RELATIVE, self._share_table(shares, ["triangle", "calendar"]))

    def _selections(self, position: int) -> list[Selection]:
        found: dict[tuple[str, bytes, bytes], Selection] = {}
        for name, measures, links, tests in self._methods:
            if np.isnan(links.ratios[position]).all():
                continue
            key = (measures[position], links.left_out[position].tobytes(), links.averages[SELECTED][position].tobytes())
            if key not in found:
                shown = list(map(_test, tests[self._triangles.labels[position]]))
                found[key] = Selection(measures[position], [], list(self._rows(links, position)), shown)
            found[key].methods.append(name)
        return list(found.values())

    def _rows(self, links: LinkRatios, position: int) -> Iterator[Record]:
        labels = self._triangles.periods.origin_labels
        for origin in np.flatnonzero(self._has_origin[position] & ~np.isnan(links.ratios[position]).all(axis=1)):
            reasons = links.left_out[position, origin].tolist()
            cells = zip(self._names, links.ratios[position, origin].tolist(), reasons, strict=True)
            record: Record = {name: Marked(ratio, "excluded") if reason else ratio for name, ratio, reason in cells}
            yield record | {"origin": labels[origin], "left_out": ", ".join(dict.fromkeys(filter(None, reasons)))}
        for name, factors in links.averages.items():
            if self._selects or name not in (SELECTED, TO_ULTIMATE):
                style = "selected" if name == SELECTED else "quiet"
                marks = [f"{style} flagged" if given and name == SELECTED else style for given in links.given[position]]
                values = map(Marked, factors[position].tolist(), marks)
                yield dict(zip(self._names, values, strict=True)) | {"origin": Marked(name.capitalize(), style)}

    def _share_table(self, records: list[Record], keys: list[str]) -> Table:
        shares = {str(label): Column(str(label), "percent", 1) for label in self._triangles.periods.development_labels}
        return laid_out(records, {key: COLUMNS[key] for key in keys} | shares | {"relative": COLUMNS["relative"]})


def _selecting_methods(fit: Fit) -> list[tuple[str, Selections]]:
    model, options = fit.settings["model"], fit.settings["options"]
    methods = blended_methods(model, options) or {"": {**options, "model": model}}
    return [
        (name, Selections.model_validate(method))
        for name, method in methods.items()
        if method["model"] in SELECTING_MODELS
    ]


def _test(record: Record) -> Record:
    return record | {
        "test": NAMES_OF_TESTS[record["test"]],
        "null_mean": record["expected"],
        "null_sd": record["sd"],
        "p_value": Marked(record["p_value"], "flagged" if record["p_value"] < SIGNIFICANT else ""),
    }
