"""Every figure in the report of a fit."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from slr_jax.data.triangles.totals import double_counting_note
from slr_jax.models.names import blended_methods
from slr_jax.report import judgements, methods, parts, walk
from slr_jax.report.charts import diagnostics, reserve
from slr_jax.report.development import Development
from slr_jax.report.findings import assumptions, descriptions, findings
from slr_jax.report.forks import in_forks
from slr_jax.report.inputs import Inputs
from slr_jax.report.margin import Margin
from slr_jax.report.movement import Movement
from slr_jax.report.parts import NOTHING, Record, Sheet, all_sources, by_triangle, plain_table, whole_table
from slr_jax.results.case_reserves import why_no_case_reserves
from slr_jax.results.commentary import said_once
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined, without
from slr_jax.results.remarks import Remarks, columns_of, note_of
from slr_jax.results.reporting import Comparison
from slr_jax.results.summary import FITTED, QUANTILES, triangle_facts
from slr_jax.risk.amounts import cash_flows_of, ultimates_of
from slr_jax.risk.basis import Basis, as_drawn, discounts, rates_note
from slr_jax.risk.estimators import quantiles, thin_tail_note
from slr_jax.risk.measures import ALLOCATION_LEVEL, LEVELS, allocation_of, diversification_of
from slr_jax.risk.next_year import TOO_FEW_DRAWS, one_year_of
from slr_jax.risk.payments import payments_of
from slr_jax.risk.remarks import basis_note, dependence_note, remarks_on_basis, tail_note, total_remarks
from slr_jax.risk.rows import Row, ratio, reserve_figures, rows

CONTRIBUTORS, SHORTFALL_CONTRIBUTORS = 10, 3


def comparable_outcomes(fit: Fit, basis: Basis | None) -> bool:
    """Later payments are undiscounted and stop at the last development period, so only such a reserve can meet them."""
    return fit._forecast.tail is None and (basis is None or as_drawn(basis))


class FitReview:
    template = "fit.html"
    margin: Margin
    origins: pd.DataFrame
    one_year: pd.DataFrame
    cash_flows: pd.DataFrame
    ultimates: pd.DataFrame

    def __init__(self, fit: Fit, basis: Basis | None, previous: Fit | Comparison | None, margin: float | str) -> None:
        self.fit, self.triangles, self.payments = fit, fit.triangles, payments_of(fit, basis)
        self.basis = self.payments[0].basis
        self.basis_note = basis_note(self.payments)
        self.total, self.double_counting = fit._total, double_counting_note(fit.triangles)
        self.dependence, self.discounts = dependence_note(self.payments), discounts(self.basis)
        self._unusable = why_no_case_reserves(fit.triangles)
        self._reserves = list(rows(self.payments, "triangle", reserve_figures))
        self.diversification = diversification_of(self._reserves, LEVELS)
        self.allocation = allocation_of(self._reserves, [ALLOCATION_LEVEL])
        slowest: list[Callable[[], Any]] = [
            partial(Margin, fit, basis, self._reserves, margin),
            partial(ultimates_of, self.payments, "origin"),
            partial(one_year_of, self.payments, LEVELS, "triangle"),
            partial(cash_flows_of, self.payments, "triangle"),
            partial(ultimates_of, self.payments, "triangle"),
        ]
        found = in_forks(call, slowest, len(fit.triangles))
        self.margin, self.origins, self.one_year, self.cash_flows, self.ultimates = found
        self.margins = self.margin.table
        self.walk = walk.Walk(fit)
        self.walk_basis = "" if as_drawn(self.basis) else walk.BASIS
        self.inputs, self.development = Inputs(fit.triangles), Development(fit)
        self.methods, self.judgements = methods.Methods.of(fit), judgements.Judgements(fit)
        self.movement = None if previous is None else Movement(previous, fit)
        self._basis_findings = self.judgements.on_basis(fit._reporting.basis, basis)
        self.remarks = remarks_on_basis(self.payments)
        self.records = self._records()

    def _records(self) -> list[Record]:
        """A row for each triangle, in the order given, and then the total's."""
        facts = pd.DataFrame(triangle_facts(self.triangles, self.fit.status, self.fit._forecast))
        summary = pd.concat([facts, self.fit.summary("total", outcomes=True)[facts.columns]])
        if not comparable_outcomes(self.fit, self.basis):
            summary["actual"] = np.nan
        if self.fit._forecast.convergence is None:
            summary["ess"] = np.nan
        extras = {"name": [*self.triangles.names, ""], "share": self.allocation["share"].to_numpy()}
        known = summary.assign(**extras, position=np.arange(len(summary))).to_dict("records")
        on_total = total_remarks(self.payments, self.total, self.remarks, discounted=True)
        remarks = [*said_once(self.triangles, self.remarks), on_total]
        return [
            record | _statistics(row, record["actual"]) | _texts(row_remarks) | margin
            for record, row, row_remarks, margin in zip(
                known, self._reserves, remarks, self.margin.records, strict=True
            )
        ]

    @cached_property
    def ranked(self) -> list[Record]:
        """The triangles, largest reserve first."""
        return sorted(self.records[:-1], key=lambda record: -np.nan_to_num(record["mean"], nan=-np.inf))

    @cached_property
    def findings(self) -> list[parts.Finding]:
        return [
            *self._basis_findings,
            *findings(self.ranked, self.records[-1], self.payments, self.remarks, self.margin.level),
        ]

    @cached_property
    def assumptions(self) -> list[parts.Finding]:
        return list(assumptions(self.payments, self.ranked))

    @cached_property
    def descriptions(self) -> list[parts.Finding]:
        return descriptions(self.fit, self.ranked)

    @property
    def contributors(self) -> list[Record]:
        """The largest triangles or, if there is one, its largest origins, with their shares of the total."""
        if len(self.triangles) > 1:
            members = set(self.total.fitted)
            each = [record for record in self.ranked if record["position"] in members]
        else:
            origins = rows(self.payments, "origin", reserve_figures, total_only=True)
            each = sorted(
                ({**row.head, "mean": row.figures["mean"]} for row in origins), key=lambda record: -record["mean"]
            )
        shown, total = [record for record in each[:CONTRIBUTORS] if record["mean"] > 0], self.records[-1]["mean"]
        return [
            record | {"part": ratio(record["mean"], total), "bar": record["mean"] / shown[0]["mean"]}
            for record in shown
        ]

    @property
    def largest_shortfalls(self) -> list[Record]:
        return self.allocation.iloc[self.total.members].nlargest(SHORTFALL_CONTRIBUTORS, "allocated").to_dict("records")

    @property
    def correlations(self) -> parts.Table | None:
        if (reordering := self.payments[0].reordering) is None:
            return None
        return whole_table(reordering.pairs.rename(columns={"other": "other_line"}))

    def view(self, position: int) -> dict[str, object]:
        """The figures and charts of one triangle, or of the total at position -1."""
        record = self.records[position]
        if record["status"] not in FITTED:
            return {"record": record}
        tables = {name: groups[record["triangle"]] for name, groups in self._by_triangle.items()}
        view: dict[str, object] = dict(tables)
        draws = self._reserves[position].figures["draws"]
        starved = TOO_FEW_DRAWS if np.isnan(tables["one_year"][0]["one_year_sd"]) else ""
        thin = thin_tail_note(draws, LEVELS[-1])
        of_margin = without(self.margin.cautions[position], starved)
        view["caution"] = joined(
            thin and f"At {LEVELS[-1]:.1%}, {thin}", starved, of_margin and f"For the margin, {of_margin}"
        )
        behind = self.total.members if position < 0 else [position]
        view["without_case"] = [(self.triangles.labels[at], self._unusable[at]) for at in behind if self._unusable[at]]
        view["walk"] = self.walk.view([self.triangles.labels[at] for at in behind])
        charts = {
            "distribution": [reserve.distribution(draws, record["mean"], record["actual"])],
            "cash_flows": [reserve.cash_flows(tables["cash_flows"])] if len(tables["cash_flows"]) > 1 else [],
        }
        if position >= 0:
            charts |= {
                "fan": reserve.fan(self.payments[position]),
                "residuals": diagnostics.residuals(self.fit, position),
            }
        return view | {"record": record, "charts": charts}

    @property
    def settings(self) -> dict[str, Mapping[str, object]]:
        settings, basis = self.fit.settings, {"rates": rates_note(self.basis), "tail": tail_note(self.payments)}
        blended = blended_methods(settings["model"], settings["options"])
        options = {name: value for name, value in settings["options"].items() if not (blended and name == "models")}
        return {
            "Model": {"model": settings["model"], **options},
            **{f"Method {name}": dict(method_options) for name, method_options in blended.items()},
            "Run": parts.run_settings(settings),
            "Data and basis": parts.data_settings(self.triangles) | basis,
            "Versions": settings["versions"],
            **parts.source_settings(all_sources(self.fit, self.basis)),
        }

    def sheets(self) -> Iterator[Sheet]:
        basis, nominal = f"Basis: {self.basis_note}.", f"Basis: {basis_note(self.payments, discounted=False)}."
        names = [
            "triangle",
            "name",
            "status",
            "latest",
            "mean",
            "sd",
            "cv",
            *QUANTILES,
            "risk_margin",
            "confidence",
            "actual",
            "percentile",
            "rhat",
            "ess",
            "note",
            "attention",
        ]
        caption = f"The distribution of each reserve. {basis} Risk margin: {self.margin.rule}."
        yield Sheet("Reserves", caption, parts.table(self.records, names))
        caption = f"The SD and percentiles are of the ultimate. {nominal}"
        if self.discounts:
            caption = f"Ultimates and reserves are undiscounted here, unlike on the Reserves sheet. {caption}"
        yield Sheet("Ultimates", caption, whole_table(self.ultimates))
        yield Sheet("Origins", caption, whole_table(self.origins))
        yield Sheet("Cash flows", f"Only the present value is ever discounted. {basis}", whole_table(self.cash_flows))
        yield from self.margin.sheets(basis)
        yield Sheet(
            "One year", f"VaR and ES of the ultimate's rise in twelve months. {basis}", whole_table(self.one_year)
        )
        if len(self.triangles) > 1:
            saved = f"The share of the summed margins that the total saves. {basis}"
            yield Sheet("Diversification", saved, whole_table(self.diversification))
            allocated = f"Each triangle's part of the total's expected shortfall. {basis}"
            yield Sheet("Allocation", allocated, whole_table(self.allocation))
        if self.correlations:
            yield Sheet("Correlations", f"Rank correlations between the lines' totals. {basis}", self.correlations)
        yield from self._judging_sheets()
        listed = {"Needs attention": self.findings or [NOTHING], "Assumption": self.assumptions}
        yield parts.findings_sheet(listed | {"Description": self.descriptions}, self.triangles)
        yield parts.settings_sheet(self.settings)

    def _judging_sheets(self) -> Iterator[Sheet]:
        tables = dict(self.fit.tables)
        if self.methods:
            del tables[methods.NAME]
            yield from self.methods.sheets()
        if self.judgements.present:
            del tables[judgements.NAME]
            yield self.judgements.sheet()
        if self.movement:
            yield from self.movement.sheets()
        if self.walk.present:
            del tables[walk.NAME]
            yield self.walk.sheet()
        yield from self.inputs.sheets()
        yield from self.development.sheets()
        for name, frame in tables.items():
            yield Sheet(f"Model {name}", f"From the {self.fit.settings['model']} model.", plain_table(frame))

    @cached_property
    def _by_triangle(self) -> dict[str, Mapping[str, list[Record]]]:
        names = ("margins", "one_year", "ultimates", "origins", "cash_flows")
        return {name: by_triangle(getattr(self, name)) for name in names}


def _texts(remarks: Remarks) -> Record:
    return columns_of(remarks) | {"description": note_of(remark for remark in remarks if not remark.needs_attention)}


def _statistics(row: Row, actual: float) -> Record:
    draws, mean = row.figures["draws"], row.figures["mean"]
    points = dict(zip(QUANTILES, quantiles(draws, list(QUANTILES.values())), strict=True))
    percentile = (1 + np.sign(actual - draws).mean()) / 2 if row.head["status"] in FITTED else np.nan
    return row.head | points | {"mean": mean, "sd": row.sd, "cv": ratio(row.sd, mean), "percentile": percentile}
