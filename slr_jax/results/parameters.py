"""The convergence of a fit's parameters. A status judges the reserve, which can converge long before they all do."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from slr_jax.results.forecast import Floats, Forecast
from slr_jax.results.remarks import Remark, Remarks
from slr_kernels.mcmc.diagnostics import diagnose, rhat_alone

UNCONVERGED_ABOVE = 1.05
"""Among a hundred parameters that have converged, some have an R-hat above the 1.01 that a reserve must meet."""
SCREENING_DRAWS, SUSPECT_ABOVE = 128, 1.025
"""Every parameter is first judged on so many evenly spaced draws of each chain, and only the suspects on them all."""
WORST = Remark("not_converged", "{quantity} has the worst R-hat, {rhat:.3f}", "failure")
UNCONVERGED = Remark(
    "unconverged_parameters",
    "the reserve has converged, but not {quantity} (R-hat {rhat:.2f}){others}: raise the draws to study the parameters",
    "description",
)
COLUMNS = ["triangle", "pool", "parameter", "mean", "sd", "q5", "q50", "q95", "rhat", "ess", "converged"]
_EVERY = "every triangle"
"""The level of a parameter that belongs to no one triangle or pool."""


def is_converged(rhat: ArrayLike) -> np.ndarray:
    """What cannot be judged, such as a parameter that a triangle lacks, is not marked."""
    return ~(np.asarray(rhat) > UNCONVERGED_ABOVE)


def has_converged(draws: Floats) -> np.ndarray:
    """Of (..., chain, draw) arrays."""
    return is_converged(rhat_alone(draws))


class Parameters:
    """Each triangle's, with those of its pool and of the whole fit, as (quantity, chain, draw) arrays."""

    def __init__(self, forecast: Forecast, labels: Sequence[str]) -> None:
        keys = {"triangle": labels, "pool": forecast.groups or [""] * len(labels), _EVERY: [""] * len(labels)}
        self._variables = [
            (
                _names(values, level),
                values.transpose(level, ..., "chain", "draw").values,
                values.indexes[level].get_indexer(pd.Index(keys[level])),
            )
            for values, level in _by_level(forecast.posterior)
        ]

    def remarks(self, index: int, reserve: Floats, converged: bool) -> Remarks:
        """On a triangle, given its draws of the reserve and whether that and what its sampler monitors converged."""
        present = [(names, draws[places[index]]) for names, draws, places in self._variables if places[index] >= 0]
        if not present:
            return ()
        names = np.array(["the reserve", *(name for names, _ in present for name in names)])
        parts = [reserve[None], *(draws.reshape(-1, *reserve.shape) for _, draws in present)]
        stride = 1 if not converged else max(reserve.shape[1] // SCREENING_DRAWS, 1)
        rhat = rhat_alone(np.concatenate([draws[..., ::stride] for draws in parts], dtype=np.float32))
        if stride > 1 and (suspect := rhat > SUSPECT_ABOVE).any():
            rhat[suspect] = rhat_alone(np.concatenate(parts, dtype=np.float32)[suspect])
        if np.isnan(rhat).all():
            return ()
        worst, others = np.nanargmax(rhat), np.sum(rhat > UNCONVERGED_ABOVE) - 1
        if not converged:
            return (WORST.with_figures(quantity=names[worst], rhat=rhat[worst]),)
        more = f" and {others} other{'s' * int(others > 1)}" if others > 0 else ""
        return (UNCONVERGED.with_figures(quantity=names[worst], rhat=rhat[worst], others=more),) * int(others >= 0)


def parameter_table(posterior: xr.Dataset, is_sampled: bool) -> pd.DataFrame:
    """A row for each entry that has draws. Independent draws have no R-hat or ESS."""
    tables = []
    for values, level in _by_level(posterior):
        names, arranged = _names(values, level), values.transpose(level, ..., "chain", "draw")
        draws = np.ascontiguousarray(arranged.values).reshape(-1, *arranged.shape[-2:])
        flat = draws.reshape(len(draws), -1)
        rhat, ess = diagnose(draws) if is_sampled else np.full((2, len(draws)), np.nan)
        quantiles = dict(zip(("q5", "q50", "q95"), np.quantile(flat, [0.05, 0.5, 0.95], axis=1), strict=True))
        labels = {key: values[key].values.repeat(len(names)) if key == level else "" for key in ("triangle", "pool")}
        columns = {"parameter": np.tile(names, values.sizes[level]), "mean": flat.mean(axis=1, dtype=float)}
        columns |= {"sd": flat.std(axis=1, dtype=float), **quantiles, "rhat": rhat, "ess": ess}
        tables.append(pd.DataFrame(labels | columns | {"converged": is_converged(rhat)}))
    return pd.concat(tables).dropna(subset="mean").reset_index(drop=True) if tables else pd.DataFrame(columns=COLUMNS)


def _by_level(posterior: xr.Dataset) -> Iterator[tuple[xr.DataArray, str]]:
    for values in posterior.values():
        if "draw" in values.dims and values.size:
            level = next((level for level in ("triangle", "pool") if level in values.dims), _EVERY)
            yield values.expand_dims({_EVERY: [""]}) if level == _EVERY else values, level


def _names(values: xr.DataArray, level: str) -> list[str]:
    """As in gamma[3]."""
    axes = [values[dim].values for dim in values.dims if dim not in (level, "chain", "draw")]
    places = (
        ", ".join(str(axis[at]) for axis, at in zip(axes, place, strict=True)) for place in np.ndindex(*map(len, axes))
    )
    return [f"{values.name}[{place}]" if place else str(values.name) for place in places]
