"""A model's selections, applied to a batch: which link ratios count, and which factors are given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slr_jax.modelling.chain_ladder import naming, notes
from slr_jax.modelling.chain_ladder.reported import on_reported, paid_out, reworded
from slr_jax.modelling.chain_ladder.runoff import runoff_of
from slr_jax.modelling.chain_ladder.selections import SelectionModel, Selections
from slr_jax.results.forecast import Forecast, described
from slr_jax.results.notes import cell_notes
from slr_jax.triangles.container import Amounts, Mask, Triangles
from slr_kernels.chain_ladder.inputs import Given, Runoff


class Selected(NamedTuple):
    """NumPy arrays with a leading triangle axis. A link ratio lies at the cell that it leads into."""

    triangles: Triangles
    """With the projected losses in place of the paid."""
    runoff: Runoff
    """Only the selected ratios are linked."""
    reasons: dict[str, Mask]
    """The ratios that each option would leave out."""
    given: Given
    reported: Mask

    @property
    def is_given(self) -> Mask:
        return ~np.isnan(self.given.factor)

    @property
    def tailed(self) -> Mask:
        return np.asarray(self.given.tail != 1)

    @property
    def emptied(self) -> Mask:
        """By (triangle, development): the columns with nothing left to give a factor."""
        return np.asarray(self.runoff.left_out.any(axis=1) & ~self.runoff.linked.any(axis=1))


def select(model: Selections, triangles: Triangles) -> Selected:
    each, periods = model.for_each(triangles), triangles.periods
    reported = option(each, "measure") == "reported"
    projected = on_reported(triangles, reported) if reported.any() else triangles
    runoff = runoff_of(projected)
    available = np.asarray(runoff.linked)

    named, dated = naming.link_cells(model.exclude, triangles.labels, periods), np.empty_like(available)
    factors = np.empty((len(triangles), periods.developments))
    dated[:], factors[:] = naming.calendar_cells(model.exclude_calendar, periods), _given(model, periods.developments)
    for row, own in enumerate(each):
        if own is not model:
            named[row] = naming.link_cells(own.exclude, triangles.labels[row : row + 1], periods)[0]
            dated[row] = naming.calendar_cells(own.exclude_calendar, periods)
            factors[row] = _given(own, periods.developments)

    last = np.array([own.last or available.shape[1] for own in each])[:, None, None]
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
    given = Given(factors, option(each, "tail"))  # type: ignore[arg-type]
    return Selected(projected, runoff._replace(linked=kept, left_out=available & ~kept), reasons, given, reported)  # type: ignore[arg-type]


def latest_links(available: Mask, count: ArrayLike) -> Mask:
    """The last so many of each column."""
    return available & (available[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1] <= np.asarray(count))


def option(each: Sequence[Selections], name: str, kind: type | None = None) -> NDArray[np.generic]:
    """One option of each triangle's model. As floats, None is NaN."""
    if each.count(each[0]) == len(each):
        return np.array([getattr(each[0], name)], kind).repeat(len(each))
    return np.array([getattr(own, name) for own in each], kind)


def finished(
    model: SelectionModel, triangles: Triangles, selected: Selected, forecast: Forecast, mean: Amounts, certain: Mask
) -> Forecast:
    """The forecast of payments, from that of the projected losses, with what there is to say of the selections.

    `mean` is by (triangle, origin, development and tail), and `certain` marks the factors that have no error.
    """
    periods, each = triangles.periods, model.for_each(triangles)
    starts, needed = periods.development_labels[:-1], np.asarray(selected.runoff.ahead).any(axis=1)
    reached = triangles.periods.developments
    beyond = [any(development >= reached for development, _ in own.factors) for own in each]
    warnings = notes.together(
        notes.listed(notes.EMPTIED, (selected.emptied & needed)[:, 1:], starts),
        notes.listed(notes.CERTAIN, (selected.is_given & certain & needed)[:, 1:], starts),
        notes.where(beyond, f"the factors given from development {reached} on are not used, since it is the last"),
        forecast.notes,
    )
    descriptions = notes.together(
        cell_notes(
            "link ratio excluded", np.roll(selected.reasons["exclude"] & selected.runoff.left_out, -1, axis=2), periods
        ),
        notes.listed("factor given from development {}", selected.is_given[:, 1:], starts),
    )
    forecast = replace(forecast, notes=reworded(warnings, selected.reported))
    if "reported" in (model.measure, *(options.get("measure") for options in model.by_triangle.values())):
        forecast = paid_out(
            triangles, selected.triangles, selected.reported, forecast, mean, np.asarray(selected.given.tail)
        )
    has_tail = (selected.tailed | selected.reported).any()
    return described(forecast if has_tail else replace(forecast, tail=None), descriptions)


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
