"""The cost-of-capital margin.

margin = rate × Σ_t C_t v(t + 1), over t = 0, 1, … years, where v discounts to the valuation. The capital C_0 is the
one-year value at risk, and C_t = C_0 R_t / R_0, where R_t is the value at t of the mean payments still to come.
"""

from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.notes import joined
from slr_jax.results.remarks import FITTED
from slr_jax.risk.basis import Basis, discount_factors
from slr_jax.risk.estimators import checked_levels, level_of, thin_tail_note, value_at_risk
from slr_jax.risk.next_year import TOO_FEW_DRAWS, News, one_year_figures
from slr_jax.risk.payments import Payments, check_reach, payments_of
from slr_jax.risk.rates import checked_rate
from slr_jax.risk.rows import Figures, Row, checked_by, ratio, reserve_figures, rows, table

NO_RESERVE = "the reserve is not positive, so capital cannot run off in proportion to it"
SMALL_RESERVE = "recoveries leave today's reserve far below later ones, so the projected capital is too high"


def cost_of_capital(
    fit: Fit,
    rate: float | str = 0.06,
    *,
    level: float = 0.995,
    by: Literal["triangle", "total"] = "triangle",
    basis: Basis | None = None,
) -> pd.DataFrame:
    """The present cost of holding capital until the reserve is paid.

    Today's capital is the value at risk of `one_year`. Later capital falls in proportion to the mean reserve then
    outstanding, and each year's cost is paid at its end.

    Args:
        fit: A fit of any model.
        rate: The yearly cost of a unit of capital.
        level: The probability with which the capital covers a year's loss.
        by: A row for each `"triangle"`, or only the `"total"`.
        basis: Discount, inflation, tail and correlation. By default, payments are as the model drew them.

    Returns:
        A table in which `margin` is `rate` × `capital` × `duration`, with its simulation error, and `confidence` is the
        probability that the mean and margin together cover the reserve.
    """
    cost, levels = checked_rate(rate, "The cost of capital"), checked_levels(level)
    if cost < 0:
        raise InputError(f"The cost of capital is {rate}, which is negative. Give a yearly rate such as 0.06.")
    if len(levels) > 1:
        raise InputError("Capital is held at one level. Give one, such as 0.995.")
    each = payments_of(fit, basis)
    longest = max(map(_years_held, each))
    parts = rows(each, checked_by(by, ("triangle", "total")), partial(_figures, News(each)))
    columns = ["level", "rate", "mean", "capital", "duration", "margin", "margin_error", "confidence"]
    return table((_record(row, cost, levels[0], longest) for row in parts), by, columns)


def _years_held(payments: Payments) -> int:
    return int(np.ceil(payments.years.max(initial=0)))


def _figures(news: News, payments: Payments, by: str) -> Figures:
    """With Σ_t R_t v(t + 1), which adds up across triangles even where each has its own discount."""
    years = np.arange(_years_held(payments) + 1.0)
    if payments.fit.status[payments.index] in FITTED:
        check_reach(payments.terms, years[-1], "the last cost of capital falls")
    present, factors = reserve_figures(payments, "calendar")["mean"], discount_factors(payments.terms, years)
    outstanding = (payments.years > years[:-1, None]) @ present / factors[:-1]
    return one_year_figures(news, payments, by) | {"held": np.array([np.maximum(outstanding, 0) @ factors[1:]])}


def _record(row: Row, rate: float, level: float, longest: int) -> dict[str, object]:
    mean, loss = row.figures["mean"], row.figures["loss"]
    at_risk = value_at_risk(loss, level, centred=True)
    capital, duration = np.maximum(at_risk.value, 0), ratio(row.figures["held"], mean)
    margin = 0.0 if capital == 0 else rate * capital * duration
    starved = np.isnan(capital) and row.head["status"] != "unsupported"
    return row.head | {
        "level": level,
        "rate": rate,
        "mean": mean,
        "capital": capital,
        "duration": duration,
        "margin": margin,
        "margin_error": rate * at_risk.error * duration,
        "confidence": level_of(row.figures["draws"], mean + margin).value,
        "note": joined(
            TOO_FEW_DRAWS if starved else thin_tail_note(loss, level),
            NO_RESERVE if capital > 0 >= mean else SMALL_RESERVE if duration > longest else "",
            row.note,
        ),
    }
