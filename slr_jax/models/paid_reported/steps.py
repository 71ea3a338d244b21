"""The model's mean reserve with its terms switched off, and then on one by one.

Each step runs the recursion of `paths` at the posterior means, with each cell at its expectation. At first an origin's
exposure, recent payments and case reserve are only what its paid to date implies, by the company's usual ratios at
that age.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.engine.chains import Draws
from slr_jax.models.paid_reported.history import History
from slr_jax.results.forecast import Floats
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported import claims, noise
from slr_kernels.paid_reported.paths import PAID, REPORTED, Outlook, cell_terms
from slr_kernels.paid_reported.regression import Grid, weighted
from slr_kernels.paid_reported.sampler import Common

STEPS = ("pattern", "expected_losses", "recent_payments", "case_reserves", "case_adequacy", "drift", "large_claims")


class Means(NamedTuple):
    """Of the posterior. Those of companies end in (equation, company, 1), to meet arrays by (step, company, origin)."""

    slopes: Amounts
    """By (development, predictor, equation)."""
    pattern: Amounts
    calendar: Amounts
    """λ in the latest period."""
    drift: Amounts
    """b in it."""
    scale: Amounts
    """σ g, by development."""
    lean: Amounts
    """The mean of ε."""
    claim_rates: Amounts

    @classmethod
    def of(cls, draws: LocalGlobal[Draws, Draws]) -> "Means":
        def of_companies(values: Floats) -> Amounts:
            return values.mean(axis=(1, 2), dtype=float).T[..., None]

        line = {name: values.mean(axis=(0, 1), dtype=float) for name, values in draws.shared.items()}
        pattern, drift, lean, rates = (
            of_companies(draws.local[name]) for name in ("pattern", "drift", "lean", "rates")
        )
        scale = np.exp(line["log_scale"][..., None, None] + of_companies(draws.local["log_scale"]))
        calendar = line["calendar"][-1, :, None, None]
        return cls(line["slopes"], pattern, calendar, drift - calendar, scale, lean, rates)


def starting_states(past: History, latest: NDArray[np.intp], held: Amounts | None) -> Amounts:
    """S, U and E by (state, step, company, origin). `held` are any case reserves before they were restated."""
    origins, step = np.arange(len(latest)), np.arange(len(STEPS))[:, None, None]
    known, paid = ~np.isnan(past.paid), past.paid_to_date
    whole = (known * paid).sum(axis=1)
    share = paid[:, origins, latest] / np.where(whole != 0, whole, np.inf)[:, latest]

    def from_step(name: str, state: Amounts) -> Amounts:
        # An origin whose losses are yet to be recorded has only its expected ones.
        first = np.where(past.lateness > 0, STEPS.index("expected_losses"), STEPS.index(name))
        implied = share * (known * state).sum(axis=1)[:, latest]
        return np.where(step >= first, np.broadcast_to(state, known.shape)[:, origins, latest], implied)

    stock = from_step("pattern" if held is None else "case_reserves", past.stock)
    if held is not None:
        at = STEPS.index("case_reserves")
        stock[at] = np.where(np.isnan(held) | (past.lateness > 0), stock[at], held)
    exposure = from_step("expected_losses", past.exposure[..., None])
    return np.stack([stock, from_step("recent_payments", past.recent), exposure])


def reserves(
    states: Amounts, means: Means, outlook: Outlook, claim_size: Amounts, ratios: Amounts, common: Common, grid: Grid
) -> Amounts:
    """By (step, company, grid row), in each company's own unit."""
    (stock, recent, exposure), (prior, _, dynamics), total = states, common, np.zeros(states.shape[1:])
    step, floor = np.arange(len(STEPS))[:, None, None], np.asarray(outlook.floor)[:, None]
    is_drifting, is_noisy = step >= STEPS.index("drift"), step >= STEPS.index("large_claims")
    memory, calendar_persistence, drift_persistence, mixes, claim_mixes = map(
        np.asarray,
        (dynamics.memory, dynamics.calendar_persistence, dynamics.drift_persistence, prior.mix, prior.claim_mix),
    )
    for dev, ahead in enumerate(grid.periods_ahead.T.clip(0)):
        live = (ahead > 0) & (np.asarray(outlook.exposure) > 0) & (dev < np.asarray(outlook.developments)[:, None])
        by_period = means.calendar * calendar_persistence**ahead + means.drift * drift_persistence**ahead
        by_period = by_period.clip(*np.multiply.outer([-1, 1], np.asarray(dynamics.largest_drift)[..., None]))
        responses = [np.zeros_like(total)] * 2
        for equation in (REPORTED, PAID) if dynamics.has_cases else (PAID,):
            amounts, at = (stock, recent, exposure, responses[REPORTED]), np.s_[:, equation]
            predictors = [ratio * amount for ratio, amount in zip(ratios[dev][at], amounts, strict=True)]
            departure = means.pattern[dev, equation] + is_drifting * by_period[equation]
            mean, spread = cell_terms(predictors, means.slopes[dev][at], departure, mixes[at], floor)
            volume = weighted(claim_mixes[at], predictors)
            classes = claims.classes_of(volume, claim_size[:, equation, None], means.claim_rates[at])
            with_claim = noise.MEANS[noise.WITH_CLAIM]
            lean = with_claim + (means.lean[equation] - with_claim) / classes.total_odds
            responses[equation] = live * (
                mean + is_noisy * (means.scale[dev, equation] * spread * lean + classes.expected)
            )
        paid, change = responses
        stock = stock + (change - paid if dynamics.has_cases else paid)
        recent, total = np.where(live, memory * recent + paid, recent), total + paid
    return total
