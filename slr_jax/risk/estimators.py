"""Risk measures of a sample, each with its simulation error.

Draws come chain after chain, in the order drawn, so that the errors can allow for autocorrelation. Draws are
`centred` if they were shifted to have a given mean, which takes the error of their mean out of every measure.

A measure takes one level, or an array of levels and then gives an array. `ordered` is the draws sorted, if they have
been already.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Generic, NamedTuple, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError

BATCHES = 40
FEW_DRAWS_BEYOND = 10

Figure = TypeVar("Figure", float, Amounts)
"""One number, or one for each of several levels."""


class Estimate(NamedTuple, Generic[Figure]):
    value: Figure
    error: Figure


def checked_levels(levels: float | Iterable[float]) -> list[float]:
    """The distinct levels in ascending order."""
    given = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    if not given:
        raise InputError("No level was given. Give at least one, such as 0.995.")
    for level in given:
        if not isinstance(level, Real) or not 0 < float(level) < 1:
            shown = f"{level:g}" if isinstance(level, Real) else repr(level)
            raise InputError(f"The level {shown} is not between 0 and 1. Write it as a fraction: 0.995 for 99.5 %.")
    return sorted({float(level) for level in given})  # type: ignore[arg-type]


@overload
def quantiles(draws: Amounts, levels: float) -> float: ...
@overload
def quantiles(draws: Amounts, levels: Sequence[float] | Amounts) -> Amounts: ...
def quantiles(draws: Amounts, levels: float | Sequence[float] | Amounts) -> float | Amounts:
    """As `np.quantile`, but several times quicker for a few thousand draws. A report takes tens of thousands."""
    return _between_ranks(np.sort(draws), levels)


def sd_of(draws: Amounts) -> float:
    """As `draws.std(ddof=1)`, in a third of the time."""
    if len(draws) < 2:
        return np.nan
    centred = draws - draws.sum() / len(draws)
    return np.sqrt(centred @ centred / (len(draws) - 1))


def value_at_risk(
    draws: Amounts, level: Figure, centred: bool = False, ordered: Amounts | None = None
) -> Estimate[Figure]:
    """The quantile. Its error is that of the share of draws below it, carried back through the quantile function."""
    ordered = np.sort(draws) if ordered is None else ordered
    value = _between_ranks(ordered, level)
    spread = np.maximum(error_of_mean(draws <= value[..., None]), np.sqrt(level * (1 - level) / len(draws)))
    below, above = _between_ranks(ordered, [level - spread, level + spread])
    error = _if_reached((above - below) / 2, len(draws), level)
    if centred:
        error = error * _after_centring((draws > value[..., None]) * (error / spread)[..., None], draws)
    return Estimate(cast(Figure, value), cast(Figure, error))


def expected_shortfall(
    draws: Amounts, level: Figure, centred: bool = False, ordered: Amounts | None = None
) -> Estimate[Figure]:
    """The mean of the worst 1 - level of the draws: ES = VaR + E(X - VaR)+ / (1 - level)."""
    ordered = np.sort(draws) if ordered is None else ordered
    excess = np.maximum(draws - _between_ranks(ordered, level)[..., None], 0) / np.subtract(1, level)[..., None]
    error = _if_reached(error_of_mean(excess - draws if centred else excess), len(draws), level)
    return Estimate(cast(Figure, shortfall_weights(draws, level, ordered) @ draws), cast(Figure, error))


def level_of(draws: Amounts, amount: float) -> Estimate[float]:
    """The share of the draws that an amount covers."""
    if np.isnan(draws + amount).any():
        return Estimate(np.nan, np.nan)
    level = float(np.mean(draws <= amount))
    error = max(float(error_of_mean(draws <= amount)), np.sqrt(level * (1 - level) / len(draws)))
    return Estimate(level, cast(float, _if_reached(error, len(draws), level)))


def tail_measures(draws: Amounts, levels: Sequence[float], centred: bool = False) -> list[dict[str, float]]:
    """At each level, value at risk and expected shortfall with their errors, under the names of their columns."""
    at, ordered = np.array(levels), np.sort(draws)
    measures = np.transpose(
        [*value_at_risk(draws, at, centred, ordered), *expected_shortfall(draws, at, centred, ordered)]
    )
    return [dict(zip(("var", "var_error", "es", "es_error"), figures, strict=True)) for figures in measures]


def shortfall_weights(draws: Amounts, level: float | Amounts, ordered: Amounts | None = None) -> Amounts:
    """Weights that average over the worst 1 - level of the draws. Draws tied at the edge share what is left."""
    if np.isnan(draws).any():
        return np.full((*np.shape(level), len(draws)), np.nan)
    size = np.subtract(1, level)[..., None] * len(draws)
    ordered = np.sort(draws) if ordered is None else ordered
    edge = ordered[len(draws) - np.maximum(np.ceil(size).astype(int), 1)]
    first, end = ordered.searchsorted(edge), ordered.searchsorted(edge, "right")
    return ((draws > edge) + (draws == edge) * ((size - (len(draws) - end)) / (end - first))) / size


def error_of_mean(values: np.ndarray) -> float | Amounts:
    """The standard error of the mean along the last axis, from the means of consecutive batches."""
    *others, count = values.shape
    batches = min(BATCHES, count)
    if batches < 2:
        return np.full(others, np.nan)[()]
    means = values[..., : count // batches * batches].reshape(*others, batches, -1).mean(axis=-1)
    return means.std(axis=-1, ddof=1) / np.sqrt(batches)


def thin_tail_note(draws: Amounts, level: float) -> str:
    """A warning when too few draws lie beyond the level for its figures, or their errors, to be trusted."""
    beyond = _draws_beyond(len(draws), level)
    if beyond >= FEW_DRAWS_BEYOND or not np.ptp(draws) > 0:
        return ""
    needed = int(np.ceil(round(FEW_DRAWS_BEYOND / min(level, 1 - level), 6)))
    return f"only {int(beyond)} of {len(draws):,} draws lie beyond this level: fit with at least {needed:,} in all"


def _after_centring(influence: Amounts, draws: Amounts) -> Amounts:
    """What centring multiplies a measure's error by, given each draw's influence on the measure."""
    before, after = influence.std(axis=-1), (influence - draws).std(axis=-1)
    return np.divide(after, before, out=np.ones_like(before), where=before > 0)


def _between_ranks(ordered: Amounts, levels: ArrayLike) -> Amounts:
    """In the shape of the levels, so a NumPy scalar for one."""
    return np.interp(np.multiply(levels, len(ordered) - 1), _ranks(len(ordered)), ordered)


@lru_cache(1)
def _ranks(count: int) -> Amounts:
    return np.arange(count, dtype=float)


def _if_reached(error: float | Amounts, draws: int, level: float | Amounts) -> Amounts:
    """An error needs two draws beyond its level."""
    reached = [_draws_beyond(draws, probability) >= 2 for probability in np.ravel(level).tolist()]
    return np.where(np.reshape(reached, np.shape(level)), error, np.nan)[()]


def _draws_beyond(draws: int, level: float) -> float:
    return round(draws * min(level, 1 - level), 6)
