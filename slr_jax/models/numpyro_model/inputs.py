"""The arrays that a user's function or update may ask for."""

import inspect
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.shared.premium import require_premium, usable_premium
from slr_jax.results.remarks import Remarks, none_for

ARRAYS = (
    *("incremental", "known", "cumulative", "known_cumulative", "reported", "known_reported"),
    *("future", "latest", "premium"),
)
OF_AN_UPDATE = ("rng_key", "gibbs_sites", "hmc_sites", "total", "log_conditional", *ARRAYS)
PAID = frozenset({"incremental", "cumulative", "latest"})
LOSSES = PAID | {"reported"}
MASKS = frozenset({"known", "known_cumulative", "known_reported", "future"})


class Inputs(NamedTuple):
    arrays: dict[str, PyTree]
    """By triangle. Unknown amounts are zero, since a NaN would spoil the gradient even behind a mask."""
    dormant: Mask
    remarks: list[Remarks]

    @property
    def first(self) -> dict[str, PyTree]:
        return {name: values[0] for name, values in self.arrays.items()}


def arguments(function: Callable[..., object], offered: Collection[str]) -> tuple[str, ...]:
    """Those of the offered names that it takes. Any other argument must have a default."""
    parameters = inspect.signature(function).parameters
    for name, parameter in parameters.items():
        if name not in offered and parameter.default is parameter.empty:
            raise ValueError(f"{title(function)} takes {name!r}, but its arguments must be among {', '.join(offered)}")
    return tuple(name for name in parameters if name in offered)


def title(function: Callable[..., object]) -> str:
    return f"The function {getattr(function, '__name__', 'given to NumPyroModel')}"


def check_arrays(triangles: Triangles, wanted: Collection[str], model: str, taker: str) -> None:
    """Refuse a file in which no triangle has the `wanted` arrays."""
    if "premium" in wanted:
        require_premium(triangles, model)
    if "reported" in wanted and np.isnan(triangles.reported).all():
        raise InputError(f"{taker} takes reported losses, and no triangle has any. Add a reported column.")


def without_arrays(triangles: Triangles, wanted: Collection[str]) -> list[str]:
    """For each triangle, why it cannot give them, or ""."""
    reasons = list(usable_premium(triangles).reasons) if "premium" in wanted else [""] * len(triangles)
    if "reported" in wanted:
        for row in np.flatnonzero(np.isnan(triangles.reported).all(axis=(1, 2))):
            reasons[row] = "the function takes reported losses, and this triangle has none: supply them"
    return reasons


def inputs(triangles: Triangles, wanted: Collection[str]) -> Inputs:
    premium, dormant = triangles.premium, np.zeros(triangles.premium.shape, bool)
    remarks = none_for(len(triangles))
    if "premium" in wanted:
        premium, dormant, remarks, _ = usable_premium(triangles)
        premium = np.where(dormant, premium.max(axis=1, keepdims=True), premium)
    live = ~dormant[:, :, None]
    arrays = {
        **{name: np.nan_to_num(getattr(triangles, name)) for name in ("incremental", "cumulative", "reported")},
        "known": triangles.known_incremental & live,
        "known_cumulative": triangles.known_cumulative & live,
        "known_reported": ~np.isnan(triangles.reported) & live,
        "future": triangles.future & live,
        "latest": triangles.latest,
        "premium": premium,
    }
    return Inputs({name: array for name, array in arrays.items() if name in wanted}, dormant, remarks)
