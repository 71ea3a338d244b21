"""Running each origin forward from its latest state, one development at a time.

An origin's state is its stock S (the case reserve, or paid to date where there is none) and its recent payments U.
With exposure E, the change in reported losses ΔR is regressed on (S, U, E), the payment X on (S, U, E, ΔR), and then

    S ← S + ΔR − X   (S ← S + X from payments alone),      U ← memory × U + X
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import scanned, stored
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.balance import EXPOSURE, Load
from slr_kernels.paid_reported.regression import Company, Grid, Line, Prior, drift_precision, spread, weighted

PAID, REPORTED = 0, 1
"""The equations' places. Payments alone have only the first."""
States = tuple[Array, Array, Array]
"""Each origin's S and U, and its S as of a year after the valuation."""


class Outlook(NamedTuple):
    """Where a company's paths start."""

    stock: Float[Array, "origin lane"]
    recent: Float[Array, "origin lane"]
    exposure: Float[Array, "origin lane"]
    floor: Float[Array, " lane"]
    developments: Float[Array, " lane"]
    """The company's own, after the first."""


class Course(NamedTuple):
    """What a company's paths need besides the parameters."""

    calendar: Float[Array, "ahead equation lane"]
    """λ in each future period."""
    ratios: Float[Array, "dev predictor equation lane"]
    """They turn (S, U, E, ΔR) into the predictors G."""
    load: Load


class Dynamics(NamedTuple):
    """What carries the paths on, over one period."""

    memory: Float[Array, ""]
    calendar_sd: Float[Array, "equation 1"]
    calendar_persistence: Float[Array, ""]
    drift_persistence: Float[Array, ""]
    smoother: Float[Array, "dev dev"]
    """K of `balance`."""
    year: Float[Array, ""]
    """In periods."""
    largest_drift: Float[Array, "equation 1"]
    """Bound on λ + b in a forecast. A huge claim can pass for a calendar effect, which would compound along a path."""
    has_cases: Bool[Array, ""] | bool = True
    """False if the second equation is idle: payments alone may carry one, to share the program of those with two."""


class Path(NamedTuple):
    paid: Float[Array, "dev origin lane"]
    stock: Float[Array, "dev origin lane"]
    next_year: Float[Array, "origin lane"]
    closing: Float[Array, "origin lane"]


def continued(key: Key, series: Array, sd: Array, persistence: Array, grid: Grid) -> Float[Array, "ahead ..."]:
    """A stationary AR(1) series in each period after the valuation."""
    shocks = stored(normal(key, (int(grid.periods_ahead.max()), *series.shape[1:])))
    innovations = stored(sd * jnp.sqrt(1 - persistence**2)) * shocks
    return scanned(lambda last, new: (persistence * last + new,) * 2, series[-1], innovations)[1]


def simulate(
    key: Key,
    company: Company,
    line: Line,
    course: Course,
    outlook: Outlook,
    prior: Prior,
    dynamics: Dynamics,
    grid: Grid,
) -> dict[str, Array]:
    """One path of each company's `future` payments by cell, and of any case reserves by origin.

    Those are `next_year`'s, and the `closing` ones at the last development. The noise is centred, as the load holds
    its mean.
    """
    drift_key, *noise_keys = split(key, 3)
    drift = course.calendar + drift_ahead(drift_key, company, prior, dynamics, grid)
    course = course._replace(calendar=stored(drift.clip(-dynamics.largest_drift, dynamics.largest_drift)))
    lean = stored(noise.mean(company.weights))
    path = developed(noise_keys, lean, company, line, course, outlook, prior, dynamics, grid)
    case = {"next_year": path.next_year, "closing": path.closing} if len(company.log_scale) > 1 else {}
    return {"future": path.paid[grid.future.development, grid.future.origin], **case}


def drift_ahead(key: Key, company: Company, prior: Prior, dynamics: Dynamics, grid: Grid) -> Float[Array, "ahead ..."]:
    """b in each period after the valuation."""
    sd = drift_precision(company.log_scale, prior) ** -0.5
    return continued(key, company.drift, sd, dynamics.drift_persistence, grid)


def developed(
    keys: list[Key],
    lean: Array | float,
    company: Company,
    line: Line,
    course: Course,
    outlook: Outlook,
    prior: Prior,
    dynamics: Dynamics,
    grid: Grid,
) -> Path:
    """Run the grid's future cells, with `lean` taken off their noise. Here `course.calendar` is λ + b."""
    (uniform_key, normal_key), by_period = keys, course.calendar
    cells, equations, ahead = grid.future, len(company.log_scale), grid.periods_ahead.T
    shape = (len(cells.cells), *company.log_scale.shape)
    errors = noise.from_variates(
        stored(uniform(uniform_key, shape)), stored(normal(normal_key, shape)), company.weights
    )
    errors = stored((stored(errors) - lean) * cells.of_developments(jnp.exp(line.log_scale + company.log_scale)))
    places = np.zeros(ahead.shape, np.int32)
    places[cells.development, cells.origin] = range(len(cells.cells))

    def develop(state: States, column: tuple[Array, ...]) -> tuple[States, tuple[Array, Array]]:
        (stock, recent, next_year), (development, ahead, places, *rest) = state, column
        ratios, slopes, pattern = stored(rest)
        live = (ahead[:, None] > 0) & (outlook.exposure > 0) & (development < outlook.developments)
        departure, error = stored(
            (by_period.take(ahead - 1, 0, mode="clip") + pattern, errors.take(places, 0, mode="clip"))
        )

        def respond(equation: int, change: Array | float) -> Array:
            amounts, mix = (stock, recent, outlook.exposure, change), prior.mix[:, equation]
            predictors = [ratio * amount for ratio, amount in zip(ratios[:, equation], amounts, strict=True)]
            mean = weighted(slopes[:, equation], predictors) + weighted(mix, predictors) * departure[:, equation]
            size = weighted(mix, [jnp.abs(predictor) for predictor in predictors]) + outlook.floor
            return stored(stored(mean + spread(size) * error[:, equation]) * live)

        change = jnp.where(dynamics.has_cases, respond(REPORTED, 0.0), 0.0) if equations > 1 else 0.0
        paid = respond(PAID, change)
        stock += jnp.where(dynamics.has_cases, change - paid, paid) if equations > 1 else paid
        recent = jnp.where(live, dynamics.memory * recent + paid, recent)
        return (stock, recent, jnp.where(ahead[:, None] <= dynamics.year, stock, next_year)), (paid, stock)

    positions = map(jnp.asarray, (np.arange(grid.developments), ahead, places))
    slopes = line.slopes.at[:, EXPOSURE].add(course.load.of_exposure)
    columns = *positions, course.ratios, slopes, company.pattern + course.load.of_pilot
    (closing, _, next_year), (paid, stock) = scanned(develop, (outlook.stock, outlook.recent, outlook.stock), columns)
    return Path(paid, stock, next_year, closing)
