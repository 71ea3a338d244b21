"""Model error as a drift of what is paid away from what a model expects.

Every payment in the t-th year after the valuation is multiplied by

    F_t = exp(s √V W_t − s² V t / 2)

W is a random walk with standard normal steps, part of each of which all triangles share. V makes a few paths far more
volatile than the rest. F has mean one, and its expectation in any later year is its present value.
"""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, future_cells, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.host import on_every_core
from slr_jax.results.forecast import Floats, Forecast, Moments
from slr_jax.results.reserves import sums

VARIANCES, CHANCES = np.array([0.4, 1.4, 4.25]), np.array([0.6, 0.33, 0.07])
"""Of V, whose mean is 1. The steps are then about as heavy-tailed as Laplace's, but F keeps every moment."""
HORIZON = 10
"""The walk stops after so many years, about as far as the NAIC outcomes go."""
YEARS = np.arange(1, HORIZON + 1)
LARGEST_STEP = 1.0


class Drift(NamedTuple):
    size: float
    """s, or with `of_reserve` the sd that it should give to each triangle's reserve, as a share of it."""
    shared: float
    """The share of the steps' variance that all triangles have in common."""
    of_reserve: bool = False


def years_ahead(triangles: Triangles, row: int) -> NDArray[np.int64]:
    """By (origin, development): the place among `YEARS` of each cell of a triangle."""
    return (-((triangles.valuation[row] - triangles.periods.cell_ends) // 12)).clip(1, HORIZON) - 1


def walks(stream: np.random.Generator, count: int) -> Amounts:
    """W, by (draw, year)."""
    return stream.standard_normal((count, HORIZON)).cumsum(axis=1)


def variances(stream: np.random.Generator, count: int) -> Amounts:
    """V, by (draw, 1). Each value has just its share of the draws."""
    places = np.searchsorted(CHANCES.cumsum()[:-1], (stream.permutation(count) + 0.5) / count)
    return VARIANCES[places, None]


def factors(step: float, walk: Amounts, variance: Amounts) -> Amounts:
    """F, by (draw, year)."""
    return np.exp(step * np.sqrt(variance) * walk - step**2 * variance * YEARS / 2)


def realised_covariance(factor: Amounts) -> Amounts:
    """Of F as drawn, by (year, year). Its exact one would rest on paths too rare to be drawn."""
    centred = factor / factor.mean(axis=0) - 1
    return centred.T @ centred / len(factor)


def relative_sd(factor: Amounts, by_year: Amounts) -> float:
    """Of a sum of payments that were certain but for the drift."""
    return float((factor / factor.mean(axis=0) @ by_year).std() / (abs(by_year.sum()) or np.inf))


def drifted(triangles: Triangles, forecast: Forecast, drifts: Mapping[int, Drift], seed: int) -> Forecast:
    """With every path of the triangles at these rows multiplied by its F. Each cell keeps its mean and its signs."""
    (_, chains, length, _), cells = forecast.future.shape, future_cells(triangles)
    future = forecast.future.copy()
    tail, next_case = (None if draws is None else draws.copy() for draws in (forecast.tail, forecast.next_case))
    moments = forecast.moments and Moments._make(map(np.array, forecast.moments))
    origins, sds = np.arange(triangles.future.shape[1]), np.zeros(len(triangles))
    spans = past_cells(triangles) | triangles.future

    def widen(row: int) -> None:
        ahead, drift = years_ahead(triangles, row), drifts[row]
        tail_years = np.minimum((ahead * spans[row]).max(axis=1) + triangles.future[row].any(axis=1), HORIZON - 1)
        sources = [(future, ahead[cells], cells[0]), (tail, tail_years, origins)]
        by_year = np.zeros((chains * length, len(origins), HORIZON))
        for draws, years, of_origin in sources:
            if draws is not None:
                by_year += sums(draws[row], of_origin * HORIZON + years, by_year[0].size).reshape(by_year.shape)
        means = by_year.mean(axis=0).sum(axis=0)
        common = _stream(seed, f"valuation {triangles.valuation[row]}")
        variance, walk = variances(common, len(by_year)), np.sqrt(drift.shared) * walks(common, len(by_year))
        walk += np.sqrt(1 - drift.shared) * walks(_stream(seed, f"triangle {triangles.labels[row]}"), len(by_year))
        step = _step_for(drift.size, means, walk, variance) if drift.of_reserve else drift.size
        factor = factors(step, walk, variance)
        by_chain = factor.reshape(chains, length, HORIZON).astype(future.dtype)
        for draws, years, _ in (*sources, (next_case, np.zeros_like(origins), origins)):
            if draws is not None:
                draws[row] = _times(draws[row], by_chain[..., years])
        sds[row] = relative_sd(factor, means)
        if moments is not None:
            parts = np.concatenate([by_year, by_year.sum(axis=1, keepdims=True)], axis=1)
            added = np.einsum("dpy,dpy->p", np.tensordot(parts, realised_covariance(factor), 1), parts) / len(parts)
            moments.origin_sd[row] = np.sqrt(moments.origin_sd[row] ** 2 + added[:-1])
            moments.total_sd[row] = np.sqrt(moments.total_sd[row] ** 2 + added[-1])

    on_every_core(widen, [row for row, drift in drifts.items() if drift.size])
    return replace(forecast, future=future, tail=tail, next_case=next_case, moments=moments, model_error=sds)


def _stream(seed: int, name: str) -> np.random.Generator:
    """A triangle's drift does not depend on which others are fitted with it."""
    return np.random.default_rng([seed, zlib.crc32(f"model error of {name}".encode())])


def _step_for(share: float, by_year: Amounts, walk: Amounts, variance: Amounts) -> float:
    from scipy.optimize import brentq

    def excess(step: float) -> float:
        return relative_sd(factors(step, walk, variance), by_year) - share

    # A few draws may be unable to vary so much.
    return (
        brentq(excess, 0, LARGEST_STEP, xtol=1e-5) if excess(LARGEST_STEP) > 0 else LARGEST_STEP * bool(by_year.sum())
    )


def _times(draws: Floats, factor: Floats) -> Floats:
    """By (chain, draw, source). Payments and recoveries are each scaled back to the mean that they had."""
    result = np.zeros_like(draws)
    for part in (np.maximum(draws, 0), np.minimum(draws, 0)):
        before, scaled = part.sum(axis=(0, 1), dtype=float), part * factor
        result += scaled * (before / np.where(before == 0, 1, scaled.sum(axis=(0, 1), dtype=float))).astype(part.dtype)
    return result
