"""The L-measure of Ibrahim and Laud: the mean over cells of Var X + ν (E X − x)², for a predictive X."""

from collections.abc import Mapping
from numbers import Real
from typing import Literal, NamedTuple, get_args

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, future_cells, later_cells
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.saved import model_of
from slr_jax.results.fit import Fit

NU = 0.5
Scale = Literal["currency", "model"]


class Terms(NamedTuple):
    """Each triangle's term for each cell, or NaN."""

    in_sample: Amounts
    out_of_sample: Amounts


def check_nu(nu: float) -> None:
    if isinstance(nu, bool) or not isinstance(nu, Real) or not 0 <= nu <= 1:
        raise InputError(f"nu is the L-measure's weight on the squared bias, from 0 to 1, and cannot be {nu!r}.")


def check_scale(scale: Scale, models: Mapping[str, Model | Fit]) -> None:
    """Measures on different scales would look as if they could be ranked."""
    if scale not in get_args(Scale):
        raise InputError(f'scale must be "currency" or "model", not {scale!r}.')
    if scale == "currency":
        return
    scales = {}
    for label, model in models.items():
        if (options := (model_of(model) if isinstance(model, Fit) else model).own_scale()) is None:
            raise InputError(f"{label} has no L-measure on a scale of its own. Leave it out, or compare in currency.")
        scales[label] = options
        first, reference = next(iter(scales.items()))
        for option in (option for option, value in reference.items() if scales[label][option] != value):
            raise InputError(
                f"{first} and {label} differ in {option}, so their own scales differ. "
                f"Give them one {option}, or compare in currency."
            )


def terms_of(fit: Fit, scale: Scale, nu: float = NU) -> Terms:
    triangles, forecast = fit.triangles, fit._forecast
    if scale == "model":
        triangles, forecast = model_of(fit).on_own_scale(triangles, forecast)
    origins, developments = future_cells(fit.triangles)
    outcomes = np.where(later_cells(fit.triangles), triangles.outcomes, np.nan)[:, origins, developments]
    mean = forecast.future.mean(axis=(1, 2), dtype=float)
    variance = np.array([draws.var(axis=(0, 1), dtype=float) for draws in forecast.future])
    in_sample = np.full(triangles.incremental.shape, np.nan)
    if forecast.fitted_mean is not None and forecast.fitted_variance is not None:
        in_sample = forecast.fitted_variance + nu * (forecast.fitted_mean - triangles.incremental) ** 2
    return Terms(in_sample, variance + nu * (mean - outcomes) ** 2)


def l_measures(terms: Mapping[str, Amounts]) -> dict[str, float]:
    """By model, over the cells for which every model that has such terms has one."""
    given = {label: values for label, values in terms.items() if not np.isnan(values).all()}
    shared = ~np.isnan(list(given.values())).any(axis=0)
    return {label: values[shared].mean() for label, values in given.items() if shared.any()}
