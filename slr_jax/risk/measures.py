"""Value at risk, expected shortfall and risk margins, alone and in a portfolio."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.results.remarks import note_of
from slr_jax.results.sense.slips import level_slip
from slr_jax.risk.basis import Basis
from slr_jax.risk.estimators import (
    checked_levels,
    quantiles,
    shortfall_weights,
    tail_measures,
    thin_tail_note,
)
from slr_jax.risk.payments import payments_of
from slr_jax.risk.rates import number
from slr_jax.risk.rows import Row, checked_by, ratio, reserve_figures, rows, table

LEVELS = (0.75, 0.95, 0.995)
APRA_LEVEL, ALLOCATION_LEVEL = 0.75, 0.95
APRA, COST_OF_CAPITAL = "apra", "cost-of-capital"
Levels = float | Iterable[float]


def margins(
    fit: Fit,
    levels: Levels = LEVELS,
    *,
    by: Literal["triangle", "origin", "calendar", "total"] = "triangle",
    basis: Basis | None = None,
) -> pd.DataFrame:
    """Value at risk and expected shortfall of the reserve, and two risk margins.

    Args:
        fit: A fit of any model.
        levels: One or more probabilities, such as 0.995.
        by: Rows for each `"triangle"`, `"origin"` or `"calendar"` period, or only for the `"total"`.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table of `var` and `es` at each level, with their simulation errors. `margin` is `var` less the mean, and
        `apra_margin` is the greater of the margin at 75 % and half the sd.
    """
    checked_by(by, ("triangle", "origin", "calendar", "total"))
    return margins_of(rows(payments_of(fit, basis), by, reserve_figures), checked_levels(levels), by)


def diversification(fit: Fit, levels: Levels = LEVELS, *, basis: Basis | None = None) -> pd.DataFrame:
    """The share of the triangles' summed margins that their total saves.

    Args:
        fit: A fit of any model.
        levels: One or more probabilities, such as 0.995.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table of `summed_margins`, `total_margin` and that share, the `benefit`, at each level.
    """
    return diversification_of(rows(payments_of(fit, basis), "triangle", reserve_figures), checked_levels(levels))


def allocation(fit: Fit, levels: Levels = ALLOCATION_LEVEL, *, basis: Basis | None = None) -> pd.DataFrame:
    """Each triangle's part of the total's expected shortfall: its mean over the total's worst draws (Euler's rule).

    Args:
        fit: A fit of any model.
        levels: One or more probabilities, such as 0.995.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table in which `es` is a triangle's expected shortfall on its own, and the `allocated` amounts add up to the
        total's.
    """
    return allocation_of(rows(payments_of(fit, basis), "triangle", reserve_figures), checked_levels(levels))


def correlations(fit: Fit, *, basis: Basis) -> pd.DataFrame:
    """The rank correlations between lines' totals that reordering their paths achieves.

    Args:
        fit: A fit of any model.
        basis: One with a correlation. The totals are valued on it.

    Returns:
        A table with a row for each `line` and `other`, and the correlation `asked` for and `achieved`.
    """
    reordering = payments_of(fit, basis)[0].reordering
    if reordering is None:
        raise InputError("The basis has no correlation to achieve. Give Basis(correlation=...), or --correlation.")
    return reordering.pairs


def margins_of(reserves: Iterable[Row], levels: Sequence[float], by: str) -> pd.DataFrame:
    columns = ["level", "mean", "sd", "var", "var_error", "es", "es_error", "margin", "apra_margin"]
    return table((record for row in reserves for record in _margins(row, levels)), by, columns)


def diversification_of(reserves: Iterable[Row], levels: Sequence[float]) -> pd.DataFrame:
    *parts, total = reserves

    def margin(row: Row) -> np.ndarray:
        return quantiles(row.figures["draws"], levels) - row.figures["mean"]

    included = [margin(part) for part in parts if part.in_total]
    apart, together = np.sum(included, axis=0) if included else margin(total), margin(total)
    return pd.DataFrame(
        {
            "level": levels,
            "summed_margins": apart,
            "total_margin": together,
            "benefit": [1 - ratio(*pair) for pair in zip(together, apart, strict=True)],
            "note": [_note(total, level) for level in levels],
        }
    )


def allocation_of(reserves: Iterable[Row], levels: Sequence[float]) -> pd.DataFrame:
    *parts, total = reserves
    worst = {level: shortfall_weights(total.figures["draws"], level) for level in levels}

    def record(row: Row, level: float) -> dict[str, object]:
        draws = row.figures["draws"]
        allocated = worst[level] @ draws[row.order] if row.in_total else np.nan
        return row.head | {
            "level": level,
            "mean": row.figures["mean"],
            "es": shortfall_weights(draws, level) @ draws,
            "allocated": allocated,
            "share": ratio(allocated, worst[level] @ total.figures["draws"]),
            "note": _note(row, level),
        }

    records = (record(row, level) for row in (*parts, total) for level in levels)
    return table(records, "triangle", ["level", "mean", "es", "allocated", "share"])


def _margins(row: Row, levels: Sequence[float]) -> Iterator[dict[str, object]]:
    draws, mean, sd = row.figures["draws"], row.figures["mean"], row.sd
    apra_margin = np.maximum(quantiles(draws, APRA_LEVEL) - mean, sd / 2)
    for level, measures in zip(levels, tail_measures(draws, levels, row.centred), strict=True):
        yield row.head | {
            "level": level,
            "mean": mean,
            "sd": sd,
            **measures,
            "margin": measures["var"] - mean,
            "apra_margin": apra_margin,
            "note": _note(row, level),
        }


def _note(row: Row, level: float) -> str:
    return joined(note_of(level_slip(level)), thin_tail_note(row.figures["draws"], level), row.note)


def check_margin(margin: object) -> float | str:
    """A level, or the name of a rule. The command line gives a level as text."""
    if margin is None:
        return APRA
    if isinstance(margin, str) and margin in (APRA, COST_OF_CAPITAL):
        return margin
    level = number(margin)
    if not 0 < level < 1:
        raise InputError(
            f"The margin is {margin!r}. Give a level between 0 and 1, such as 0.75, or {APRA} or {COST_OF_CAPITAL}."
        )
    return level


def level_of_margin(choice: float | str) -> float:
    return APRA_LEVEL if isinstance(choice, str) else choice
