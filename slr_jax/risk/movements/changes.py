"""One triangle's change in ultimates, by origin and by cause."""

from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, own_origins, take
from slr_jax.results.notes import amount_text, cell_names, joined
from slr_jax.risk.movements.refits import Steps
from slr_jax.risk.movements.runs import Runs, differs
from slr_jax.risk.payments import Payments

PARTS = ("restated", "experience", "new_developments", "model_change", "unsplit", "new_origins", "added_or_removed")
MOST_CELLS_NAMED = 12


class Change(NamedTuple):
    origins: Mask
    """Those that either run has."""
    figures: dict[str, Amounts]
    """`ultimate_before`, `ultimate_after` and the `PARTS`, by origin."""
    note: str


def one_sided(origins: Mask, before: Amounts | None, after: Amounts | None, note: str = "") -> Change:
    """Of a triangle that has ultimates in one run at most."""
    zero = np.zeros(len(origins))
    start, end = (zero if ultimates is None else ultimates for ultimates in (before, after))
    ends = {"ultimate_before": start, "ultimate_after": end, "added_or_removed": end - start}
    return Change(origins, dict.fromkeys(PARTS, zero) | ends, note)


def split(runs: Runs, payments: Payments, before: Amounts, after: Amounts, steps: Steps | str) -> Change:
    """Of a triangle that has ultimates in both. `payments` are the earlier run's; `steps` may be why it has none."""
    label = runs.old.labels[payments.index]
    first, second = runs.pairs[label]
    had, has = own_origins(take(runs.old, [first]))[0], own_origins(take(runs.new, [second]))[0]
    kept, new = had & has, has & ~had & (runs.old.periods.cell_ends[:, 0] > runs.old.valuation[first])
    if isinstance(steps, str):
        moves, note = {"unsplit": after - before}, f"not split, since {steps}"
    else:
        path = [before, steps.restated, steps.later_diagonals, steps.later_developments, after]
        moves, note = dict(zip(PARTS[:4], np.diff(path, axis=0), strict=True)), steps.note
    figures = {name: np.where(kept, moves.get(name, 0.0), 0.0) for name in PARTS} | {
        "ultimate_before": before,
        "ultimate_after": after,
        "new_origins": np.where(new, after, 0.0),
        "added_or_removed": np.where(kept | new, 0.0, after - before),
    }
    notes = (
        _origins_note(runs, "only in the earlier run", had & ~has),
        _origins_note(runs, "only in the later run, though not new", has & ~had & ~new),
        _restatement_note(runs, first),
        _developments_note(*runs.developments[label], payments.has_tail),
    )
    return Change(had | has, figures, joined(note, *notes))


def _origins_note(runs: Runs, text: str, chosen: Mask) -> str:
    names = _origin_names(runs, chosen)
    return f"origin {names} {'are' if chosen.sum() > 1 else 'is'} {text}" if names else ""


def _origin_names(runs: Runs, chosen: Mask) -> str:
    return ", ".join(
        str(label) for label, is_chosen in zip(runs.old.periods.origin_labels, chosen, strict=True) if is_chosen
    )


def _restatement_note(runs: Runs, index: int) -> str:
    old, restated = runs.old, runs.restated

    def changed(name: str) -> Mask:
        return differs(getattr(old, name)[index], getattr(restated, name)[index])

    def places(cells: Mask) -> str:
        if cells.sum() <= MOST_CELLS_NAMED:
            return cell_names(cells, old.periods)
        return f"{cells.sum():,} cells of {_origin_names(runs, cells.sum(axis=1) > 0)}"

    paid = np.where(restated.known_cumulative[index], changed("cumulative"), changed("incremental"))
    moved = amount_text(float((restated.latest[index] - old.latest[index]).sum()))
    reported, premium = changed("reported"), changed("premium")
    return joined(
        f"paid restated at {places(paid)}, which moves the earlier paid to date by {moved}" if paid.any() else "",
        f"reported losses restated at {places(reported)}" if reported.any() else "",
        f"premium restated for {_origin_names(runs, premium)}" if premium.any() else "",
    )


def _developments_note(old: int, new: int, tailed: bool) -> str:
    if new <= old:
        return ""
    added = f"development {new}" if new == old + 1 else f"developments {old + 1} to {new}"
    if tailed:
        return f"the earlier tail covered {added}, which counts twice if a tail factor was kept as it was"
    return f"the earlier run had no tail, and held nothing for {added}"
