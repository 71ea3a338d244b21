"""Clark's growth curves."""

from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from slr_jax.data.triangles.arrays import Amounts, Mask, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.chain_ladder.simulating import simulate
from slr_jax.models.shared.premium import require_premium, usable_premium
from slr_jax.results.forecast import Forecast, Moments
from slr_jax.results.remarks import Remark, Remarks, together
from slr_kernels.clark.estimation import Data
from slr_kernels.clark.prediction import Prediction, Predictor

LARGEST_RESERVE = 1_000
"""Times all that was paid. Beyond it, a curve that expects nothing yet is being scaled up to a stray payment."""
UNPAID = Remark("unpaid", "paid to date is not positive, so no reserve, for origin {origins}")
BOUNDED = Remark(
    "bounded", "the likelihood has no maximum, so the curve is held at a bound and the sd leaves out some of its error"
)


class Clark(Model):
    """Clark's growth curve, fitted by over-dispersed Poisson maximum likelihood in its LDF or Cape Cod form."""

    name: ClassVar[str] = "clark"
    needs_float64: ClassVar[str] = "it is fitted to a tolerance finer than float32 can hold"
    presets: ClassVar[dict[str, dict[str, object]]] = {"paper": {"curve": "loglogistic", "truncation": 20}}

    preset: Literal["paper"] | None = Field(None, description="paper: the log-logistic curve, cut off at 20 years.")
    curve: Literal["loglogistic", "weibull"] = Field("weibull", description="The growth curve.")
    form: Literal["ldf", "cape-cod"] = Field(
        "ldf", description="ldf: each origin has its own ultimate. cape-cod: premium times one loss ratio."
    )
    truncation: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=True,
        description="The age in years at which payments stop; inf for never. By default, the triangle's last age.",
    )

    def check(self, triangles: Triangles) -> None:
        if self.form == "cape-cod":
            require_premium(triangles, self.name)
        last_age = _last_ages(triangles).min()
        if self.truncation is not None and self.truncation < last_age:
            raise InputError(f"clark: {self._too_short(last_age)}.")

    def screen(self, triangles: Triangles) -> list[str]:
        data = self._data(triangles)
        unfunded = usable_premium(triangles).reasons if self.form == "cape-cod" else [""] * len(triangles)
        freedom = data.observed.sum(axis=(1, 2)) - data.group.any(axis=1).sum(axis=1) - 2
        developments = data.observed.any(axis=1).sum(axis=1)
        reasons = []
        for row, last_age in enumerate(_last_ages(triangles)):
            if self.truncation is not None and self.truncation < last_age:
                reasons.append(self._too_short(last_age))
            elif unfunded[row]:
                reasons.append(unfunded[row])
            elif not data.group[row].any():
                reasons.append("paid to date is not positive: choose a model that takes recoveries, such as lognormal")
            elif freedom[row] < 1 or developments[row] < 3:
                reasons.append("too few cells to fit a curve and its dispersion: add data, or choose another model")
            else:
                reasons.append("")
        return reasons

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        data = self._data(triangles)
        unit = np.asarray(data.amount).sum(axis=(1, 2))
        tailed = bool(data.ages[0, -1] > 1)
        reserved = np.column_stack([triangles.future[0], np.ones(data.amount.shape[1], bool)])
        predictor = Predictor(run.chains * run.draws, tuple(np.flatnonzero(reserved).tolist()))
        fit = simulate(predictor, data._replace(amount=data.amount / unit[:, None, None]), triangles, run)

        draws = fit.draws.reshape(len(triangles), run.chains, run.draws, -1)
        draws *= unit[:, None, None, None]
        in_tail = np.nonzero(reserved)[1] == triangles.periods.developments
        mean = unit[:, None, None] * fit.mean
        fitted = np.where(triangles.known_incremental & (data.observed > 0), mean[:, :, :-1], np.nan)
        origin_sd, total_sd = unit[:, None] * np.sqrt(fit.origin_variance), unit * np.sqrt(fit.total_variance)
        return Forecast(
            draws[..., ~in_tail],
            tail=draws[..., in_tail] if tailed else None,
            remarks=self._remarks(triangles, data, fit),
            unsupported=_failures(fit, reserved, tailed),
            moments=Moments(mean[:, :, :-1], mean[:, :, -1], origin_sd, total_sd),
            fitted_mean=fitted,
            fitted_variance=(unit * fit.estimate.dispersion)[:, None, None] * fitted,
            tables={"curve": self._table(triangles, data, fit, unit)},
        )

    def _data(self, triangles: Triangles) -> Data:
        count, origins, _ = triangles.cumulative.shape
        amount, start = _intervals(triangles)
        if self.form == "ldf":
            exposure = np.ones((count, origins))
            # Increments that cancel leave a rounding error, which is not a payment.
            paying = np.nansum(amount, axis=2) > 1e-12 * np.nansum(np.abs(amount), axis=2)
            group = paying[:, :, None] * np.eye(origins)
        else:
            exposure = usable_premium(triangles).premium
            funded = (exposure > 0) & (np.nansum(amount, axis=(1, 2)) > 0)[:, None]
            group = funded[:, :, None] * np.eye(origins)[0]
        observed = ~np.isnan(amount) & group.any(axis=2, keepdims=True)
        periods = triangles.periods
        last_age = periods.ages[-1]
        ages = np.array([0, *periods.ages, 12 * self.truncation if self.truncation else last_age]) / last_age
        arrays: dict[str, Any] = {
            "amount": np.where(observed, amount, 0.0),
            "observed": observed.astype(float),
            "start": ages[start],
            "ages": np.tile(ages, (count, 1)),
            "origin_length": np.full(count, periods.origin_months / last_age),
            "exposure": exposure,
            "group": group,
            "weibull": np.full(count, self.curve == "weibull"),
        }
        return Data(**arrays)

    def _too_short(self, last_age: float) -> str:
        return f"truncation={self.truncation:g} is before the last age, {last_age:g} years: raise it, or leave it out"

    def _remarks(self, triangles: Triangles, data: Data, fit: Prediction) -> list[Remarks]:
        if self.form == "cape-cod":
            altered = usable_premium(triangles).remarks
        else:
            open_origins = triangles.future.any(axis=2) | (triangles.latest != 0)
            altered = UNPAID.at_origins(open_origins & ~np.asarray(data.group).any(axis=2), triangles.periods)
        return together(BOUNDED.where(fit.estimate.bounded.any(axis=1)), altered)

    def _table(self, triangles: Triangles, data: Data, fit: Prediction, unit: Amounts) -> pd.DataFrame:
        omega = np.exp(fit.estimate.position[:, 0])
        columns = {
            "triangle": triangles.labels,
            "omega": omega,
            "theta_months": triangles.periods.ages[-1] * np.exp(-fit.estimate.position[:, 1] / omega),
            "dispersion": unit * fit.estimate.dispersion,
        }
        if self.form == "cape-cod":
            columns["loss_ratio"] = unit * fit.ultimates.sum(axis=1) / data.exposure.sum(axis=1)
        return pd.DataFrame(columns)


