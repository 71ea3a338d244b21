"""The priors of a grid's effects, from the model's constants."""

import jax
import numpy as np
from jaxtyping import PyTree
from scipy.linalg import block_diag

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.lanes import stacked
from slr_jax.models.paid_reported.constants import Constants, Equation
from slr_kernels.paid_reported.line import LinePrior
from slr_kernels.paid_reported.paths import PAID, Dynamics
from slr_kernels.paid_reported.regression import Grid, Prior, Tridiagonal
from slr_kernels.paid_reported.sampler import Common

CHANGE = 3
"""The place of the change in reported losses among the predictors. Payments alone give it no weight."""


def equations_for(periods: Periods, reported: bool, constants: Constants) -> list[Equation]:
    """Finer cells are noisier by 1/grain, which must not pass for more drift.

    The pilot of a change in reported losses is itself mostly noise, so all its effects shrink with the grain.
    """
    grain = np.sqrt(periods.development_months * periods.origin_months) / 12
    paid, change = constants.paid if reported else constants.paid_alone, constants.reported
    lasting = {name: grain * getattr(change, name) for name in ("pattern_sd", "calendar_sd", "drift_limit")}
    equations = [paid, change._replace(**lasting)] if reported else [paid]
    return [equation._replace(drift_per_noise=grain * equation.drift_per_noise) for equation in equations]


def line_mean(equation: Equation, sign: Amounts, grid: Grid) -> Amounts:
    """Of θ and λ. `sign` is the line's net amount over its absolute amount at each development."""
    return np.append(np.outer(sign, equation.mix), np.zeros(grid.periods))


def common_priors(equations: list[Equation], grid: Grid, years: float, constants: Constants) -> Common:
    """What all pools share, where a period lasts `years`."""
    companies, lines = zip(*(_priors(equation, grid, years, constants) for equation in equations), strict=True)
    dynamics = (
        constants.memory**years,
        [[equation.calendar_sd] for equation in equations],
        constants.calendar_persistence**years,
        constants.drift_persistence**years,
        1 / years,
        [[constants.largest_drift * np.hypot(equation.calendar_sd, equation.drift_limit)] for equation in equations],
        bool(equations[PAID].mix[CHANGE]),
    )
    company = jax.tree.map(lambda *each: np.stack(each, axis=-1)[..., None], *companies)
    return Common(company, stacked(lines), Dynamics._make(map(np.array, dynamics)))


def _priors(equation: Equation, grid: Grid, years: float, constants: Constants) -> tuple[Prior, LinePrior]:
    def correlation(persistence: float, count: int) -> Amounts:
        return _correlation(persistence**years, count)

    mix, smooth = np.array(equation.mix), correlation(constants.slope_persistence, grid.developments)
    level = constants.level_sd**2 * np.kron((smooth + np.eye(grid.developments)) / 2, np.outer(mix, mix))
    slopes = level + constants.slope_sd**2 * np.kron(smooth, np.eye(len(mix)))
    calendar = equation.calendar_sd**2 * correlation(constants.calendar_persistence, grid.periods)
    precision = np.linalg.inv(block_diag(slopes, calendar))
    pattern = np.linalg.inv(equation.pattern_sd**2 * correlation(constants.pattern_persistence, grid.developments))
    drift = np.linalg.inv(correlation(constants.drift_persistence, grid.periods))
    precisions = pattern, drift, np.linalg.inv(calendar)
    series = (
        Tridiagonal._make((np.diag(precision), np.append(0.0, np.diag(precision, -1)))) for precision in precisions
    )
    directions = block_diag(np.kron(np.eye(grid.developments), mix[:, None]), np.eye(grid.periods))
    line: PyTree = (
        mix,
        precision,
        directions,
        directions.T @ precision,
        directions.T @ precision @ directions,
        block_diag(pattern, drift),
    )
    scales = equation.drift_per_noise, equation.drift_limit, np.array(constants.volatility_sd), constants.concentration
    rare = equation.one_off_chance * years, np.array(equation.claim_mix), constants.claim_shape
    return Prior._make((mix, *series, *scales, *rare)), LinePrior(*line)


def _correlation(persistence: float, count: int) -> Amounts:
    return persistence ** np.abs(np.arange(count)[:, None] - np.arange(count))
