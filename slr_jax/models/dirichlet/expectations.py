"""The unpaid amounts that an informative prior expects, by (triangle, origin), from each of its sources."""

from functools import lru_cache

import numpy as np

from slr_jax.data.datasets import schedule_p
from slr_jax.data.triangles.arrays import Amounts, Mask, past_cells, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder.by_origin import ByOrigin, on_origins
from slr_jax.models.clark import Clark
from slr_jax.models.fitting import fit_with
from slr_jax.models.shared.numbering import unnumbered

LossRatios = tuple[float, ...] | ByOrigin


def from_loss_ratios(triangles: Triangles, premium: Amounts, loss_ratios: LossRatios) -> Amounts:
    """Premium × ultimate loss ratio, less paid to date. There is one ratio, or one for each origin."""
    named = _named(triangles, loss_ratios)
    return premium * (_in_order(loss_ratios) if named is None else np.nan_to_num(named)) - triangles.latest


def given_loss_ratios(triangles: Triangles, loss_ratios: LossRatios) -> Amounts:
    """By (triangle, origin or place in the list)."""
    named = _named(triangles, loss_ratios)
    return np.tile(_in_order(loss_ratios) if named is None else named, (len(triangles), 1))


def from_factors(triangles: Triangles, known: Mask, factors: Amounts) -> Amounts:
    """The chain ladder's reserves on the `known` cells, with age-to-age factors by (triangle, link)."""
    reached = np.pad(factors[:, : triangles.periods.developments - 1], ((0, 0), (1, 0)), constant_values=1).cumprod(
        axis=1
    )
    pattern = np.diff(reached, axis=1, prepend=0)[:, None, :]
    seen, ahead = (known * pattern).sum(axis=2), (triangles.future * pattern).sum(axis=2)
    return triangles.latest * np.divide(ahead, seen, out=np.zeros_like(seen), where=seen > 0)


def from_clark(triangles: Triangles, run: Run) -> Amounts:
    """The mean reserves of the default `Clark` model; zero for a triangle that it cannot fit."""
    # Only its exact moments are used, so one draw is enough.
    forecast = fit_with(triangles, Clark(), Run(run.seed, chains=1, draws=1))._forecast
    if forecast.moments is None:
        return np.zeros_like(triangles.latest)
    return np.nansum(np.where(triangles.future, forecast.moments.cell_mean, 0), axis=2)


def industry_factors(triangles: Triangles, line: str | None) -> Amounts:
    """For each triangle, the chain ladder of its pooled NAIC line as known at its valuation."""
    years = np.minimum(triangles.valuation // 12 - 1, schedule_p.LAST_YEAR).tolist()
    links = triangles.periods.developments - 1
    lines = [line or unnumbered(named) for named in triangles.lines]
    return np.array([_pooled(of_line, year)[:links] for of_line, year in zip(lines, years, strict=True)])


def without_industry_factors(triangles: Triangles, line: str | None) -> list[str]:
    """Why the NAIC data hold no factors for each triangle, or ""."""
    remedy = "give your own with factors=F1,F2,..."
    if not schedule_p.has_naic_grain(triangles.periods):
        return [f"the NAIC factors are for whole years, and these periods are not: {remedy}"] * len(triangles)
    reached = np.clip(triangles.valuation // 12 - schedule_p.FIRST_YEAR, 0, schedule_p.DEVELOPMENTS)
    reasons = []
    for named, available, needed in zip(triangles.lines, reached, spans(triangles)[:, 2], strict=True):
        if (line or unnumbered(named)) not in schedule_p.LINES:
            reasons.append(
                f"its line of business is unknown: set line to one of {', '.join(schedule_p.LINES)}, or {remedy}"
            )
        elif needed > available:
            reasons.append(f"the NAIC factors at its valuation reach {available} developments, not {needed}: {remedy}")
        else:
            reasons.append("")
    return reasons


def without_enough_ratios(triangles: Triangles, loss_ratios: LossRatios) -> list[str]:
    count, remedy = len(loss_ratios), "give one ratio for all, or one for each origin"
    if (named := _named(triangles, loss_ratios)) is not None:
        origins = np.array(triangles.periods.origin_labels, dtype=str)
        return [
            f"loss_ratio has no value for origin {', '.join(origins[missing])}: {remedy}" if missing.any() else ""
            for missing in past_cells(triangles).any(axis=2) & np.isnan(named)
        ]
    return [
        ""
        if count in (1, end - first)
        else f"loss_ratio has {count} values, but there are {end - first} origins: {remedy}"
        for first, end, _ in spans(triangles)
    ]


def without_enough_factors(triangles: Triangles, count: int) -> list[str]:
    remedy = "give the age-to-age factors from development 1 to 2 onward"
    return [
        "" if count >= size - 1 else f"factors has {count} values, but {size} developments need {size - 1}: {remedy}"
        for size in spans(triangles)[:, 2]
    ]


def _named(triangles: Triangles, loss_ratios: LossRatios) -> Amounts | None:
    """By origin, or None if they are to be taken in order: a list, or a Series whose index is not of origins."""
    pairs = tuple(entry for entry in loss_ratios if isinstance(entry, tuple))
    numbered = [name for name, _ in pairs] == list(map(str, range(len(pairs))))
    named = on_origins(pairs, triangles.periods)
    return None if numbered or np.isnan(named).all() else named


def _in_order(loss_ratios: LossRatios) -> Amounts:
    return np.array([entry[1] if isinstance(entry, tuple) else entry for entry in loss_ratios])


@lru_cache(maxsize=32)
def _pooled(line: str, year: int) -> Amounts:
    cumulative = schedule_p.naic(line, valuation=year).cumulative.sum(axis=0)
    linked = ~np.isnan(cumulative[:, 1:])
    return cumulative[:, 1:].sum(axis=0, where=linked) / cumulative[:, :-1].sum(axis=0, where=linked)
