"""Triangles drawn from given parameters."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.devices import double_precision
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.statement import Statement
from slr_kernels.dependent_gamma.data import Parameters


def simulated_triangles(
    function: Callable[..., Array],
    alpha: ArrayLike,
    beta: ArrayLike,
    gamma: ArrayLike,
    unit: float,
    counted: bool,
    seed: int,
) -> Triangles:
    try:
        rows = np.atleast_2d(np.asarray(alpha, float))
        count, origins = rows.shape
        columns = np.broadcast_arrays(np.asarray(beta, float), np.asarray(gamma, float), np.ones((count, 1)))[:2]
    except ValueError as error:
        raise InputError("Give alpha by (triangle, origin), and beta and gamma by (triangle, development).") from error
    if any(values.shape[:-1] != (count,) for values in columns):
        raise InputError(f"alpha is given for {count} triangles, so give beta and gamma for as many, or for one.")
    if not all((np.isfinite(values) & (values > 0)).all() for values in (rows, *columns[: 1 + counted])):
        raise InputError("Every alpha, beta and gamma must be positive and finite.")
    labels = [f"simulated/{number}" for number in range(1, count + 1)]
    given, every = (
        dict(zip(Parameters._fields, (rows, *columns), strict=True)),
        np.ones((count, origins, columns[0].shape[1]), bool),
    )
    arrays = {
        **{"x": 1.0 * every, "known": ~every, "censored": ~every, "past": every, "future": ~every},
        **{"weight": np.ones_like(rows), "unit": np.full_like(rows, unit)},
        "hyperpriors": {name: np.ones((count, 2, 2, values.shape[1])) for name, values in given.items()},
    }
    if not counted:
        del given["gamma"]
    with double_precision():
        drawn = np.asarray(
            jax.jit(Statement(function, arrays).forwards)(given, jax.random.key(Run(seed).seed)).incremental
        )
    periods = Periods.annual(1, origins, drawn.shape[2])
    return from_cells(labels, periods, drawn, cumulative=False, valuation=12 * (origins + 1))
