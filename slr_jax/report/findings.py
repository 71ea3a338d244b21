"""What a reader of a fit's report must know before relying on its total."""

from collections.abc import Callable, Iterator, Sequence

from slr_jax.report.parts import Finding, Record, counted, valuations
from slr_jax.results.summary import FITTED
from slr_jax.risk.payments import Payments


def findings(ranked: Sequence[Record], total: Record, payments: Sequence[Payments]) -> Iterator[Finding]:
    """The gravest first. `ranked` has a record for each triangle, largest first."""
    fit = payments[0].fit
    fitted = [record for record in ranked if record["status"] in FITTED]

    def concerning(test: Callable[[Record], bool], tone: str, title: str, text: str) -> Iterator[Finding]:
        found = sorted(filter(test, ranked), key=_size, reverse=True)
        if len(found) == 1 and found[0]["model_note"] and tone != "info":
            text = f"{text} Its note: {found[0]['model_note']}."
        if found:
            yield Finding(tone, f"{counted(len(found))} {title}", text, [record["position"] for record in found])

    yield from concerning(
        lambda record: record["status"] == "unsupported",
        "bad",
        "left out",
        f"The total omits {_share(ranked, 'unsupported', 'latest')} of paid to date, which this model cannot take.",
    )
    yield from concerning(
        lambda record: record["status"] == "not_converged",
        "bad",
        "not converged",
        f"Sampling had not settled for {_share(fitted, 'not_converged', 'mean')} of the reserve.",
    )
    yield from concerning(
        lambda record: record["status"] == "ok" and bool(record["model_note"]),
        "warn",
        "with altered cells or other notes",
        "Something was altered or assumed in reading or fitting.",
    )
    yield from concerning(
        lambda record: record["mean"] < 0,
        "warn",
        "with a negative reserve",
        "Recoveries are expected to exceed payments.",
    )
    if fitted and (total["actual"] < total["q5"] or total["actual"] > total["q95"]):
        side = "below" if total["actual"] < total["q5"] else "above"
        yield Finding("warn", "The forecast missed", f"What was later paid fell {side} the 90% range.")
    if len(set(fit.triangles.valuation)) > 1:
        dates = valuations(fit.triangles)
        yield Finding("warn", "Valuation dates differ", f"The total adds reserves valued from {dates}.")
    yield from concerning(
        lambda record: record["status"] == "no_losses",
        "info",
        "with nothing paid",
        "The reserve is zero, even where there are case reserves.",
    )
    stop = "The reserve stops at the last development period, and holds nothing for payments after it."
    if any(payments[record["position"]].has_tail for record in fitted):
        yield from concerning(
            lambda record: record["status"] in FITTED and not payments[record["position"]].has_tail,
            "warn",
            "with no tail",
            stop,
        )
    elif fitted:
        yield Finding("info", "No tail", stop)
    if len(fitted) > 1 and not _drawn_jointly(fit._forecast.groups, fitted):
        yield Finding(
            "info", "Triangles taken as independent", "If they move together, the total's range is too narrow."
        )


def _drawn_jointly(groups: Sequence[str], fitted: Sequence[Record]) -> bool:
    """Whether any two share a group. A pool of one has a name too."""
    names = [name for record in fitted if (name := groups[record["position"]])]
    return len(set(names)) < len(names)


def _size(record: Record) -> float:
    return abs(record["latest" if record["status"] == "unsupported" else "mean"])


def _share(records: Sequence[Record], status: str, measure: str) -> str:
    part = sum(abs(record[measure]) for record in records if record["status"] == status)
    share = part / sum(abs(record[measure]) for record in records) if part else 0
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
