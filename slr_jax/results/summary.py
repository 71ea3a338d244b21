"""The tables of `Fit.summary`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import period_labels
from slr_jax.errors import InputError
from slr_jax.results import reserves
from slr_jax.results.commentary import on_row, said_once
from slr_jax.results.forecast import Floats, Forecast, Moments
from slr_jax.results.remarks import FITTED, Origin, Remark, Remarks, columns_of
from slr_jax.results.total import Total
from slr_kernels.mcmc.diagnostics import diagnose

QUANTILES = {"q5": 0.05, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q99.5": 0.995}
COLUMNS = ["status", "latest", "mean", "sd", *QUANTILES, "actual", "rhat", "ess", "note", "attention"]
OUTCOME_COLUMNS = ("q5", "actual")
NO_TAIL = "no tail: the reserve stops at the last development period"
STOPS = Remark("no_tail", NO_TAIL, "default")


class _Batch(NamedTuple):
    triangles: Triangles
    status: Sequence[str]
    forecast: Forecast
    remarks: Sequence[Remarks]

    def own_future(self, values: Floats, index: int) -> Floats:
        """One triangle's (origin, development) values, and zero outside its future cells."""
        return np.where(self.triangles.future[index], values[index], 0)

    def rows(self, index: int, draws: Floats, **columns: ArrayLike) -> dict[str, np.ndarray]:
        """Columns for (chain, draw, row) draws of one triangle. Those given replace those worked out."""
        sampled = self.forecast.convergence is not None and self.status[index] in FITTED
        table = _statistics(draws, diagnosed=sampled) | columns
        if self.status[index] not in FITTED:
            table |= {"rhat": np.nan, "ess": np.nan}
        text = {"triangle": self.triangles.labels[index], "status": self.status[index]}
        return {name: np.broadcast_to(np.asarray(values), draws.shape[2]) for name, values in (table | text).items()}

    def texts(self, index: int, origins: Sequence[Origin | None]) -> dict[str, NDArray[np.object_]]:
        """The remarks of one triangle's rows, each of which may be that of an origin."""
        rows = [columns_of(on_row(self.remarks[index], not row, origin)) for row, origin in enumerate(origins)]
        return {name: np.array([row[name] for row in rows], dtype=object) for name in ("note", "attention")}

    def exact(self, index: int) -> bool:
        return self.forecast.moments is not None and not np.isnan(self.forecast.moments.total_sd[index])


def summarise(
    triangles: Triangles, status: Sequence[str], forecast: Forecast, remarks: Sequence[Remarks], by: str, outcomes: bool
) -> pd.DataFrame:
    batch = _Batch(triangles, status, forecast, remarks if by == "total" else said_once(triangles, remarks))
    builders = {"origin": _origin_rows, "calendar": _calendar_rows}
    if by == "total":
        table = _total(batch)
    elif by == "triangle":
        table = pd.DataFrame(_triangle_rows(batch))
    elif by in builders:
        parts = [builders[by](batch, index) for index in range(len(triangles))]
        table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    else:
        raise InputError(f"Cannot summarise by {by!r}. Choose triangle, origin, calendar, total or parameter.")
    keys = ["triangle", by] if by in builders else ["triangle"]
    return table[keys + [name for name in COLUMNS if outcomes or name not in OUTCOME_COLUMNS]].infer_objects()


def triangle_facts(triangles: Triangles, status: Sequence[str], forecast: Forecast) -> dict[str, ArrayLike]:
    """The columns of the triangles' rows that need no pass over the draws."""
    chains, length = forecast.future.shape[1:3]
    rhat, ess = (np.nan, float(chains * length)) if forecast.convergence is None else forecast.convergence[:2]
    fitted = np.isin(status, FITTED)
    return {
        "triangle": triangles.labels,
        "status": status,
        "latest": triangles.latest.sum(axis=1),
        "actual": np.where(triangles.future, triangles.outcomes, 0).sum(axis=(1, 2)),
        "rhat": np.where(fitted, rhat, np.nan),
        "ess": np.where(fitted, ess, np.nan),
    }


def _statistics(draws: Floats, diagnosed: bool) -> dict[str, ArrayLike]:
    chains, length, rows = draws.shape
    by_row = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    flat = by_row.reshape(rows, chains * length)
    rhat, ess = diagnose(by_row) if diagnosed else (np.nan, float(chains * length))
    quantiles = dict(zip(QUANTILES, np.quantile(flat, list(QUANTILES.values()), axis=1), strict=True))
    sd = flat.std(axis=1, ddof=1) if chains * length > 1 else np.nan
    return {"mean": flat.mean(axis=1), "sd": sd, **quantiles, "rhat": rhat, "ess": ess}


