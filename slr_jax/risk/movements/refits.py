"""The earlier run's settings on later data, a step at a time.

before ─▶ history restated ─▶ later diagonals ─▶ later developments ─▶ after

An ultimate reaches as far as its triangle's last development, and a tail starts there. So the later diagonals are first
fitted within the earlier developments, where the old settings mean what they meant.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from slr_jax.data.triangles.arrays import Amounts, cropped, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.saved import model_of
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.risk.movements.runs import Runs, same_data


class Steps(NamedTuple):
    """One triangle's ultimates by origin under the old settings."""

    restated: Amounts
    later_diagonals: Amounts
    later_developments: Amounts
    note: str


class _Refit(NamedTuple):
    ultimates: dict[str, Amounts]
    failures: dict[str, str]
    unsettled: set[str]


def steps_of(runs: Runs, labels: list[str]) -> tuple[dict[str, Steps], dict[str, str]]:
    """The steps of each of these triangles that has them, and for each other, why it has none."""
    steps: dict[str, Steps] = {}
    causes = {
        label: f"the later triangle stops at development {new}, and the earlier at {old}"
        for label, (old, new) in runs.developments.items()
        if new < old and label in labels
    }
    wanted = [label for label in labels if label not in causes]
    if not wanted:
        return steps, causes
    as_drawn, restated = runs.ultimates(runs.before), _refit(runs, runs.restated)
    # The old settings may have nothing for a new origin or triangle, or may name one that has gone.
    for data in (runs.new, runs.updated):
        shorter = runs.at_old_developments(data)
        whole = _refit(runs, data)
        within = whole if same_data(shorter, data) else _refit(runs, shorter)
        for label in wanted:
            position = [runs.pairs[label][0]]
            changed = not same_data(take(runs.old, position), take(runs.restated, position))
            grown = runs.developments[label][1] > runs.developments[label][0]
            # In a pool, a neighbour's restatement or new development is this triangle's experience.
            first = restated if changed else _Refit(as_drawn, {}, set())
            chain = [first, within if grown else whole, whole]
            if cause := next((refit.failures[label] for refit in chain if label in refit.failures), ""):
                causes.setdefault(label, f"the old settings cannot be refitted ({cause})")
                continue
            note = joined(
                "experience is of the old origins and triangles alone, since the old settings do not suit the rest"
                * bool(causes.pop(label, "")),
                "a refit of the old settings did not converge" * any(label in refit.unsettled for refit in chain),
            )
            start, diagonals, developments = (refit.ultimates[label] for refit in chain)
            steps[label] = Steps(start, diagonals, developments, note)
        wanted = [label for label in wanted if label not in steps]
        if not wanted:
            break
    return steps, causes


def _refit(runs: Runs, data: Triangles) -> _Refit:
    try:
        fit = _old_settings_on(runs, data)
    except InputError as error:
        return _Refit({}, dict.fromkeys(data.labels, _clause(str(error))), set())
    statuses, ultimates = dict(zip(data.labels, fit.status, strict=True)), runs.ultimates(fit)
    causes = zip(data.labels, fit._forecast.unsupported, strict=True)
    failures = {label: _clause(cause) for label, cause in causes if label not in ultimates}
    return _Refit(ultimates, failures, {label for label, status in statuses.items() if status == "not_converged"})


def _old_settings_on(runs: Runs, data: Triangles) -> Fit:
    before, after = runs.before, runs.after
    if same_data(data, before.triangles):
        return before
    from slr_jax.models.fitting import fit_with

    model = model_of(before)
    with suppress(InputError):
        later = model_of(after)
        if type(later) is type(model) and later.model_dump() == model.model_dump() and same_data(data, after.triangles):
            return after
    run = replace(Run.of(before.settings), precision=before.settings.get("precision", "float64"))
    return fit_with(cropped(data), model, run)


def _clause(message: str) -> str:
    """A message's cause, without its remedy, as one clause of a note."""
    return message.split(". ")[0].rstrip(".").replace("; ", ", ")
