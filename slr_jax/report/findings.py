"""What a reader of a fit's report must act on, what its figures assume, and how the data were read and fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from slr_jax.data.triangles.totals import double_counting_note
from slr_jax.report.parts import Finding, Record, counted
from slr_jax.results.commentary import INFERENCE, stake_of
from slr_jax.results.fit import Fit
from slr_jax.results.notes import amount_text, sentence
from slr_jax.results.remarks import FITTED, Remark, Remarks, attention_of
from slr_jax.results.sense import levels, loss_ratios, outliers, slips, totals, units
from slr_jax.risk.payments import Payments
from slr_jax.risk.remarks import BASIS_TAIL, correlation_caution, dependence_note, tail_caution

STOP = "The reserve stops at the last development period, and holds nothing for payments after it."
SUBJECTS = {
    remark.kind: subject
    for subject, remarks in {
        "with a likely slip of scale": (
            *(slips.TAIL, slips.FACTOR, slips.LOSS_RATIO, slips.RATE),
            *(units.PREMIUM_UNITS, units.REPORTED_UNITS),
        ),
        "with an odd loss ratio": (loss_ratios.NO_ULTIMATE, loss_ratios.APART, loss_ratios.IMPLAUSIBLE),
        "driven by one cell or diagonal": (outliers.CELL, outliers.DIAGONAL),
        "far from simpler estimates": (levels.FAR_FROM_BOTH, levels.MOSTLY_TAIL),
        "with losses yet to occur": (levels.YET_TO_OCCUR,),
        "with a negative reserve": (levels.NEGATIVE_RESERVE,),
        "with case reserves well above the reserve": (levels.NEGATIVE_IBNR,),
    }.items()
    for remark in remarks
}
"""By kind of remark, what follows "3 triangles" in a heading. Any other kind is "to check"."""
TOTAL_SUBJECTS = {totals.TWICE.kind: "One book is counted twice", totals.VALUATIONS.kind: "Valuation dates differ"}


def findings(
    ranked: Sequence[Record], total: Record, payments: Sequence[Payments], remarks: Sequence[Remarks], level: float
) -> Iterator[Finding]:
    """Failures, then what concerns the whole report, and then the rest by the money at stake.

    `ranked` has a record for each triangle, largest first, and `level` is that of the headline margin.
    """
    fit = payments[0].fit
    yield from _failures(fit, ranked, remarks)
    for remark in fit._total.sense:
        yield Finding("warn", TOTAL_SUBJECTS[remark.kind], f"{remark.text}.")
    for remark in fit._forecast.on_whole:
        if remark.needs_attention:
            yield Finding("warn", "The model error is uncertain", f"{sentence(remark.text)}.")
    for remark in slips.level_slip(level):
        yield Finding("warn", "The margin looks like a slip", f"{remark.text}.")
    if caution := tail_caution(payments):
        yield Finding("warn", "The tail raises the loss ratio", f"{caution}.")
    if caution := correlation_caution(payments):
        yield Finding("warn", "A correlation is not as asked", f"{caution}.")
    yield from _by_stake(fit, remarks)
    fitted = [record["position"] for record in ranked if record["status"] in FITTED]
    if fitted and (total["actual"] < total["q5"] or total["actual"] > total["q95"]):
        side = "below" if total["actual"] < total["q5"] else "above"
        yield Finding("warn", "The forecast missed", f"What was later paid fell {side} the 90% range.")
    if empty := [record["position"] for record in ranked if record["status"] == "no_losses"]:
        text = "The reserve is zero, even where there are case reserves."
        yield Finding("warn", f"{counted(len(empty))} with nothing paid", text, empty)
    if 0 < len(short := [position for position in fitted if not payments[position].has_tail]) < len(fitted):
        yield Finding("warn", f"{counted(len(short))} with no tail", STOP, short)


def assumptions(payments: Sequence[Payments], ranked: Sequence[Record]) -> Iterator[Finding]:
    """What the figures rest on, though nothing is amiss."""
    fit = payments[0].fit
    fitted = [triangle for triangle in payments if fit.status[triangle.index] in FITTED]
    if (left_out := double_counting_note(fit.triangles)) and not fit._total.refusal:
        positions = sorted(set(range(len(payments))) - set(fit._total.counted))
        yield Finding("info", "Each amount is counted once", f"The total {left_out}.", positions)
    yield from _defaults(fit, ranked)
    if fitted and not any(triangle.has_tail for triangle in fitted):
        yield Finding("info", "No tail", STOP)
    for remark in fit._forecast.on_whole if fitted else ():
        if not remark.needs_attention:
            yield Finding("info", "Model error", f"{sentence(remark.text)}.")
    # A pool of one has a name too.
    pools = [name for index in fit._total.fitted if (name := fit._forecast.groups[index])]
    if (reordering := payments[0].reordering) and reordering.orders:
        yield Finding("info", "Lines are correlated", f"{dependence_note(payments)}.")
    elif len(fit._total.fitted) > 1 and len(set(pools)) == len(pools) and not fit._forecast.shares_error:
        text = "If they move together, the total's range is too narrow."
        yield Finding("info", "Triangles taken as independent", text)


def descriptions(fit: Fit, ranked: Sequence[Record]) -> list[Finding]:
    """Each inference of the reader, and then each description by the model, once, with the triangles that have it."""
    positions: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index in (record["position"] for record in ranked):
        by_model = fit._forecast.remarks[index] if fit._forecast.remarks else ()
        for remark in fit._remarks[index]:
            if remark.kind == INFERENCE or (remark.severity == "description" and remark in by_model):
                positions["Reading" if remark.kind == INFERENCE else "Model", remark.text].append(index)
    found = [Finding("info", title, f"{text}.", concerned) for (title, text), concerned in positions.items()]
    return sorted(found, key=lambda finding: (finding.title != "Reading", -len(finding.positions)))


def _failures(fit: Fit, ranked: Sequence[Record], remarks: Sequence[Remarks]) -> Iterator[Finding]:
    if fit._total.refusal:
        yield Finding("bad", "No total", f"{fit._total.refusal}.")
    # Shares of the total mean nothing for a triangle outside it.
    inside = set() if fit._total.refusal else set(fit._total.counted)
    added = [record for record in ranked if record["position"] in inside]
    for status, title, measure, text in (
        ("unsupported", "left out", "latest", "The total omits {} of paid to date, which this model cannot take."),
        ("not_converged", "not converged", "mean", "Sampling had not settled for {} of the reserve."),
    ):
        found = sorted(
            (record for record in ranked if record["status"] == status), key=lambda record: -abs(record[measure])
        )
        if positions := [record["position"] for record in found]:
            share = _share(added, status, measure)
            causes = {at: tuple(remark for remark in remarks[at] if remark.severity == "failure") for at in positions}
            text = f"{text.format(share) if share else ''} {_largest(fit, causes)}".strip()
            yield Finding("bad", f"{counted(len(found))} {title}", text, positions)


def _by_stake(fit: Fit, remarks: Sequence[Remarks]) -> Iterator[Finding]:
    subjects: dict[str, dict[int, Remarks]] = defaultdict(dict)
    for index, triangle_remarks in enumerate(remarks):
        for remark in triangle_remarks if fit.status[index] in FITTED else ():
            if remark.severity == "attention" and remark.kind != BASIS_TAIL:
                said = subjects[SUBJECTS.get(remark.kind, "to check")]
                said[index] = (*said.get(index, ()), remark)
    stakes = {subject: sum(map(stake_of, said.values())) for subject, said in subjects.items()}
    for subject in sorted(subjects, key=lambda subject: -stakes[subject]):
        said = dict(sorted(subjects[subject].items(), key=lambda pair: -stake_of(pair[1])))
        text = f"At stake: {amount_text(stakes[subject])}. {_largest(fit, said)}"
        yield Finding("warn", f"{counted(len(said))} {subject}", text, list(said))


def _defaults(fit: Fit, ranked: Sequence[Record]) -> Iterator[Finding]:
    """Each kind of default once, in the words of the largest triangle that has it."""
    kinds: dict[str, dict[int, Remark]] = defaultdict(dict)
    for index in (record["position"] for record in ranked):
        for remark in fit._remarks[index]:
            if remark.severity == "default":
                kinds[remark.kind].setdefault(index, remark)
    for said in kinds.values():
        (first, remark), *others = said.items()
        differ = any(other.text != remark.text for _, other in others)
        whose = f" That is for {fit.triangles.labels[first]}, and the others' notes have their own." * differ
        yield Finding("info", "A default was used", f"{remark.text}.{whose}", list(said))


def _largest(fit: Fit, said: dict[int, Remarks]) -> str:
    """What is said of the first of these triangles."""
    index, remarks = next(iter(said.items()))
    whose = "Its note" if len(said) == 1 else f"The note of the largest, {fit.triangles.labels[index]}"
    return f"{whose}: {attention_of(remarks)}." if remarks else ""


def _share(records: Sequence[Record], status: str, measure: str) -> str:
    """The part of a measure that the records of one status hold, or "" if there are none."""
    amounts = [abs(record[measure]) for record in records if record["status"] == status]
    whole = sum(abs(record[measure]) for record in records if record["status"] in (status, *FITTED))
    share = sum(amounts) / whole if whole else 0
    return "" if not amounts else f"{share:.1%}" if share >= 0.001 else "under 0.1%"
