"""Triangles drawn from given parameters."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.triangles.container import Mask, Triangles, from_cells
from slr_jax.triangles.periods import Periods
from slr_kernels.dependent_gamma.model import Grid, Lags, Parameters
from slr_kernels.dependent_gamma.prediction import simulate
from slr_kernels.numerics.packing import Packing


def drawn_squares(key: PRNGKeyArray, parameters: Parameters, lags: Lags, cells: Mask) -> Array:
    """X by (triangle, origin, development), for parameters with the triangles last. Only these cells have counts."""
    grid = Grid(Packing.of(np.ones(cells.shape[1:], bool)), lags)
    return simulate(key, parameters, grid, wanted=jnp.asarray(cells.reshape(len(cells), -1).T)).T.reshape(cells.shape)


@dataclass(frozen=True)
class _OneSquare:
    lags: Lags

    def __call__(self, key: PRNGKeyArray, parameters: Parameters) -> Array:
        square = np.ones((1, len(parameters.alpha), len(parameters.beta)), bool)
        lane = Parameters(*(values[:, None] for values in parameters))
        return drawn_squares(key, lane, self.lags, square)[0]


def simulated_triangles(
    alpha: ArrayLike, beta: ArrayLike, gamma: ArrayLike, lags: Lags, power: float, unit: float, seed: int
) -> Triangles:
    try:
        rows = np.atleast_2d(np.asarray(alpha, float))
        count, origins = rows.shape
        columns = np.broadcast_arrays(np.asarray(beta, float), np.asarray(gamma, float), np.ones((count, 1)))[:2]
    except ValueError as error:
        raise InputError("Give alpha by (triangle, origin), and beta and gamma by (triangle, development).") from error
    if any(values.shape[:-1] != (count,) for values in columns):
        raise InputError(f"alpha is given for {count} triangles, so give beta and gamma for as many, or for one.")
    if not all((np.isfinite(values) & (values > 0)).all() for values in (rows, *columns)):
        raise InputError("Every alpha, beta and gamma must be positive and finite.")
    labels = [f"simulated/{number}" for number in range(1, count + 1)]
    drawn = each(_OneSquare(lags), Parameters(rows, *columns), labels, Run(seed), width=64)  # type: ignore[arg-type]
    periods = Periods.annual(1, origins, drawn.shape[2])
    return from_cells(labels, periods, unit * drawn ** (1 / power), cumulative=False, valuation=12 * (origins + 1))
