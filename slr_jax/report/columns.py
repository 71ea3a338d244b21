"""The heading and the number format of each column, shared by the page and the workbook."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Literal, NamedTuple


class Column(NamedTuple):
    heading: str
    kind: Literal["text", "prose", "amount", "percent", "level", "number"] = "amount"
    decimals: int = 0
    """Those of an amount follow its size instead."""

    @property
    def is_text(self) -> bool:
        """Prose is text that wraps."""
        return self.kind in ("text", "prose")


class Marked(NamedTuple):
    """A cell's value, and its styles: any of strong, selected, quiet, faint, excluded and flagged."""

    value: object
    styles: str


COLUMNS = {
    **{
        name: Column(name.capitalize(), "text")
        for name in ("triangle", "name", "line", "model", "valuation", "origin", "status", "note")
    },
    **{name: Column(name.capitalize(), "text") for name in ("measure", "methods", "test")},
    "attention": Column("Needs attention", "text"),
    "description": Column("Note", "text"),
    "calendar": Column("Period", "text"),
    "latest": Column("Paid to date"),
    "reported": Column("Reported to date"),
    "selected": Column("Selected ultimate"),
    "case_reserve": Column("Case reserves"),
    "ibnr": Column("IBNR"),
    "reserve": Column("Reserve"),
    "ultimate": Column("Ultimate"),
    "premium": Column("Premium"),
    "loss_ratio": Column("Loss ratio", "percent", 1),
    "mean": Column("Mean"),
    "sd": Column("SD"),
    "cv": Column("CV", "percent", 1),
    **{f"q{level:g}": Column(f"{level:g}%") for level in (2.5, 5, 50, 75, 95, 97.5, 99.5)},
    "actual": Column("Later paid"),
    "percentile": Column("Percentile", "percent", 1),
    "rhat": Column("R-hat", "number", 3),
    "ess": Column("ESS", "number"),
    "present_value": Column("Present value"),
    "level": Column("Level", "level", 1),
    "var": Column("VaR"),
    "var_error": Column("VaR error"),
    "es": Column("ES"),
    "es_error": Column("ES error"),
    "margin": Column("Margin"),
    "apra_margin": Column("APRA margin"),
    "summed_margins": Column("Summed margins"),
    "total_margin": Column("Total's margin"),
    "benefit": Column("Benefit", "percent", 1),
    "allocated": Column("Allocated ES"),
    "share": Column("Share of ES", "percent", 1),
    "one_year_sd": Column("One-year SD"),
    "emerged": Column("Share of SD", "percent"),
    "triangles": Column("Triangles", "number"),
    "forecasts": Column("Forecasts", "number"),
    "crps": Column("CRPS", "percent", 2),
    "crps_difference": Column("CRPS less first", "percent", 2),
    "crps_difference_se": Column("Its error", "percent", 2),
    "rmse": Column("RMSE", "percent", 2),
    "coverage90": Column("In 90% range", "percent"),
    "coverage95": Column("In 95% range", "percent"),
    "length95": Column("95% width", "percent", 1),
    "ks": Column("KS", "number", 3),
    "seconds": Column("Seconds", "number", 1),
    "unfitted": Column("Not fitted", "number"),
    "not_converged": Column("Not converged", "number"),
    "scale": Column("Premium or paid"),
    "compared": Column("Compared", "text"),
    "rate": Column("Rate", "level", 1),
    "capital": Column("Capital"),
    "duration": Column("Duration", "number", 2),
    "margin_error": Column("Margin error"),
    "risk_margin": Column("Risk margin"),
    "booked": Column("Reserve and margin"),
    "confidence": Column("Confidence", "percent", 1),
    "other_line": Column("Other line", "text"),
    "asked": Column("Asked for", "number", 3),
    "achieved": Column("Achieved", "number", 3),
    "paid_since": Column("Actual"),
    "ultimate_before": Column("Earlier ultimate"),
    "ultimate_after": Column("Ultimate"),
    "model_change": Column("Methods and selections"),
    "statistic": Column("Statistic", "number", 3),
    "null_mean": Column("Expected", "number", 3),
    "null_sd": Column("SD", "number", 3),
    "p_value": Column("p-value", "number", 3),
    "relative": Column("Against average", "percent", 1),
    **{
        name: Column(name.replace("_", " ").capitalize())
        for name in (
            "chain_ladder",
            "pattern",
            "expected_losses",
            "recent_payments",
            "case_reserves",
            "case_adequacy",
            "drift",
            "large_claims",
            "tail",
            "other",
            "expected",
            "difference",
            "other_paid",
            "restated",
            "experience",
            "new_developments",
            "unsplit",
            "new_origins",
            "added_or_removed",
        )
    },
}


def marked(value: object, style: str) -> Marked:
    """With one more style."""
    return Marked(value.value, f"{value.styles} {style}") if isinstance(value, Marked) else Marked(value, style)


def unmarked(value: object) -> object:
    return value.value if isinstance(value, Marked) else value


def is_missing(value: object) -> bool:
    return math.isnan(value) if isinstance(value, float) else value is None or value == ""


def amount_decimals(values: Iterable[float | None]) -> int:
    """Enough to give the largest amount four figures."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0)
    return min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest else 0


def as_text(value: object, column: Column) -> str:
    return formatter(column)(value)


@lru_cache(1024)
def formatter(column: Column) -> Callable[[Any], str]:
    """What turns a column's values into text, and a missing one into ""."""
    if column.is_text:
        return lambda value: "" if is_missing(value) else str(value)
    if column.kind == "level":
        return lambda value: "" if is_missing(value) else f"{100 * value:g}%"
    digits = f"z,.{column.decimals}{'%' if column.kind == 'percent' else 'f'}"
    return lambda value: "" if is_missing(value) else format(value, digits).replace("-", "−")


def excel_format(column: Column) -> str:
    digits = "#,##0" + ("." + "0" * column.decimals if column.decimals else "")
    return "General" if column.is_text else f"{digits}%" if column.kind in ("percent", "level") else digits
