"""Scoring one fit against what was later paid."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, future_cells, later_cells, past_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import counted_in_total, double_counting_note, why_no_total
from slr_jax.results import reserves
from slr_jax.results.commentary import said_once
from slr_jax.results.fit import Fit
from slr_jax.results.remarks import attention_of, from_text, note_of
from slr_jax.results.scores import QUANTILES, crps, score

STATISTICS = ["actual", "mean", "sd", "percentile", "crps", *QUANTILES, "scale"]
NO_YEAR = -1
TOTAL_KEYS = ("model", "line", "valuation")


class Scored(NamedTuple):
    """All that a backtest keeps of a fit."""

    by_triangle: pd.DataFrame
    by_origin: pd.DataFrame
    totals: Amounts
    """(triangle, draw): kept only until it is known which triangles enter each line's total."""
    settings: dict[str, object]
    without_years: pd.DataFrame
    """Each triangle's CRPS and its forecast's spread, with each calendar year left out, and with `NO_YEAR`."""


def scored(fit: Fit) -> Scored:
    """Score the sum of each triangle's later cells, and each origin's. A tail has no outcome, so it is left out."""
    triangles, forecast = fit.triangles, fit._forecast
    later, cells = later_cells(triangles), future_cells(triangles)
    count, origins = later.shape[:2]
    totals = np.empty((count, np.prod(forecast.future.shape[1:3])))
    actual = _with_total(np.where(later, triangles.outcomes, 0).sum(axis=2))
    parts, left_out = [], list[tuple[object, ...]]()
    years = (triangles.periods.cell_ends[cells] - 1) // 12
    outcomes, scale = np.where(later, triangles.outcomes, 0)[:, cells[0], cells[1]], _scales(triangles)
    for index in range(count):
        payments = forecast.future[index].reshape(totals.shape[1], -1) * later[index][cells]
        draws = _with_total(reserves.sums(payments, cells[0], origins)).T
        totals[index] = draws[-1]
        parts.append(score(draws, actual[index]))
        own_years = np.append(NO_YEAR, np.unique(years[later[index][cells]]))
        others = (years[:, None] != own_years).astype(payments.dtype)
        errors = np.sort((payments @ others).T.astype(float), axis=-1) - (outcomes[index] @ others)[:, None]
        # The range between the quartiles, unlike the sd, is not at the mercy of a few draws.
        spread = errors[:, errors.shape[1] * 3 // 4] - errors[:, errors.shape[1] // 4]
        left_out += zip(
            repeat(triangles.labels[index]), own_years, *np.array([crps(errors), spread]) / scale[index, -1]
        )
    columns = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    _use_exact_moments(columns, fit)

    has_outcome = _with_total(later.sum(axis=2)) > 0
    columns |= {"actual": actual, "crps": columns["crps"] / scale}
    columns = {name: np.where(has_outcome, values, np.nan) for name, values in columns.items()} | {"scale": scale}

    def table(rows: NDArray[np.intp], places: NDArray[np.intp] | int, **keys: np.ndarray) -> pd.DataFrame:
        def text(values: Sequence[str]) -> NDArray[np.object_]:
            return np.array(values, dtype=object)[rows]

        head = {"triangle": np.asarray(triangles.labels)[rows], **keys, "status": text(fit.status)}
        statistics = {name: columns[name][rows, places] for name in STATISTICS}
        texts = {"note": text(list(map(note_of, remarks))), "attention": text(list(map(attention_of, remarks)))}
        return pd.DataFrame({**head, **statistics, "line": text(triangles.lines), **texts})

    remarks = said_once(triangles, fit._remarks)
    for index, triangle_remarks in enumerate(remarks):
        cause = _why_unscored(has_outcome[index, -1], scale[index, -1]) if fit.status[index] != "no_losses" else ""
        remarks[index] = from_text("unscored", cause) + triangle_remarks
    rows, places = np.nonzero(has_outcome[:, :-1])
    by_origin = table(rows, places, origin=np.asarray(triangles.periods.origin_labels)[places])
    without_years = pd.DataFrame(left_out, columns=["triangle", "year", "crps", "spread"])
    return Scored(table(np.arange(count), -1), by_origin, totals, dict(fit.settings), without_years)


def joined_scores(parts: Sequence[Scored], labels: Sequence[str]) -> Scored:
    """The scores of several fits as those of one, whose triangles have these labels."""
    if len(parts) == 1:
        return parts[0]
    by_triangle = pd.concat([part.by_triangle for part in parts], ignore_index=True)
    order = pd.Index(by_triangle.triangle).get_indexer(pd.Index(labels))
    by_origin = pd.concat([part.by_origin for part in parts], ignore_index=True)
    totals = np.concatenate([part.totals for part in parts])[order]
    without_years = pd.concat([part.without_years for part in parts], ignore_index=True)
    return Scored(by_triangle.iloc[order].reset_index(drop=True), by_origin, totals, parts[0].settings, without_years)


def line_totals(triangles: Triangles, scores: pd.DataFrame, totals: Amounts) -> list[dict[str, object]]:
    """One model's score for the sum of each line's compared triangles, from its rows by triangle and their draws.

    Rolled valuations of a line are summed apart.
    """
    rows, keys = [], [name for name in TOTAL_KEYS if name in scores]
    for key, compared in scores.reset_index(drop=True).query("compared").groupby(keys, sort=False):
        head: dict[str, object] = dict(zip(keys, key, strict=True))
        of_line = take(triangles, compared.index)
        if reason := why_no_total(of_line):
            rows.append(head | dict.fromkeys(STATISTICS, np.nan) | {"triangles": 0, "note": reason})
            continue
        summed = compared[counted_in_total(of_line)]
        actual, scale = summed.actual.sum(), summed.scale.sum()
        statistics = {name: float(value) for name, value in score(totals[summed.index].sum(axis=0), actual).items()}
        statistics |= {"actual": actual, "crps": statistics["crps"] / scale, "scale": scale}
        rows.append(head | statistics | {"triangles": len(summed), "note": double_counting_note(of_line)})
    return rows


def _with_total(by_origin: np.ndarray) -> Amounts:
    return np.concatenate([by_origin, by_origin.sum(axis=-1, keepdims=True)], axis=-1)


def _scales(triangles: Triangles) -> Amounts:
    """By (triangle, origin then total): premium as given, else paid to date, else NaN.

    A total that lacks the premium of an origin with payments would be too small, so it counts as none.
    """
    idle = ~past_cells(triangles).any(axis=2) | (np.isnan(triangles.premium) & (triangles.latest == 0))
    premium, paid = _with_total(np.where(idle, 0, triangles.premium)), _with_total(triangles.latest)
    return np.where(premium > 0, premium, np.where(paid > 0, paid, np.nan))


def _use_exact_moments(columns: dict[str, Amounts], fit: Fit) -> None:
    """Show exact moments as a fit's summary does. The exact sds hold only for the whole future with no tail."""
    moments, later = fit._forecast.moments, later_cells(fit.triangles)
    if moments is None:
        return
    exact = ~np.isnan(moments.total_sd)
    columns["mean"][exact] = _with_total(np.where(later, moments.cell_mean, 0).sum(axis=2))[exact]
    if fit._forecast.tail is None:
        whole = exact & (later == fit.triangles.future).all(axis=(1, 2))
        columns["sd"][whole] = np.column_stack([moments.origin_sd, moments.total_sd])[whole]


def _why_unscored(has_outcome: bool, scale: float) -> str:
    if not has_outcome:
        return "not scored: no later cell is known"
    return "not scored: neither its premium nor its paid to date is positive" if np.isnan(scale) else ""
