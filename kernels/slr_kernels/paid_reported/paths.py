"""Running each origin forward, one development at a time.

An origin's state is its stock S (the case reserve, or paid to date where there is none) and its recent payments U.
With exposure E, the change in reported losses ΔR is regressed on (S, U, E), the payment X on (S, U, E, ΔR), and then

    S ← S + ΔR − X   (S ← S + X̃ from payments alone),      U ← memory × U + X̃

where X̃ is X within a cap, so that one huge payment does not foretell others. An amount is zero or at least the
company's smallest payment, and no recovery exceeds what its origin has paid. All that follows the valuation is
multiplied by one log-normal level of mean one, since a book of few claims shows only roughly how large they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import scanned, stored
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.paid_reported import claims, noise
from slr_kernels.paid_reported.regression import Amounts, Company, Grid, Line, Prior, drift_precision, spread, weighted

PAID, REPORTED = 0, 1
"""The equations' places. Payments alone have only the first."""
States = tuple[Array, Array, Array, Array]
"""Each origin's S and U, what it could recover, and its S as of a year after the valuation."""


class Outlook(NamedTuple):
    """Where a company's paths start."""

    stock: Float[Array, "origin lane"]
    recent: Float[Array, "origin lane"]
    exposure: Float[Array, "origin lane"]
    recoverable: Float[Array, "origin lane"]
    """Paid to date, or infinity in a book of recoveries."""
    cap: Float[Array, "origin lane"]
    floor: Float[Array, " lane"]
    """Half the company's smallest payment."""
    level_sd: Float[Array, " lane"]
    """Of the level's logarithm."""
    developments: Float[Array, " lane"]
    """The company's own, after the first."""


class Course(NamedTuple):
    """What a company's paths need besides its own and its line's parameters."""

    calendar: Float[Array, "ahead equation lane"]
    """λ in each future period."""
    ratios: Float[Array, "dev predictor equation lane"]
    """They turn (S, U, E, ΔR) into the predictors G."""
    claim_size: Float[Array, "equation lane"]


class Dynamics(NamedTuple):
    """What carries the paths on, over one period."""

    memory: Float[Array, ""]
    calendar_sd: Float[Array, "equation 1"]
    calendar_persistence: Float[Array, ""]
    drift_persistence: Float[Array, ""]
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