def _triangle_rows(batch: _Batch) -> dict[str, ArrayLike]:
    triangles, status, forecast, remarks = batch
    totals = np.stack([reserves.total(forecast, index) for index in range(len(triangles))])
    table = _statistics(np.moveaxis(totals, 0, 2), diagnosed=False) | triangle_facts(triangles, status, forecast)
    if forecast.moments is not None:
        mean, sd = _exact_means(triangles, forecast.moments), forecast.moments.total_sd
        table |= {"mean": np.where(np.isnan(sd), table["mean"], mean), "sd": np.where(np.isnan(sd), table["sd"], sd)}
    texts = [columns_of(triangle_remarks) for triangle_remarks in remarks]
    return table | {name: [row[name] for row in texts] for name in ("note", "attention")}


def _exact_means(triangles: Triangles, moments: Moments) -> Floats:
    return np.where(triangles.future, moments.cell_mean, 0).sum(axis=(1, 2)) + moments.tail_mean.sum(axis=1)


def _origin_rows(batch: _Batch, index: int) -> dict[str, np.ndarray]:
    triangles, _, forecast, _ = batch
    columns: dict[str, ArrayLike] = {
        "origin": triangles.periods.origin_labels,
        "latest": triangles.latest[index],
        "actual": batch.own_future(triangles.outcomes, index).sum(axis=1),
    }
    if forecast.moments is not None and batch.exact(index):
        mean = batch.own_future(forecast.moments.cell_mean, index).sum(axis=1) + forecast.moments.tail_mean[index]
        columns |= {"mean": mean, "sd": forecast.moments.origin_sd[index]}
    has_cells = (triangles.known_cumulative[index] | triangles.known_incremental[index]).any(axis=1)
    rows = batch.rows(index, reserves.by_origin(triangles, forecast, index), **columns)
    return {name: values[has_cells] for name, values in rows.items()} | batch.texts(
        index, rows["origin"][has_cells].tolist()
    )


def _calendar_rows(batch: _Batch, index: int) -> dict[str, np.ndarray]:
    triangles, _, forecast, _ = batch
    cells, months = future_cells(triangles), triangles.periods.development_months
    ends, period_of_cell = reserves.calendar_periods(triangles)
    periods = np.unique(period_of_cell[triangles.future[index][cells]])

    def by_period(values: Floats) -> Floats:
        return reserves.sums(values, period_of_cell, len(ends))[..., periods]

    draws = by_period(forecast.future[index])
    labels = np.array(period_labels((ends - months).tolist(), months), dtype=object)[periods]
    paid = batch.own_future(triangles.outcomes, index)[cells]
    actual = np.where(by_period(np.isnan(paid)) > 0, np.nan, by_period(np.nan_to_num(paid)))
    columns: dict[str, ArrayLike] = {"calendar": labels, "actual": actual}
    if forecast.moments is not None and batch.exact(index):
        columns["mean"] = by_period(batch.own_future(forecast.moments.cell_mean, index)[cells])
    if forecast.tail is not None:
        draws = np.concatenate([draws, forecast.tail[index].sum(axis=-1, keepdims=True, dtype=float)], axis=-1)
        tail_mean = np.nan if forecast.moments is None else forecast.moments.tail_mean[index].sum()
        last: dict[str, ArrayLike] = {"calendar": np.array(["tail"], dtype=object), "actual": np.nan, "mean": tail_mean}
        columns = {name: np.append(values, last[name]) for name, values in columns.items()}
    return batch.rows(index, draws, latest=np.nan, **columns) | batch.texts(index, [None] * draws.shape[2])


def _total(batch: _Batch) -> pd.DataFrame:
    triangles, status, forecast, each = batch
    total = Total(triangles, status, forecast)
    remarks = total.remarks(each) + (STOPS,) * (forecast.tail is None and not total.refusal)
    remarks += forecast.on_whole * bool(total.fitted)
    texts = {"triangle": "total", "status": total.status, **columns_of(remarks)}
    if total.refusal:
        return pd.DataFrame([dict.fromkeys(COLUMNS, np.nan) | texts])
    draws = np.full(forecast.future.shape[1:3], 0.0 if total.members else np.nan)
    for index in total.fitted:
        draws += reserves.total(forecast, index)
    row = _statistics(draws[..., None], diagnosed=forecast.convergence is not None)
    moments, fitted = forecast.moments, total.fitted
    if moments is not None and fitted and all(batch.exact(index) and not forecast.groups[index] for index in fitted):
        row["mean"] = [_exact_means(triangles, moments)[fitted].sum()]
        row["sd"] = row["sd"] if forecast.shares_error else np.linalg.norm(moments.total_sd[fitted])
    paid = {
        "latest": triangles.latest[total.members].sum(),
        "actual": np.where(triangles.future, triangles.outcomes, 0)[total.members].sum(),
    }
    return pd.DataFrame(row | paid | texts)
