"""Which triangles a model can take, and in which batches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import cropped, spans, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.names import DEFAULT_MODEL
from slr_jax.models.registry import build_model


def checked_model(triangles: Triangles, model: Model | str | None) -> Model:
    """The model that a caller means, once both arguments are known to be of the right kind."""
    model = build_model(model or DEFAULT_MODEL) if model is None or isinstance(model, str) else model
    if not isinstance(triangles, Triangles):
        raise InputError(f"Cannot fit a {type(triangles).__name__}. Make Triangles with slr.read or slr.datasets.")
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a model. Pass one such as slr.Mack(), with the brackets.")
    return model


class Screened(NamedTuple):
    batches: list[Triangles]
    """The triangles that the model can take, as `Model.forecast` is given them."""
    paying: NDArray[np.bool_]
    refusals: NDArray[np.object_]


def screened(known: Triangles, model: Model, check: bool = True) -> Screened:
    if check:
        model.check(known)
    paying = has_paid(known)
    refusals = np.full(len(known), "", dtype=object)
    if paying.any():
        refusals[paying] = list(model.screen(take(known, np.flatnonzero(paying))))
    return Screened(_batches(known, np.flatnonzero(paying & (refusals == "")), model.pooled), paying, refusals)


def has_paid(known: Triangles) -> NDArray[np.bool_]:
    return np.count_nonzero((np.abs(known.cumulative) > 0) | (np.abs(known.incremental) > 0), axis=(1, 2)) > 0


def _batches(triangles: Triangles, rows: NDArray[np.intp], pooled: bool) -> list[Triangles]:
    """Triangles fitted apart are grouped by their own extent, so that a larger neighbour changes nothing."""
    groups: dict[bytes, list[int]] = {}
    extents = spans(triangles)
    for row in rows:
        shape = b"" if pooled else extents[row].tobytes() + triangles.future[row].tobytes()
        groups.setdefault(shape, []).append(row)
    return [cropped(take(triangles, group)) for group in groups.values()]
