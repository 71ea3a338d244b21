"""What a reader of a fit's report must act on, what its figures assume, and how the data were read and fitted."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from slr_jax.report.parts import Finding, Record, counted, valuations
from slr_jax.results.fit import Fit
from slr_jax.results.notes import clauses, without
from slr_jax.results.remarks import FITTED, NEGATIVE_IBNR, fitting_attention
from slr_jax.risk.payments import Payments
from slr_jax.risk.remarks import correlation_caution, dependence_note, tail_caution
from slr_jax.triangles.totals import double_counting_note

STOP = "The reserve stops at the last development period, and holds nothing for payments after it."


def findings(ranked: Sequence[Record], total: Record, payments: Sequence[Payments]) -> Iterator[Finding]:
    """The gravest first. `ranked` has a record for each triangle, largest first."""
    fit = payments[0].fit
    fitted = [record for record in ranked if record["status"] in FITTED]

    def fitting_note(record: Record) -> str:
        return fitting_attention(fit._forecast, record["position"])

    def concerning(
        test: Callable[[Record], object], tone: str, title: str, text: str, note: Callable[[Record], str] | None = None
    ) -> Iterator[Finding]:
        found = sorted(filter(test, ranked), key=_size, reverse=True)
        if found and note and note(found[0]):
            whose = "Its note" if len(found) == 1 else f"The note of the largest, {found[0]['triangle']}"
            text = f"{text} {whose}: {note(found[0])}.".lstrip()
        if found:
            yield Finding(tone, f"{counted(len(found))} {title}", text, [record["position"] for record in found])

    if fit._total.refusal:
        yield Finding("bad", "No total", f"{fit._total.refusal}.")
    # Shares of the total mean nothing for a triangle outside it.
    inside = set() if fit._total.refusal else set(fit._total.counted)
    added = [record for record in ranked if record["position"] in inside]
    omitted, unsettled = _share(added, "unsupported", "latest"), _share(added, "not_converged", "mean")
    yield from concerning(
        lambda record: record["status"] == "unsupported",
        "bad",
        "left out",
        f"The total omits {omitted} of paid to date, which this model cannot take." if omitted else "",
        fitting_note,
    )
    yield from concerning(
        lambda record: record["status"] == "not_converged",
        "bad",
        "not converged",
        f"Sampling had not settled for {unsettled} of the reserve." if unsettled else "",
        fitting_note,
    )
    if caution := tail_caution(payments):
        yield Finding("warn", "The tail raises the loss ratio", f"{caution}.")
    if caution := correlation_caution(payments):
        yield Finding("warn", "A correlation is not as asked", f"{caution}.")
    yield from concerning(
        lambda record: record["status"] == "ok" and fitting_note(record), "warn", "to check", "", fitting_note
    )
    yield from concerning(
        lambda record: record["mean"] < 0,
        "warn",
        "with a negative reserve",
        "Recoveries are expected to exceed payments.",
    )
    yield from concerning(_ibnr_note, "warn", "with case reserves well above the reserve", "", _ibnr_note)
    if fitted and (total["actual"] < total["q5"] or total["actual"] > total["q95"]):
        side = "below" if total["actual"] < total["q5"] else "above"
        yield Finding("warn", "The forecast missed", f"What was later paid fell {side} the 90% range.")
    if len({fit.triangles.valuation[index] for index in inside}) > 1:
        dates = valuations(fit.triangles)
        yield Finding("warn", "Valuation dates differ", f"The total adds reserves valued from {dates}.")
    yield from concerning(
        lambda record: record["status"] == "no_losses",
        "warn",
        "with nothing paid",
        "The reserve is zero, even where there are case reserves.",
    )
    if any(payments[record["position"]].has_tail for record in fitted):
        yield from concerning(
            lambda record: record["status"] in FITTED and not payments[record["position"]].has_tail,
            "warn",
            "with no tail",
            STOP,
        )


def assumptions(payments: Sequence[Payments]) -> Iterator[Finding]:
    """What the figures rest on, though nothing is amiss."""
    fit = payments[0].fit
    fitted = [own for own in payments if fit.status[own.index] in FITTED]
    if (left_out := double_counting_note(fit.triangles)) and not fit._total.refusal:
        positions = sorted(set(range(len(payments))) - set(fit._total.counted))
        yield Finding("info", "Each amount is counted once", f"The total {left_out}.", positions)
    if fitted and not any(own.has_tail for own in fitted):
        yield Finding("info", "No tail", STOP)
    # A pool of one has a name too.
    pools = [name for index in fit._total.fitted if (name := fit._forecast.groups[index])]
    if (reordering := payments[0].reordering) and reordering.orders:
        yield Finding("info", "Lines are correlated", f"{dependence_note(payments)}.")
    elif len(fit._total.fitted) > 1 and len(set(pools)) == len(pools):
        text = "If they move together, the total's range is too narrow."
        yield Finding("info", "Triangles taken as independent", text)


def descriptions(fit: Fit, ranked: Sequence[Record]) -> list[Finding]:
    """Each inference of the reader, and then each description by the model, once, with the triangles that have it."""
    positions: dict[tuple[str, str], list[int]] = defaultdict(list)
    for record in ranked:
        index = record["position"]
        by_model = without(fit._forecast.notes[index], fitting_attention(fit._forecast, index))
        for title, note in (("Reading", fit.triangles.inferences[index]), ("Model", by_model)):
            for clause in clauses(note):
                positions[title, clause].append(index)
    found = [Finding("info", title, f"{clause}.", own) for (title, clause), own in positions.items()]
    return sorted(found, key=lambda finding: (finding.title != "Reading", -len(finding.positions)))


def _ibnr_note(record: Record) -> str:
    return next((clause for clause in clauses(record["attention"]) if clause.startswith(NEGATIVE_IBNR)), "")


def _size(record: Record) -> float:
    return abs(record["latest" if record["status"] == "unsupported" else "mean"])


def _share(records: Sequence[Record], status: str, measure: str) -> str:
    """The part of a measure that the records of one status hold, or "" if there are none."""
    own = [abs(record[measure]) for record in records if record["status"] == status]
    whole = sum(abs(record[measure]) for record in records if record["status"] in (status, *FITTED))
    share = sum(own) / whole if whole else 0
    return "" if not own else f"{share:.1%}" if share >= 0.001 else "under 0.1%"