def _last_ages(triangles: Triangles) -> Amounts:
    return triangles.periods.ages[spans(triangles)[:, 2] - 1] / 12


def _intervals(triangles: Triangles) -> tuple[Amounts, np.ndarray]:
    """What was paid up to each cell since the last known one, and how many developments had ended by then.

    A cumulative after a gap gives one amount for the whole gap, so nothing that is known is lost.
    """
    developments = np.arange(triangles.periods.developments)
    ended = np.maximum.accumulate(np.where(triangles.known_cumulative, developments + 1, 0), axis=2)
    before = np.pad(ended[:, :, :-1], ((0, 0), (0, 0), (1, 0)))
    earlier = np.take_along_axis(np.pad(triangles.cumulative, ((0, 0), (0, 0), (1, 0))), before, axis=2)
    single = triangles.known_incremental
    return np.where(single, triangles.incremental, triangles.cumulative - earlier), np.where(
        single, developments, before
    )


def _failures(fit: Prediction, reserved: Mask, tailed: bool) -> list[str]:
    endless = tailed & fit.estimate.bounded[:, 1] & (fit.estimate.position[:, 1] < 0)
    causes = {
        "payments show no sign of slowing, so the curve has no tail: leave out truncation": endless,
        "the curve misses the data so far that its dispersion exceeds all that was paid: try the other curve, "
        "or another model": fit.estimate.dispersion > 1,
        f"the curve gives a reserve of more than {LARGEST_RESERVE:,} times what was paid: try form=cape-cod, "
        "or another model": fit.mean[:, reserved].sum(axis=1) > LARGEST_RESERVE,
    }
    return [next((cause for cause, rows in causes.items() if rows[row]), "") for row in range(len(endless))]
