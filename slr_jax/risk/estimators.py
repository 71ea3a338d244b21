"""Risk measures of a sample, each with its simulation error.

Draws come chain after chain, in the order drawn, so that the errors can allow for autocorrelation. Draws are
`centred` if they were shifted to have a given mean, which takes the error of their mean out of every measure.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from slr_jax.errors import InputError
from slr_jax.triangles.container import Amounts

BATCHES = 40
FEW_DRAWS_BEYOND = 10


class Estimate(NamedTuple):
    value: float
    error: float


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


def quantiles(draws: Amounts, levels: Any) -> Any:
    """As `np.quantile`, but several times quicker for a few thousand draws. A report takes tens of thousands."""
    return _between_ranks(np.sort(draws), levels)


def value_at_risk(draws: Amounts, level: float, centred: bool = False) -> Estimate:
    """The quantile. Its error is that of the share of draws below it, carried back through the quantile function."""
    ordered = np.sort(draws)
    value = _between_ranks(ordered, level)
    spread = max(error_of_mean(draws <= value), np.sqrt(level * (1 - level) / len(draws)))
    below, above = _between_ranks(ordered, [level - spread, level + spread])
    error = (above - below) / 2 if _reaches(len(draws), level) else np.nan
    return Estimate(value, error * _after_centring((draws > value) * error / spread, draws) if centred else error)


def expected_shortfall(draws: Amounts, level: float, centred: bool = False) -> Estimate:
    """The mean of the worst 1 - level of the draws: ES = VaR + E(X - VaR)+ / (1 - level)."""
    excess = np.maximum(draws - quantiles(draws, level), 0) / (1 - level)
    error = error_of_mean(excess - draws if centred else excess) if _reaches(len(draws), level) else np.nan
    return Estimate(float(shortfall_weights(draws, level) @ draws), error)


def level_of(draws: Amounts, amount: float) -> Estimate:
    """The share of the draws that an amount covers."""
    if np.isnan(draws + amount).any():
        return Estimate(np.nan, np.nan)
    level = float(np.mean(draws <= amount))
    error = max(error_of_mean(draws <= amount), np.sqrt(level * (1 - level) / len(draws)))
    return Estimate(level, error if _reaches(len(draws), level) else np.nan)


def tail_measures(draws: Amounts, level: float, centred: bool = False) -> dict[str, float]:
    """Value at risk and expected shortfall with their errors, under the names of their columns."""
    var, es = value_at_risk(draws, level, centred), expected_shortfall(draws, level, centred)
    return {"var": var.value, "var_error": var.error, "es": es.value, "es_error": es.error}


def shortfall_weights(draws: Amounts, level: float) -> Amounts:
    """Weights that average over the worst 1 - level of the draws. Draws tied at the edge share what is left."""
    if np.isnan(draws).any():
        return np.full_like(draws, np.nan)
    size = (1 - level) * len(draws)
    rank = len(draws) - max(int(np.ceil(size)), 1)
    edge = np.partition(draws, rank)[rank]
    beyond, tied = draws > edge, draws == edge
    return (beyond + tied * (size - beyond.sum()) / tied.sum()) / size


def error_of_mean(values: np.ndarray) -> float:
    """The standard error of the mean, from the means of consecutive batches."""
    batches = min(BATCHES, len(values))
    if batches < 2:
        return np.nan
    means = values[: len(values) // batches * batches].reshape(batches, -1).mean(axis=1)
    return float(means.std(ddof=1) / np.sqrt(batches))


def thin_tail_note(draws: Amounts, level: float) -> str:
    """A warning when too few draws lie beyond the level for its figures, or their errors, to be trusted."""
    beyond = _draws_beyond(len(draws), level)
    if beyond >= FEW_DRAWS_BEYOND or not np.ptp(draws) > 0:
        return ""
    needed = int(np.ceil(round(FEW_DRAWS_BEYOND / min(level, 1 - level), 6)))
    return f"only {int(beyond)} of {len(draws):,} draws lie beyond this level: fit with at least {needed:,} in all"


def _after_centring(influence: Amounts, draws: Amounts) -> float:
    """What centring multiplies a measure's error by, given each draw's influence on the measure."""
    return float((influence - draws).std() / influence.std()) if influence.std() > 0 else 1.0


def _between_ranks(ordered: Amounts, levels: Any) -> Any:
    return np.interp(np.multiply(levels, len(ordered) - 1), np.arange(len(ordered), dtype=float), ordered)


def _reaches(draws: int, level: float) -> bool:
    return _draws_beyond(draws, level) >= 2


def _draws_beyond(draws: int, level: float) -> float:
    return round(draws * min(level, 1 - level), 6)
