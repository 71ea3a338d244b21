"""One hierarchical regression over the cells of a pool of companies.

For company c, and a cell in development j and calendar period t,

    y = Σ_k θ_jk G_k + m (λ_t + a_cj + b_ct + o_ct) + σ_c g_j d ε + J

where G are the predictors, m = Σ_k w_k G_k is a pilot estimate, d = (Σ_k w_k |G_k| + floor)^¾, ε is `noise`, o is a
`one_off`, and J is zero or one of the large `claims`. θ and λ belong to the line and are jointly normal. A company's a
and b are stationary AR(1) series. The sds of λ, a and b are learned (`volatility`).

Payments and reported losses each have such an equation, and the two share no parameter. Every array here ends in the
axes (equation, lane), which the annotations write as `...`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.backend.packing import Packing
from slr_kernels.backend.platform import stored, summed

Cells = Float[Array, "cell ..."]
Amounts = TypeVar("Amounts", Array, np.ndarray)


@dataclass(frozen=True)
class Grid:
    """The cells after each origin's first. Origins are placed by their age, so pools of any valuation share a grid."""

    ahead: tuple[int, ...]
    """How many periods after the valuation each origin's second development ends."""
    developments: int
    """After the first."""

    @cached_property
    def periods_ahead(self) -> np.ndarray:
        """By (origin, development), and not positive in the past."""
        return np.add.outer(self.ahead, np.arange(self.developments))

    @cached_property
    def past(self) -> Packing:
        return Packing.of(self.periods_ahead <= 0)

    @cached_property
    def future(self) -> Packing:
        return Packing.of(self.periods_ahead > 0)

    @cached_property
    def diagonals(self) -> Packing:
        """The past cells again, with their calendar periods in the place of origins."""
        period = self.periods_ahead[self.past.origin, self.past.development] - min(self.ahead)
        return _grouped(period, 1 - min(self.ahead))

    @property
    def periods(self) -> int:
        return self.diagonals.origins

    def by_development_and_period(self, values: Cells) -> Float[Array, "dev period ..."]:
        """Sums over the past cells. Origins shorter than a period put several in one place."""
        return self._crossings.origin_sums(values).reshape(self.developments, self.periods, *values.shape[1:])

    @cached_property
    def _crossings(self) -> Packing:
        return _grouped(self.past.development * self.periods + self.diagonals.origin, self.developments * self.periods)


def _grouped(groups: np.ndarray, count: int) -> Packing:
    """Cells with their groups in the place of origins."""
    members: defaultdict[int, Iterator[int]] = defaultdict(itertools.count)
    cells = tuple((group, next(members[group])) for group in groups.tolist())
    return Packing(count, int(np.bincount(groups).max()), cells)


class Tridiagonal(NamedTuple):
    """The precision of an AR(1) series."""

    diagonal: Float[Array, "n ..."]
    below: Float[Array, "n ..."]
    """Entry i joins rows i − 1 and i, and the first is zero."""

    def times(self, series: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        zero = jnp.zeros_like(series[:1])
        earlier, later = jnp.concatenate([zero, series[:-1]]), jnp.concatenate([(self.below * series)[1:], zero])
        return self.diagonal * series + self.below * earlier + later

    def form(self, series: Float[Array, "n ..."]) -> Float[Array, "..."]:
        """seriesᵀ × precision × series."""
        return summed(series * self.times(series), 0)


class Prior(NamedTuple):
    """The same in every lane."""

    mix: Float[Array, "predictor ..."]
    """The pilot's weights w."""
    pattern: Tridiagonal
    """Of a."""
    drift: Tridiagonal
    """Of b over its sd."""
    calendar: Tridiagonal
    """Of λ."""
    drift_per_noise: Float[Array, "..."]
    drift_limit: Float[Array, "..."]
    volatility_sd: Float[Array, "3 ..."]
    """Of ln v, for a, b and λ."""
    concentration: Float[Array, "..."]
    """Of the noise's weights."""
    one_off_chance: Float[Array, "..."]
    claim_mix: Float[Array, "predictor ..."]
    """The weights of the volume that large claims arise from."""
    claim_shape: Float[Array, "..."]
    """Of their rates' gamma prior."""


class Regression(NamedTuple):
    response: Cells
    predictors: Float[Array, "predictor cell ..."]
    pilot: Cells
    inverse_spread: Cells
    """1/d, or zero where the cell is not observed."""
    blur: Cells
    """A variance to add to the cell's. A zero shows only that y was small beside the company's smallest payment."""


class Line(NamedTuple):
    """The parameters of a pool."""

    slopes: Float[Array, "dev predictor ..."]
    """θ."""
    calendar: Float[Array, "period ..."]
    """λ."""
    centre: Float[Array, "..."]
    """Of the companies' ln σ."""
    log_scale: Float[Array, "dev ..."]
    """ln g."""
    log_volatility: Float[Array, "..."]
    """ln v of λ."""


class Company(NamedTuple):
    pattern: Float[Array, "dev ..."]
    """a."""
    drift: Float[Array, "period ..."]
    """b."""
    log_scale: Float[Array, "..."]
    """ln σ."""
    log_volatility: Float[Array, "2 ..."]
    """ln v of a and of b."""
    weights: Float[Array, "component ..."]
    """Of the noise's components."""
    claim_rates: Float[Array, "class ..."]
    """ν."""
    one_off: Float[Array, "period ..."]
    """o."""


def weighted(weights: Iterable[Amounts], predictors: Iterable[Amounts]) -> Amounts:
    """Σ_k weights_k G_k, written out so that it fuses with its neighbours."""
    return reduce(add, (weight * predictor for weight, predictor in zip(weights, predictors, strict=True)))


def spread(size: Amounts) -> Amounts:
    """d = size^¾, which puts the variance midway between the over-dispersed Poisson's and the gamma's."""
    return (size * size**0.5) ** 0.5


def line_fit(line: Line, data: Regression, grid: Grid) -> Cells:
    """Σ_k θ_jk G_k + m λ_t."""
    slopes = map(grid.past.of_developments, line.slopes.swapaxes(0, 1))
    return stored(weighted(slopes, data.predictors) + data.pilot * grid.diagonals.of_origins(line.calendar))


def company_fit(company: Company, data: Regression, grid: Grid) -> Cells:
    """m (a_cj + b_ct + o_ct)."""
    by_period = grid.diagonals.of_origins(company.drift + company.one_off)
    return data.pilot * (grid.past.of_developments(company.pattern) + by_period)


def inverse_sd(line: Line, company: Company, data: Regression, grid: Grid) -> Cells:
    """1 / (σ_c g_j d), or zero where the cell is not observed."""
    return data.inverse_spread * grid.past.of_developments(jnp.exp(-line.log_scale - company.log_scale))


def drift_precision(log_scale: Float[Array, "..."], prior: Prior) -> Float[Array, "..."]:
    """1/sd² of b: a company's practice drifts in proportion to its noise, levelling off at a limit."""
    return jnp.exp(-2 * log_scale) / prior.drift_per_noise**2 + 1 / prior.drift_limit**2
