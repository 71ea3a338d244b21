"""From a pool's history to the arrays of its regressions."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray
from scipy.linalg import block_diag

from slr_jax.engine.lanes import stacked
from slr_jax.models.paid_reported.constants import Constants, Equation
from slr_jax.models.paid_reported.history import TINY, History, pattern
from slr_jax.triangles.container import Amounts, Triangles
from slr_kernels.paid_reported.paths import Outlook
from slr_kernels.paid_reported.regression import Prior, Regression, spread
from slr_kernels.paid_reported.sampler import Pool

Number = TypeVar("Number", bound=np.number)

PREDICTORS = ("stock", "recent", "exposure", "change")
LARGEST_MULTIPLE = 5.0
"""Of payments that a pilot may predict from. A larger one would magnify noise, so the exposure takes the rest."""


class Design(NamedTuple):
    pool: Pool
    observed: tuple[NDArray[np.intp], ...]
    """The origin and development of each of the regressions' cells."""
    future: tuple[NDArray[np.intp], ...]
    """The same for the simulated cells."""


class Extent(NamedTuple):
    """The lengths of a design's axes.

    A longer axis leaves the posterior as it is: its extra cells are not observed, and its extra developments and
    periods only prolong series whose priors are stationary.
    """

    companies: int
    origins: int
    developments: int
    """After the first."""
    periods: int
    cells: int
    future: int


def extent_of(triangles: Triangles, past: History, wanted: int, reported: bool) -> Extent:
    ahead, (origins, before) = _periods_ahead(triangles), _observed(past, reported)
    return Extent(
        companies=padded_size(len(triangles)),
        origins=len(ahead),
        developments=ahead.shape[1] - 1,
        periods=int(1 - ahead[origins, before + 1].min()),
        cells=len(origins),
        future=int(triangles.future[:wanted].any(axis=0).sum()),
    )


def design(
    triangles: Triangles, past: History, wanted: int, reported: bool, constants: Constants, extent: Extent
) -> Design:
    """The first `wanted` triangles share the pool's latest valuation, and are the ones to forecast."""
    periods, ahead, (origins, before) = triangles.periods, _periods_ahead(triangles), _observed(past, reported)
    years, known = periods.development_months / 12, ~np.isnan(past.change if reported else past.paid)
    period = ahead[origins, before + 1] + extent.periods - 1

    def of_cells(values: Amounts) -> Amounts:
        return _padded(values, extent.companies, extent.cells).T

    def of_origins(values: Amounts) -> Amounts:
        return _padded(values, extent.companies, extent.origins).T

    change = np.nan_to_num(past.change[:, origins, before + 1])
    amounts = np.stack(
        [past.stock[:, origins, before], past.recent[:, origins, before], past.exposure[:, origins], change]
    )
    # The smallest payment shows how lumpy a company's losses are, and no cell is taken to be quieter than that.
    floor = 0.5 * np.where(np.abs(past.paid) > 0, np.abs(past.paid), 1.0).min(axis=(1, 2))
    grain = np.sqrt(years * periods.origin_months / 12)
    equations = _equations(reported, grain, constants)

    regressions, all_ratios = [], []
    for equation in equations:
        response = past.paid if equation.name == "paid" else past.change
        ratios, sign = _pilot(past, response, equation, reported, years, constants)
        predictors = amounts * ratios[before].T[:, None, :]
        size = np.tensordot(equation.mix, np.abs(predictors), 1) + floor[:, None]
        regression: PyTree = (
            of_cells(np.nan_to_num(response[:, origins, before + 1])),
            np.stack(list(map(of_cells, predictors))),
            of_cells(np.tensordot(equation.mix, predictors, 1)),
            of_cells(known[:, origins, before + 1] / spread(size)),
            _padded(np.eye(extent.developments)[before], extent.cells),
            _padded(np.eye(extent.periods)[period], extent.cells),
            _padded(np.ones(len(triangles)), extent.companies),
            prior(equation, _padded(sign, extent.developments), extent.periods, years, constants),
        )
        regressions.append(Regression(*regression))
        all_ratios.append(_padded(ratios, extent.developments))

    latest, future = np.maximum((ahead <= 0).sum(axis=1) - 1, 0), np.nonzero(triangles.future[:wanted].any(axis=0))
    each_origin = np.arange(len(latest))
    outlook: dict[str, PyTree] = {
        "stock": of_origins(past.stock[:, each_origin, latest]),
        "recent": of_origins(past.recent[:, each_origin, latest]),
        "exposure": of_origins(past.exposure),
        "floor": _padded(floor, extent.companies),
        "ratios": np.stack(all_ratios),
        "ahead": _padded(ahead[:, 1:].T, extent.developments, extent.origins),
        "cells": _padded((future[1] - 1) * extent.origins + future[0], extent.future),
        "memory": constants.memory**years,
        "calendar_sd": np.array([equation.calendar_sd for equation in equations]),
        "calendar_persistence": constants.calendar_persistence**years,
        "drift_persistence": constants.drift_persistence**years,
    }
    return Design(Pool(stacked(regressions), Outlook(**outlook)), (origins, before + 1), future)


