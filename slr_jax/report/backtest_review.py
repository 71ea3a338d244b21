"""Every figure in the report of a backtest."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import take
from slr_jax.report import parts
from slr_jax.report.charts import reserve, scores
from slr_jax.report.charts.marks import Axis
from slr_jax.report.parts import NOTHING, Finding, Record, Sheet, counted, whole_table
from slr_jax.results.notes import without
from slr_jax.results.reporting import sources_of
from slr_jax.results.summary import FITTED

if TYPE_CHECKING:
    from slr_jax.evaluation.backtesting import Backtest

SHARES = "CRPS, RMSE and width are shares of premium, or of paid to date where there is none."
FEW_TRIANGLES = 30
STANDARD_ERRORS = 2


class BacktestReview:
    template = "backtest.html"

    def __init__(self, backtest: "Backtest") -> None:
        from slr_jax.evaluation.rolling import by_batch_label

        self.backtest, self.triangles = backtest, backtest.triangles
        self.standings, self.rows = backtest.summary("model"), backtest.summary("triangle")
        self.is_rolled, self.scores = "valuation" in self.rows, by_batch_label(self.rows)
        self.noun = "forecast" if self.is_rolled else "triangle"
        self.valuations = backtest.summary("valuation")
        self.lines, self.totals = backtest.summary("line"), backtest.summary("total")
        self.leaders = (
            self.standings[self.standings.triangles > 0].sort_values("crps", kind="stable").to_dict("records")
        )
        self.charts = {"leaderboard": scores.leaderboard(self.standings), "pp": scores.pp(self.rows)}
        self._scores = parts.by_triangle(self.scores)
        self._origins = parts.by_triangle(by_batch_label(backtest.summary("origin")))

    @property
    def subject(self) -> str:
        if not self.is_rolled:
            return parts.subject(self.triangles)
        once = self.rows.drop_duplicates(["triangle", "valuation"]).reset_index().drop_duplicates("triangle")
        distinct = replace(take(self.triangles, once.index), labels=tuple(once.triangle))
        return f"{parts.subject(distinct)} at {counted(self.rows.valuation.nunique(), 'valuation')}"

    @cached_property
    def ranked(self) -> list[Record]:
        """A row for each triangle, largest outcome first, with each model's CRPS under its number."""
        records = []
        for position, (label, name) in enumerate(zip(self.triangles.labels, self.triangles.names, strict=True)):
            scores = self._scores[label]
            statuses = [score["status"] for score in scores]
            status = next(each for each in ("unsupported", "not_converged", "no_losses", "ok") if each in statuses)
            record = {"position": position, "triangle": label, "name": name, "status": status}
            records.append(
                record | {"actual": scores[0]["actual"]} | {f"crps {each['model']}": each["crps"] for each in scores}
            )
        return sorted(records, key=lambda record: -np.nan_to_num(record["actual"], nan=-np.inf))

    @property
    def triangle_table(self) -> parts.Table:
        columns = parts.table(self.ranked, "triangle name status actual").columns
        crps = parts.COLUMNS["crps"]
        return parts.Table(
            self.ranked, columns | {f"crps {model}": crps._replace(heading=model) for model in self.backtest.settings}
        )

    @property
    def lead(self) -> Record | None:
        """The best model's lead in CRPS over the next, paired by triangle, and whether it stands clear of its error."""
        from slr_jax.evaluation.standings import standard_error

        if len(self.leaders) < 2:
            return None
        keys = ["triangle", "valuation"] if self.is_rolled else "triangle"
        crps = self.rows[self.rows.compared].pivot(index=keys, columns="model", values="crps")
        gaps = crps[self.leaders[1]["model"]] - crps[self.leaders[0]["model"]]
        error = standard_error(gaps)
        decisive = gaps.mean() > STANDARD_ERRORS * error
        return {"next": self.leaders[1]["model"], "gap": gaps.mean(), "error": error, "decisive": decisive}

    @cached_property
    def findings(self) -> list[Finding]:
        found = []
        for status, title, text in (
            ("unsupported", "that a model could not fit", "Models are compared only on triangles that all fitted."),
            ("not_converged", "not converged", "They are scored all the same."),
        ):
            rows = self.scores[self.scores.status == status]
            if len(rows):
                counts = ", ".join(f"{model} {count:,}" for model, count in rows.model.value_counts(sort=False).items())
                found.append(self._finding("bad", title, f"{text} By model: {counts}.", rows))
        flagged = self.scores[(self.scores.status == "ok") & self.scores.crps.notna() & (self.scores.attention != "")]
        if len(flagged):
            found.append(self._finding("warn", "to check", "Each one's view says what.", flagged))
        for reason in dict.fromkeys(self.totals.note[self.totals.triangles == 0]):
            found.append(Finding("warn", "A line has no total", f"{reason}."))
        unscored = self.scores[
            (self.scores.status == "no_losses") | (self.scores.status.isin(FITTED) & self.scores.crps.isna())
        ]
        if len(unscored):
            text = "Nothing was paid, no later cell is known, or there is no premium to scale by."
            found.append(self._finding("info", "not scored", text, unscored))
        return sorted([*found, *self._calibration()], key=lambda finding: finding.tone == "info")

    def view(self, position: int) -> dict[str, object]:
        label = self.triangles.labels[position]
        fitted = [score for score in self._scores[label] if score["status"] in FITTED and np.isfinite(score["mean"])]
        origins = []
        for score in fitted:
            records = [_centred(record) for record in self._origins[label] if record["model"] == score["model"]]
            origins.append(reserve.intervals(records, "origin", Axis("Difference from the mean"), score["model"]))
        return {
            "record": {"triangle": label, "name": self.triangles.names[position]},
            "scores": [
                score | {"description": without(score["note"], score["attention"])} for score in self._scores[label]
            ],
            "charts": {
                "models": [reserve.intervals(fitted, "model", Axis("Later payments"))] if fitted else [],
                "origins": origins,
            },
        }

    @property
    def settings(self) -> dict[str, Mapping[str, object]]:
        return {
            **{f"Model: {label}": dict(options) for label, options in self.backtest.settings.items()},
            "Run": parts.run_settings(self.backtest._run),
            "Data": parts.data_settings(self.triangles) | {"triangles": self.rows.triangle.nunique()},
            "Versions": self.backtest._run["versions"],
            **parts.source_settings(sources_of(self.triangles)),
        }

    def sheets(self) -> Iterator[Sheet]:
        yield Sheet("Models", f"Scores on the triangles that every model fitted. {SHARES}", whole_table(self.standings))
        yield Sheet("Lines", f"The same for each line. {SHARES}", whole_table(self.lines))
        if self.is_rolled:
            yield Sheet("Valuations", f"The same for each valuation. {SHARES}", whole_table(self.valuations))
        yield Sheet("Line totals", f"Scores of the sum of each line's triangles. {SHARES}", whole_table(self.totals))
        yield Sheet("Triangles", SHARES, whole_table(self.rows))
        yield Sheet("Origins", SHARES, whole_table(self.backtest.summary("origin")))
        yield parts.findings_sheet({"Needs attention": self.findings or [NOTHING]}, self.triangles)
        yield parts.settings_sheet(self.settings)

    def _finding(self, tone: str, title: str, text: str, rows: pd.DataFrame) -> Finding:
        labels = set(rows.triangle)
        positions = [record["position"] for record in self.ranked if record["triangle"] in labels]
        return Finding(tone, f"{counted(len(positions), self.noun)} {title}", text, positions)

    def _calibration(self) -> Iterator[Finding]:
        count = self.leaders[0]["triangles"] if self.leaders else 0
        if 0 < count < FEW_TRIANGLES:
            yield Finding(
                "warn", f"Only {counted(count)} compared", "That is too few to rank models or judge their ranges."
            )
        elif count:
            slack = STANDARD_ERRORS * np.sqrt(0.9 * 0.1 / count)
            for sign, fault in ((-1, "narrow"), (1, "wide")):
                off = [leader for leader in self.leaders if sign * (leader["coverage90"] - 0.9) > slack]
                if off:
                    held = ", ".join(f"{leader['coverage90']:.0%} for {leader['model']}" for leader in off)
                    yield Finding(
                        "warn", f"Ranges look too {fault}", f"The share of outcomes inside the 90% range was {held}."
                    )


def _centred(score: Record) -> Record:
    return score | {name: score[name] - score["mean"] for name in ("q5", "q95", "mean", "actual")}
