"""Projecting reported losses, and turning their paths into payments.

An origin's outstanding amount starts as its case reserves plus its expected IBNR, and moves with each surprise in its
reported losses. Each period pays the share of it that the paid pattern gives, and the tail pays what is left. So a
path's payments add up to its ultimate less paid, and no payment depends on what is reported later.
"""

from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, future_cells, held_cells, past_cells, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder.averages import average_factors, quotient
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_jax.results import case_reserves
from slr_jax.results.forecast import Floats, Forecast, remarked
from slr_jax.results.remarks import Remark

ABSENT = "there are no reported losses to project: add them to the data, or use measure=paid"
STALE = (
    "an open origin's latest paid or reported losses are unknown, so it has no case reserve: "
    "give both on the last diagonal, or use measure=paid"
)
CAUSES = {
    case_reserves.BELOW_PAID: "reported losses are below paid: check that they are paid plus case reserves",
    case_reserves.INCOMPLETE: "reported losses are missing from too many cells: give more, or use measure=paid",
}
SETTLED = Remark("settled", "no reported losses at the last development, so no case reserve, for origin {origins}")
NO_PATTERN = Remark(
    "no_pattern",
    "the paid pattern has no more payments, so the reserve falls in the tail, for origin {origins}",
    "description",
)
FALLING_PATTERN = Remark(
    "falling_pattern",
    "the paid pattern falls in development {developments}, so nothing is paid out there",
    "description",
)
FIXED_PATTERN = Remark(
    "fixed_pattern",
    "projected from reported losses and paid on a fixed pattern, so one period's range is too narrow",
    "description",
)


def why_not_projected(triangles: Triangles) -> list[str]:
    """For each triangle, why its reported losses cannot be projected, or ""."""
    known = ~np.isnan(triangles.reported)
    diagonal = past_cells(triangles) & np.roll(triangles.future, -1, axis=2)
    stale = (diagonal & ~(known & held_cells(triangles))).any(axis=(1, 2))
    absent = ~(np.abs(triangles.reported) > 0).any(axis=(1, 2))
    others = [CAUSES.get(cause, cause) for cause in case_reserves.why_reported_is_unusable(triangles)]
    return np.select([absent, stale], [ABSENT, STALE], others).tolist()


def on_reported(triangles: Triangles, chosen: Mask) -> Triangles:
    """The chosen triangles with reported losses in place of paid. A closed origin without any is settled."""
    last, rows = _last_cells(triangles), chosen[:, None, None]
    reported = np.where(up_to_last(last), triangles.reported, np.nan)
    steps = np.diff(reported, axis=2, prepend=0.0)
    reported = np.where(last & np.isnan(reported), triangles.latest[..., None], reported)
    return replace(
        triangles,
        cumulative=np.where(rows, reported, triangles.cumulative),
        incremental=np.where(rows, steps, triangles.incremental),
    )


def paid_out(
    triangles: Triangles, projected: Triangles, reported: Mask, forecast: Forecast, mean: Amounts, tail: Amounts
) -> Forecast:
    """The forecast of payments. That of the `projected` losses, whose `mean` includes the tail, is overwritten."""
    assert forecast.tail is not None
    case, (shares, falling) = projected.latest - triangles.latest, _paid_pattern(triangles, projected, tail)
    remaining = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
    rates = quotient(shares, remaining, 0.0)[:, None, :-1] * triangles.future
    cells = future_cells(triangles)
    expected = np.where(triangles.future, mean[..., :-1], 0.0)
    reserve = case + expected.sum(axis=2) + mean[..., -1]
    for row in np.flatnonzero(reported):
        surprises = np.where(triangles.future[row][cells], forecast.future[row] - expected[row][cells], 0.0)
        forecast.future[row], left = _payments(reserve[row], surprises, rates[row], cells)
        forecast.tail[row] += left - mean[row, :, -1]
        if forecast.moments is not None:
            exact = _payments(reserve[row], np.zeros(len(cells[0])), rates[row], cells)
            forecast.moments.cell_mean[row][cells], forecast.moments.tail_mean[row] = exact

    rows = reported[:, None]
    unpaced = triangles.future.any(axis=2) & ~rates.any(axis=2) & (reserve != 0)
    settled = (_last_cells(triangles) & np.isnan(triangles.reported)).any(axis=2)
    return remarked(
        _with_residuals(forecast, projected, reported),
        SETTLED.at_origins(rows & settled, triangles.periods),
        FIXED_PATTERN.where(reported),
        FALLING_PATTERN.at_developments(rows & falling & triangles.future.any(axis=1)),
        NO_PATTERN.at_origins(rows & unpaced, triangles.periods),
    )


def _last_cells(triangles: Triangles) -> Mask:
    """The cell that gives each origin's paid to date."""
    reached = up_to_last(held_cells(triangles))
    return np.diff(reached, axis=2, append=False)


def _paid_pattern(triangles: Triangles, projected: Triangles, tail: Amounts) -> tuple[Amounts, Mask]:
    """The share of the ultimate that is paid in each development and in the tail, and where payments fall.

    Within the triangle it is the plain chain ladder's, with no negative share. The tail's is what the origins that
    have reached the last development have yet to pay there.
    """
    factors = np.nan_to_num(average_factors(runoff_of(triangles)), nan=1.0)
    steps = np.diff(factors.cumprod(axis=1), axis=1, prepend=0.0)
    within = steps.clip(0) / steps.clip(0).sum(axis=1, keepdims=True)
    closed = ~triangles.future.any(axis=2)
    paid = quotient((closed * triangles.latest).sum(axis=1), (closed * projected.latest).sum(axis=1), 1.0) / tail
    paid = paid.clip(0, 1)[:, None]
    return np.hstack([within * paid, 1 - paid]), steps < 0


def _payments(
    reserve: Amounts, surprises: Floats, rates: Amounts, cells: tuple[np.ndarray, ...]
) -> tuple[Amounts, Amounts]:
    """One triangle's payments by (..., cell), and what is left for the tail by (..., origin)."""
    origins, developments = cells
    payments, outstanding = np.empty(surprises.shape), reserve + np.zeros((*surprises.shape[:-1], 1))
    for development in np.unique(developments):
        column = np.flatnonzero(developments == development)
        origin = origins[column]
        due = outstanding[..., origin] + surprises[..., column]
        payments[..., column] = due * rates[origin, development]
        outstanding[..., origin] = due * (1 - rates[origin, development])
    return payments, outstanding


def _with_residuals(forecast: Forecast, projected: Triangles, reported: Mask) -> Forecast:
    """Fitted moments are of payments, so a fit to reported losses gives only its residuals."""
    mean, variance = forecast.fitted_mean, forecast.fitted_variance
    assert mean is not None
    assert variance is not None
    residuals = quotient(projected.incremental - mean, np.sqrt(variance))
    mean, variance = (np.where(reported[:, None, None], np.nan, values) for values in (mean, variance))
    return replace(forecast, fitted_mean=mean, fitted_variance=variance, residuals=residuals)