def cell_terms(
    predictors: Sequence[Amounts], slopes: Amounts, departure: Amounts, mix: Amounts, floor: Amounts
) -> tuple[Amounts, Amounts]:
    """Σ θ G + m × departure, and d."""
    size = weighted(mix, [abs(predictor) for predictor in predictors]) + floor
    return weighted(slopes, predictors) + weighted(mix, predictors) * departure, spread(size)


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

    Those are `next_year`'s, and the `closing` ones at the last development.
    """
    drift_key, noise_key = split(key)
    course = course._replace(calendar=departures_ahead(drift_key, course.calendar, company, prior, dynamics, grid))
    path = developed(noise_key, company, line, course, outlook, prior, dynamics, grid)
    case = {"next_year": path.next_year, "closing": path.closing} if len(company.log_scale) > 1 else {}
    return {"future": path.paid[grid.future.development, grid.future.origin], **case}


def departures_ahead(
    key: Key, calendar: Array, company: Company, prior: Prior, dynamics: Dynamics, grid: Grid
) -> Float[Array, "ahead ..."]:
    """λ + b in each period after the valuation, given λ. No one-off is foreseen."""
    sd = drift_precision(company.log_scale, prior) ** -0.5
    drift = calendar + continued(key, company.drift, sd, dynamics.drift_persistence, grid)
    return stored(drift.clip(-dynamics.largest_drift, dynamics.largest_drift))


def developed(
    key: Key,
    company: Company,
    line: Line,
    course: Course,
    outlook: Outlook,
    prior: Prior,
    dynamics: Dynamics,
    grid: Grid,
    past_periods: int = 0,
) -> Path:
    """Run the grid's future cells, whose first `past_periods` precede the valuation. `course.calendar` is λ + b + o."""
    (level_key, noise_key), by_period = split(key), course.calendar
    equations, ahead = len(company.log_scale), grid.periods_ahead.T
    level = stored(jnp.exp(outlook.level_sd * normal(level_key, outlook.level_sd.shape) - outlook.level_sd**2 / 2))
    variates, places = _variates(noise_key, company, line, grid), np.zeros(ahead.shape, np.int32)
    places[grid.future.development, grid.future.origin] = range(len(grid.future.cells))

    def develop(state: States, column: tuple[Array, ...]) -> tuple[States, tuple[Array, Array]]:
        (stock, recent, recoverable, next_year), (development, ahead, places, *rest) = state, column
        ratios, slopes, pattern = stored(rest)
        live = (ahead[:, None] > 0) & (outlook.exposure > 0) & (development < outlook.developments)
        departure, drawn = stored(
            (by_period.take(ahead - 1, 0, mode="clip") + pattern, variates.take(places, 0, mode="clip"))
        )
        usual, with_claim, of_class, of_amount, of_rounding = drawn.swapaxes(0, 1)

        def respond(equation: int, change: Array | float) -> Array:
            amounts, at = (stock, recent, outlook.exposure, change), np.s_[:, equation]
            predictors = [ratio * amount for ratio, amount in zip(ratios[at], amounts, strict=True)]
            mean, scale = cell_terms(predictors, slopes[at], departure[at], prior.mix[at], outlook.floor)
            volume = weighted(prior.claim_mix[at], predictors)
            classes = claims.classes_of(volume, course.claim_size[equation], company.claim_rates[at])
            has_claim, claim = claims.from_variates(of_class[at], of_amount[at], classes)
            amount = stored(mean + scale * jnp.where(has_claim, with_claim[at], usual[at]) + claim)
            return stored(_rounded(amount, 2 * outlook.floor, of_rounding[at]) * live)

        # Past a company's own last development, each origin stays as it was there.
        reached = ahead[:, None] - jnp.maximum(development + 1 - outlook.developments, 0)
        factor = jnp.where(reached > past_periods, level, 1)
        change = jnp.where(dynamics.has_cases, respond(REPORTED, 0.0), 0.0) if equations > 1 else 0.0
        # Bounded after the level, so that a full recovery is exact in float32 too.
        drawn_paid = stored(jnp.maximum(factor * respond(PAID, change), -recoverable))
        paid = drawn_paid / factor
        counted = paid.clip(-outlook.cap, outlook.cap)
        stock += jnp.where(dynamics.has_cases, change - paid, counted) if equations > 1 else counted
        recent = jnp.where(live, dynamics.memory * recent + counted, recent)
        next_year = jnp.where(ahead[:, None] <= dynamics.year, factor * stock, next_year)
        return (stock, recent, jnp.maximum(recoverable + drawn_paid, 0), next_year), (drawn_paid, factor * stock)

    positions = map(jnp.asarray, (np.arange(grid.developments), ahead, places))
    start = outlook.stock, outlook.recent, outlook.recoverable, outlook.stock
    (*_, next_year), (paid, stock) = scanned(develop, start, (*positions, course.ratios, line.slopes, company.pattern))
    return Path(paid, stock, next_year, stock[-1])


def _variates(key: Key, company: Company, line: Line, grid: Grid) -> Float[Array, "cell 5 equation lane"]:
    """σ g ε in a cell without a claim and in one with, and then variates for its class, its amount and the rounding."""
    (uniform_key, normal_key), cells, lanes = split(key), len(grid.future.cells), company.log_scale.shape
    uniforms, normals = stored(uniform(uniform_key, (3, cells, *lanes))), stored(normal(normal_key, (2, cells, *lanes)))
    scales = grid.future.of_developments(stored(jnp.exp(line.log_scale + company.log_scale)))
    errors = (scales * noise.from_variates(uniforms[0], normals[0], company.weights, held) for held in (False, True))
    return stored(jnp.stack([*errors, uniforms[1], normals[1], uniforms[2]], axis=1))


def _rounded(paid: Array, least: Array, uniforms: Array) -> Array:
    """A smaller amount than the `least` becomes that or nothing, with the chance that keeps its mean."""
    return jnp.where(jnp.abs(paid) < least, jnp.sign(paid) * least * (uniforms * least < jnp.abs(paid)), paid)