def prior(equation: Equation, sign: Amounts, periods: int, years: float, constants: Constants) -> Prior:
    """`sign` is the line's net amount over its absolute amount at each development; a period lasts `years`."""

    def correlation(persistence: float, count: int) -> Amounts:
        return persistence ** (years * np.abs(np.arange(count)[:, None] - np.arange(count)))

    mix, smooth = np.array(equation.mix), correlation(constants.slope_persistence, len(sign))
    level = constants.level_sd**2 * np.kron((smooth + np.eye(len(sign))) / 2, np.outer(mix, mix))
    slopes = level + constants.slope_sd**2 * np.kron(smooth, np.eye(len(mix)))
    calendar = equation.calendar_sd**2 * correlation(constants.calendar_persistence, periods)
    parts: PyTree = (
        mix,
        np.append(np.outer(sign, mix), np.zeros(periods)),
        np.linalg.inv(block_diag(slopes, calendar)),
        np.linalg.inv(equation.pattern_sd**2 * correlation(constants.pattern_persistence, len(sign))),
        np.linalg.inv(correlation(constants.drift_persistence, periods)),
        equation.drift_per_noise,
        equation.drift_limit,
    )
    return Prior(*parts)


def size_class(companies: int) -> int:
    """Pools of one class are padded to one size. There are few, since each is compiled anew."""
    return next((size for size in (1, 16, 64, 256) if companies <= size), 1 << (companies - 1).bit_length())


def padded_size(companies: int) -> int:
    return size_class(companies) if companies <= 64 else -(-companies // 16) * 16


def _equations(reported: bool, grain: float, constants: Constants) -> list[Equation]:
    """Finer cells are noisier by 1/grain, which must not pass for more drift.

    The pilot of a change in reported losses is itself mostly noise, so all its effects shrink with the grain.
    """
    paid, change = constants.paid if reported else constants.paid_alone, constants.reported
    lasting = {name: grain * getattr(change, name) for name in ("pattern_sd", "calendar_sd", "drift_limit")}
    equations = [paid, change._replace(**lasting)] if reported else [paid]
    return [equation._replace(drift_per_noise=grain * equation.drift_per_noise) for equation in equations]


def _pilot(
    past: History, response: Amounts, equation: Equation, reported: bool, years: float, constants: Constants
) -> tuple[Amounts, Amounts]:
    """Ratios by (development, predictor) that bring each predictor to the line's absolute response, and its sign."""

    def average(cells: Amounts) -> Amounts:
        return pattern(cells, past.exposure, past.influence, constants.pattern_decay**years)

    known = np.where(np.isnan(past.paid), np.nan, 1.0)
    target = average(np.abs(response))[1:] + TINY
    stock, recent = (average(np.abs(state) * known)[:-1] + TINY for state in (past.stock, past.recent))
    if equation.mix[3]:
        stock = np.maximum(stock + average(past.change)[1:], TINY)
    of_stock = np.minimum(target / stock, 1.0 if reported else LARGEST_MULTIPLE)
    of_recent = np.minimum(target / recent, LARGEST_MULTIPLE)
    of_exposure = (target - equation.mix[0] * of_stock * stock - equation.mix[1] * of_recent * recent) / equation.mix[2]
    ratios = np.column_stack([of_stock, of_recent, of_exposure, of_stock * bool(equation.mix[3])])
    return ratios, average(response)[1:] / target


def _periods_ahead(triangles: Triangles) -> NDArray[np.int64]:
    """By (origin, development): how many periods after the pool's valuation each cell ends."""
    return -((triangles.valuation[0] - triangles.periods.cell_ends) // triangles.periods.development_months)


def _observed(past: History, reported: bool) -> tuple[NDArray[np.intp], ...]:
    """The origin of each cell that any company has, and the development before it."""
    return np.nonzero(~np.isnan(past.change if reported else past.paid)[:, :, 1:].all(axis=0))


def _padded(values: NDArray[Number], *lengths: int) -> NDArray[Number]:
    """With zeros after the end of its first axes."""
    shape = (*lengths, *values.shape[len(lengths) :])
    return np.pad(values, [(0, wanted - own) for wanted, own in zip(shape, values.shape, strict=True)])
