"""Two runs of one book, checked and laid on one grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, cropped, own_origins, past_cells, spans, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods, valuation_label
from slr_jax.data.triangles.reshaping import combined
from slr_jax.data.triangles.totals import aspect_of, basis_words
from slr_jax.errors import InputError
from slr_jax.models.saved import load
from slr_jax.results import reserves
from slr_jax.results.fit import Fit

HISTORY = ("cumulative", "incremental", "reported", "premium")
ROUNDING = 1e-9
"""A relative difference that comes of adding up the same amounts in another order."""


@dataclass(frozen=True, eq=False)
class Runs:
    before: Fit
    after: Fit
    old: Triangles
    """The earlier run's data, on the grid that holds both."""
    new: Triangles
    renamed: dict[str, str]
    """The later label of a lone triangle, which goes by its earlier one here."""

    @cached_property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """The positions in each run of the triangles that both have."""
        return _pairs(self.old, self.new)

    @cached_property
    def developments(self) -> dict[str, tuple[int, int]]:
        """How many each of those has in each run."""
        old, new = spans(self.old)[:, 2].tolist(), spans(self.new)[:, 2].tolist()
        return {label: (old[first], new[second]) for label, (first, second) in self.pairs.items()}

    @cached_property
    def restated(self) -> Triangles:
        """The earlier data as the later run has them."""
        return self._overlaid(self.old, past_cells(self.old))

    @cached_property
    def updated(self) -> Triangles:
        """The earlier triangles and origins alone, brought up to the later valuation."""
        valuation = self.old.valuation.copy()
        for first, second in self.pairs.values():
            valuation[first] = self.new.valuation[second]
        cells = np.broadcast_to(own_origins(self.old)[:, :, None], self.old.cumulative.shape)
        return self._overlaid(replace(self.old, valuation=valuation), cells)

    def at_old_developments(self, triangles: Triangles) -> Triangles:
        """Without the developments that the earlier run did not reach."""
        count = triangles.periods.developments
        ends = np.array([self.developments.get(label, (count,))[0] for label in triangles.labels])
        kept = np.arange(count) < ends[:, None, None]
        cumulative, incremental, reported = (np.where(kept, getattr(triangles, name), np.nan) for name in HISTORY[:3])
        return replace(triangles, cumulative=cumulative, incremental=incremental, reported=reported)

    def ultimates(self, fit: Fit) -> dict[str, Amounts]:
        """Mean ultimates on the shared origins, of the triangles that are not unsupported."""
        means = fit.triangles.latest + reserves.mean_by_origin(fit.triangles, fit._forecast)
        values = np.zeros((len(means), len(self.old.periods.origin_starts)))
        values[:, self.places(fit)] = np.where(own_origins(fit.triangles), means, 0)
        each = zip(fit.triangles.labels, values, fit.status, strict=True)
        return {label: ultimates for label, ultimates, status in each if status != "unsupported"}

    def places(self, fit: Fit) -> list[int]:
        """Where a fit's origins lie among the shared ones."""
        return np.searchsorted(self.old.periods.origin_starts, fit.triangles.periods.origin_starts).tolist()

    def _overlaid(self, triangles: Triangles, cells: Mask) -> Triangles:
        first, second = np.array(list(self.pairs.values())).T

        def overlaid(name: str) -> Amounts:
            values, later = getattr(triangles, name).copy(), getattr(self.new, name)[second]
            wanted = cells[first].any(axis=2) if name == "premium" else cells[first]
            values[first] = np.where(wanted & ~np.isnan(later) & differs(values[first], later), later, values[first])
            return values

        cumulative, incremental, reported, premium = map(overlaid, HISTORY)
        return replace(triangles, cumulative=cumulative, incremental=incremental, reported=reported, premium=premium)


def runs_of(earlier: Fit | str | Path, later: Fit | str | Path) -> Runs:
    before, after = opened(earlier), opened(later)
    old, new = on_one_grid(before.triangles, after.triangles)
    renamed = {label: given for label, given in zip(new.labels, after.triangles.labels, strict=True) if label != given}
    return Runs(before, replace(after, triangles=replace(after.triangles, labels=new.labels)), old, new, renamed)


def on_one_grid(old: Triangles, new: Triangles) -> tuple[Triangles, Triangles]:
    """The data of an earlier and a later run, or `InputError` if they cannot be compared."""
    # A lone triangle is labelled after its file, whose name often holds the year.
    if len(old) == len(new) == 1 and (old.lines, old.companies) == (new.lines, new.companies):
        new = replace(new, labels=old.labels)
    _check_grids(old.periods, new.periods)
    both = combined(
        [
            replace(triangles, labels=tuple(f"{run}{label}" for label in triangles.labels))
            for run, triangles in enumerate((old, new))
        ]
    )
    first, second = np.split(np.arange(len(both)), [len(old)])
    shared = replace(take(both, first), labels=old.labels), replace(take(both, second), labels=new.labels)
    _check_pairs(*shared)
    return shared


def differs(first: Amounts, second: Amounts) -> Mask:
    return ~np.isclose(first, second, rtol=ROUNDING, atol=ROUNDING, equal_nan=True)


def same_data(first: Triangles, second: Triangles) -> bool:
    first, second = cropped(first), cropped(second)
    if (first.labels, first.periods) != (second.labels, second.periods):
        return False
    return not any(differs(getattr(first, name), getattr(second, name)).any() for name in (*HISTORY, "valuation"))


def opened(run: Fit | str | Path) -> Fit:
    if isinstance(run, Fit):
        return run
    if not isinstance(run, str | Path):
        raise InputError(f"A movement needs two runs, not a {type(run).__name__}. Give Fits, or paths of saved ones.")
    return load(Path(run) / "fit.nc" if Path(run).is_dir() else run)


def _check_grids(old: Periods, new: Periods) -> None:
    if old.grain != new.grain:
        raise InputError(
            f"The earlier run is by {old.grain} and the later by {new.grain}. Fit both at one grain, with --grain."
        )
    if old.first_age != new.first_age or (old.origin_starts[0] - new.origin_starts[0]) % old.origin_months:
        first, second = (
            f"origin {periods.origin_labels[0]} at age {periods.first_age} months" for periods in (old, new)
        )
        raise InputError(
            f"The earlier run starts from {first} and the later from {second}, so their cells do not line up. "
            "Value both at the same month of the year, or fit both at a finer grain."
        )


def _pairs(old: Triangles, new: Triangles) -> dict[str, tuple[int, int]]:
    later = {label: index for index, label in enumerate(new.labels)}
    return {label: (index, later[label]) for index, label in enumerate(old.labels) if label in later}


def _check_pairs(old: Triangles, new: Triangles) -> None:
    if not (pairs := _pairs(old, new)):
        raise InputError(
            f"The runs share no triangle: the earlier has {', '.join(old.labels[:3])} and the later "
            f"{', '.join(new.labels[:3])}. Give each triangle the same label in both."
        )
    for label, (first, second) in pairs.items():
        if new.valuation[second] < old.valuation[first]:
            raise InputError(
                f"{label} is valued {valuation_label(int(old.valuation[first]))} in the earlier run and "
                f"{valuation_label(int(new.valuation[second]))} in the later. Swap the runs."
            )
        words = {aspect_of(word): word for word in basis_words(old.bases[first])}
        for word in basis_words(new.bases[second]):
            if (was := words.get(aspect_of(word), word)) != word:
                raise InputError(
                    f"{label} is {was} in the earlier run and {word} in the later, so they differ in "
                    f"{aspect_of(word)}. Fit both on one basis."
                )
