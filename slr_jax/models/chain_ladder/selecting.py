"""A model's selections, applied to a batch: which link ratios count, and which factors are given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder import naming
from slr_jax.models.chain_ladder.averages import average_factors
from slr_jax.models.chain_ladder.reported import on_reported
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_jax.models.chain_ladder.selections import Selections
from slr_kernels.chain_ladder.inputs import Given, Runoff


class Selected(NamedTuple):
    """NumPy arrays with a leading triangle axis. A link ratio lies at the cell that it leads into."""

    triangles: Triangles
    """With the projected losses in place of the paid."""
    chosen: Runoff
    """Only the selected ratios are linked."""
    runoff: Runoff
    """The ratios that the errors come from: those selected, and those that `last=1` passes over."""
    reasons: dict[str, Mask]
    """The ratios that each option would leave out."""
    given: Given
    is_given: Mask
    """By (triangle, development): the factors that the user gave."""
    reported: Mask

    @property
    def tailed(self) -> Mask:
        return np.asarray(self.given.tail != 1)

    @property
    def emptied(self) -> Mask:
        """By (triangle, development): the columns with nothing left to give a factor."""
        return np.asarray(self.chosen.left_out.any(axis=1) & ~self.chosen.linked.any(axis=1))


def select(model: Selections, triangles: Triangles) -> Selected:
    each, periods = model.for_each(triangles), triangles.periods
    reported = option(each, "measure") == "reported"
    projected = on_reported(triangles, reported) if reported.any() else triangles
    runoff = runoff_of(projected)
    available = np.asarray(runoff.linked)

    named, dated = naming.link_cells(model.exclude, triangles.labels, periods), np.empty_like(available)
    factors = np.empty((len(triangles), periods.developments))
    dated[:], factors[:] = naming.calendar_cells(model.exclude_calendar, periods), _given(model, periods.developments)
    for row, selections in enumerate(each):
        if selections is not model:
            named[row] = naming.link_cells(selections.exclude, triangles.labels[row : row + 1], periods)[0]
            dated[row] = naming.calendar_cells(selections.exclude_calendar, periods)
            factors[row] = _given(selections, periods.developments)

    last = np.array([chosen.last or available.shape[1] for chosen in each])[:, None, None]
    recent = latest_links(available, last)
    kept = recent & ~named & ~dated
    high, low = _extremes(runoff, recent, kept, option(each, "drop_high"), option(each, "drop_low"))
    kept &= ~high & ~low
    # A given factor takes its errors from its link ratios: from all of them, if none is selected.
    kept |= available & (~np.isnan(factors) & ~kept.any(axis=1))[:, None]
    reasons = {
        "exclude": available & named,
        "exclude_calendar": available & dated,
        "last": available & ~recent,
        "drop_high": high,
        "drop_low": low,
    }
    chosen, is_given = _linking(runoff, kept), ~np.isnan(factors)
    # One ratio has no variance of its own, so it is treated as a given factor, with an error that fits its size.
    single = (last[:, 0] == 1) & ~is_given & (kept & (np.asarray(runoff.opening) > 0)).any(axis=1)
    for_errors, spread = chosen, np.ones(factors.shape)
    if single.any():
        for_errors = _linking(runoff, np.where(single[:, None], available & ~named & ~dated, kept))
        factors = np.where(single, average_factors(chosen), factors)
        spread = np.where(
            single, _spread_of_one(chosen, for_errors, [getattr(chosen, "average", "") for chosen in each]), 1
        )
    given = Given(factors, option(each, "tail"), spread)  # type: ignore[arg-type]
    return Selected(projected, chosen, for_errors, reasons, given, is_given, reported)


def latest_links(available: Mask, count: ArrayLike) -> Mask:
    """The last so many of each column."""
    return available & (available[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1] <= np.asarray(count))


def option(each: Sequence[Selections], name: str, kind: type | None = None) -> NDArray[np.generic]:
    """One option of each triangle's model. As floats, None is NaN."""
    if each.count(each[0]) == len(each):
        return np.array([getattr(each[0], name)], kind).repeat(len(each))
    return np.array([getattr(selections, name) for selections in each], kind)


def _linking(runoff: Runoff, kept: Mask) -> Runoff:
    return runoff._replace(linked=kept, left_out=np.asarray(runoff.linked) & ~kept)  # type: ignore[arg-type]


def _spread_of_one(one: Runoff, every: Runoff, averages: Sequence[str]) -> Amounts:
    """How many times the standard error of each column's one ratio exceeds that of the average of all."""
    simple = (np.array(averages) == "simple")[:, None, None]
    sizes = np.where(simple, np.asarray(one.opening) > 0, one.opening)
    of_one, whole = (np.sum(sizes * np.asarray(runoff.linked), axis=1) for runoff in (one, every))
    return np.sqrt(np.divide(whole, of_one, out=np.ones_like(whole), where=of_one > 0))


def _given(model: Selections, developments: int) -> list[float]:
    factors = dict(model.factors)
    return [factors.get(development, np.nan) for development in range(developments)]


def _extremes(
    runoff: Runoff, ranked: Mask, kept: Mask, highest: NDArray[np.generic], lowest: NDArray[np.generic]
) -> tuple[Mask, Mask]:
    """The highest and lowest of the `ranked` ratios, in the columns where that leaves any of the `kept`.

    Of equal ratios the larger opening is the higher, and a payment that follows a zero is the highest of all.
    """
    if not (highest.any() or lowest.any()):
        return np.zeros_like(ranked), np.zeros_like(ranked)
    opening, step = np.asarray(runoff.opening), np.asarray(runoff.incremental)
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.where(ranked, step / opening, np.nan)
    low = _lowest(growth, opening, lowest)
    high = _lowest(-growth[:, ::-1], -opening[:, ::-1], highest)[:, ::-1]
    survives = (kept & (opening > 0) & ~high & ~low).any(axis=1, keepdims=True)
    return high & survives, low & survives


def _lowest(growth: Amounts, opening: Amounts, count: NDArray[np.generic]) -> Mask:
    """So many of each column, one at a time, which is quicker than sorting thousands of short columns."""
    # With origins first, each reduction runs over whole rows of memory.
    growth, opening = (np.moveaxis(values, 1, 0).copy() for values in (growth, opening))
    taken, origins = np.zeros(growth.shape, bool), np.arange(len(growth))[:, None, None]
    for turn in range(min(int(count.max()), len(growth))):
        tied = growth == np.fmin.reduce(growth)
        taken |= (
            tied & (origins == np.where(tied, opening, np.inf).argmin(axis=0)) & (turn < count.astype(int))[:, None]
        )
        growth[taken] = np.nan
    return np.moveaxis(taken, 0, 1)
