"""From a pool's history to the arrays of its regressions."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.paid_reported.constants import Constants, Equation
from slr_jax.models.paid_reported.history import History
from slr_jax.models.paid_reported.patterns import TINY, pattern
from slr_jax.models.paid_reported.priors import equations_for, line_mean
from slr_kernels.paid_reported.paths import PAID, Outlook
from slr_kernels.paid_reported.regression import Grid, Regression, spread
from slr_kernels.paid_reported.sampler import Pool, Triangle

PREDICTORS = ("stock", "recent", "exposure", "change")
LARGEST_MULTIPLE = 5.0
"""Cap on the pilot estimate's ratio of response to past payments. A larger one would magnify noise."""
LARGEST_VARIANCE = 5.0
"""Of the level. A wider log-normal's mean would rest on draws too rare to be made."""


class Design(NamedTuple):
    """NumPy arrays in the kernel's containers."""

    companies: Triangle
    """With a leading company axis."""
    pool: Pool
    rows: NDArray[np.intp]
    """Where each of the pool's origins lies in the grid."""


def common_grid(pools: Sequence[Triangles]) -> tuple[Grid, list[NDArray[np.intp]]]:
    """One grid that holds all the pools, and the rows of each one's origins.

    A larger grid leaves a posterior as it is: its extra cells are not observed, and its extra developments and
    periods only prolong series whose priors are stationary.
    """
    months_ahead = [pool.periods.cell_ends[:, 1] - pool.valuation[0] for pool in pools]
    distinct = np.unique(np.concatenate(months_ahead))
    ahead = -(-distinct // pools[0].periods.development_months)
    grid = Grid(tuple(ahead.tolist()), max(pool.periods.developments for pool in pools) - 1)
    return grid, [np.searchsorted(distinct, months) for months in months_ahead]


def design(
    triangles: Triangles, past: History, reported: bool, constants: Constants, grid: Grid, rows: NDArray[np.intp]
) -> Design:
    years, developments = triangles.periods.development_months / 12, triangles.periods.developments - 1

    def of_cells(values: Amounts) -> Amounts:
        """From (..., origin, development after the first) to the grid's past cells."""
        whole = np.zeros((*values.shape[:-2], *grid.periods_ahead.shape))
        whole[..., rows, :developments] = values
        return whole[..., grid.past.origin, grid.past.development]

    def of_origins(values: Amounts) -> Amounts:
        whole = np.zeros((len(values), len(grid.ahead)))
        whole[:, rows] = values
        return whole

    def of_developments(values: Amounts) -> Amounts:
        return np.insert(values, [developments] * (grid.developments - developments), 0, axis=0)

    known = ~np.isnan(past.change if reported else past.paid)[:, :, 1:]
    states = past.stock[..., :-1], past.recent[..., :-1], past.exposure[..., None], np.nan_to_num(past.change[..., 1:])
    amounts = np.stack(np.broadcast_arrays(*states), axis=1)
    # The smallest payment shows how lumpy a company's losses are, and no cell is taken to be quieter than that.
    floor = 0.5 * np.where(np.abs(past.paid) > 0, np.abs(past.paid), 1.0).min(axis=(1, 2))

    def of_equation(equation: Equation) -> PyTree:
        response = past.paid if equation.name == "paid" else past.change
        ratios, sign = _pilot(
            past, past.counted if equation.name == "paid" else response, equation, reported, years, constants
        )
        predictors = amounts * ratios.T[:, None, :]
        size = np.tensordot(equation.mix, np.abs(predictors), (0, 1)) + floor[:, None, None]
        cells = np.nan_to_num(response[..., 1:]), predictors, np.tensordot(equation.mix, predictors, (0, 1))
        # An amount y is rounded to zero with the chance 1 − |y| / (2 floor). This normal has the same height and area.
        blur = (response[..., 1:] == 0) * (2 * floor[:, None, None]) ** 2 / (2 * np.pi)
        regression = Regression._make(map(of_cells, (*cells, known / spread(size), blur)))
        claim_size = _claim_size(known * cells[0], known * cells[2] * sign, floor)
        return regression, claim_size, line_mean(equation, of_developments(sign), grid), of_developments(ratios)

    equations = map(of_equation, equations_for(triangles.periods, reported, constants))
    regression, claim_size, mean, ratios = jax.tree.map(lambda *each: np.stack(each, axis=-1), *equations)
    latest = latest_developments(triangles)
    now = (amounts[:, np.arange(len(latest)), latest] for amounts in (past.stock, past.recent))
    paid = triangles.latest / past.size[:, None]
    recoverable = np.where(paid.sum(axis=1, keepdims=True) >= 0, np.maximum(paid, 0), np.inf)
    level_sd = _level_sd(claim_size[:, PAID], past.paid[:, :, 1:], floor, constants.level_error)
    by_origin = map(of_origins, (*now, past.exposure, recoverable, past.cap))
    outlook = Outlook._make((*by_origin, floor, level_sd, spans(triangles)[:, 2] - 1.0))
    return Design(Triangle(regression, outlook, claim_size), Pool._make((mean, ratios, float(len(triangles)))), rows)


def latest_developments(triangles: Triangles) -> NDArray[np.intp]:
    """By origin, in a pool."""
    return np.maximum((triangles.periods.cell_ends <= triangles.valuation[0]).sum(axis=1) - 1, 0)


def _claim_size(response: Amounts, expected: Amounts, floor: Amounts) -> Amounts:
    """φ, by company. In a sum of claims, the variance over the mean is about the size of a large one."""
    squares, *sums = (cells.sum(axis=(1, 2)) for cells in ((response - expected) ** 2, abs(response), abs(expected)))
    return squares / (np.maximum(*sums) + floor) + TINY


def _level_sd(claim_size: Amounts, paid: Amounts, floor: Amounts, error: float) -> Amounts:
    """Payments come to so many claims of size φ. Where a cell holds several, the regression's noise has their risk."""
    count = (np.nansum(np.abs(paid), axis=(1, 2)) + floor) / claim_size
    lumpiness = np.minimum((~np.isnan(paid)).sum(axis=(1, 2)) / count, 1)
    return np.sqrt(np.log1p(np.minimum(error**2 * lumpiness / count, LARGEST_VARIANCE)))


def _pilot(
    past: History, response: Amounts, equation: Equation, reported: bool, years: float, constants: Constants
) -> tuple[Amounts, Amounts]:
    """Ratios by (development, predictor) that bring each predictor to the line's absolute response, and its sign."""

    def average(cells: Amounts) -> Amounts:
        return pattern(cells, past.exposure, past.influence, constants.pattern_decay**years)

    # A development with no data takes the states that the pattern's decay leads to, so that payments decay there.
    known = np.where(np.isnan(past.paid) & ~np.isnan(past.paid).all(axis=(0, 1)), np.nan, 1.0)
    # Where the line has run off, the ratios come to one a year. One a month would compound a path's noise without end.
    target = average(np.abs(response))[1:] + TINY * years
    stock, recent = (average(np.abs(state) * known)[:-1] + TINY for state in (past.stock, past.recent))
    if equation.mix[3]:
        stock = np.maximum(stock + average(past.change)[1:], TINY)
    of_stock = np.minimum(target / stock, 1.0 if reported else LARGEST_MULTIPLE)
    of_recent = np.minimum(target / recent, LARGEST_MULTIPLE)
    of_exposure = (target - equation.mix[0] * of_stock * stock - equation.mix[1] * of_recent * recent) / equation.mix[2]
    ratios = np.column_stack([of_stock, of_recent, of_exposure, of_stock * bool(equation.mix[3])])
    return ratios, average(response)[1:] / target
