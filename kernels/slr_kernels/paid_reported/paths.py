"""Running each origin forward from its latest state, one development at a time.

An origin's state is its stock S (the case reserve, or paid to date where there is none) and its recent payments U.
With exposure E, the change in reported losses ΔR is regressed on (S, U, E), the payment X on (S, U, E, ΔR), and then

    S ← S + ΔR − X   (S ← S + X from payments alone),      U ← memory × U + X
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from slr_kernels.numerics.platform import scanned
from slr_kernels.numerics.variates import normal, uniform
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.regression import Effects, Prior, Scales, drift_sd, spread, weighted

PAID, REPORTED = 0, 1
"""The equations' places. Payments alone have only the first."""


class Outlook(NamedTuple):
    """Where the paths start, and what carries them on."""

    stock: Float[Array, "origin company"]
    recent: Float[Array, "origin company"]
    exposure: Float[Array, "origin company"]
    floor: Float[Array, " company"]
    ratios: Float[Array, "equation dev predictor"]
    """What turns (S, U, E, ΔR) into the predictors G."""
    ahead: Int[Array, "dev origin"]
    """How many periods after the valuation each cell ends; not positive in the past."""
    cells: Int[Array, " cell"]
    """The future cells, as positions in a flat (dev, origin) grid."""
    memory: Float[Array, ""]
    calendar_sd: Float[Array, " equation"]
    calendar_persistence: Float[Array, ""]
    drift_persistence: Float[Array, ""]


def simulate(
    key: PRNGKeyArray, effects: Effects, scales: Scales, prior: Prior, outlook: Outlook
) -> Float[Array, "company cell"]:
    """One joint path of future payments. The parameters have a leading axis of equations."""
    (equations, developments), (origins, companies) = scales.development.shape, outlook.stock.shape
    period_key, uniform_key, normal_key = jax.random.split(key, 3)
    by_period = _future_periods(period_key, effects, scales, prior, outlook)[outlook.ahead - 1]
    departures = by_period.swapaxes(1, 2) + effects.pattern[:, :, None].swapaxes(0, 1)
    sd = jnp.exp(scales.development.T[:, :, None, None] + scales.company[:, None])
    errors = sd * noise.from_variates(uniform(uniform_key, departures.shape), normal(normal_key, departures.shape))

    def develop(state: tuple[Array, Array], column: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (stock, recent), (ahead, ratios, slopes, departure, error) = state, column
        live = (ahead[:, None] > 0) & (outlook.exposure > 0)

        def respond(equation: int, change: Array | float) -> Array:
            amounts, mix = (stock, recent, outlook.exposure, change), prior.mix[equation]
            predictors = [ratio * amount for ratio, amount in zip(ratios[equation], amounts, strict=True)]
            mean = weighted(slopes[equation], predictors) + weighted(mix, predictors) * departure[equation]
            size = weighted(mix, [jnp.abs(predictor) for predictor in predictors]) + outlook.floor
            return jnp.where(live, mean + spread(size) * error[equation], 0.0)

        change = respond(REPORTED, 0.0) if equations > 1 else 0.0
        paid = respond(PAID, change)
        stock += change - paid if equations > 1 else paid
        return (stock, jnp.where(live, outlook.memory * recent + paid, recent)), paid

    columns = outlook.ahead, outlook.ratios.swapaxes(0, 1), effects.slopes.swapaxes(0, 1), departures, errors
    paid = scanned(develop, (outlook.stock, outlook.recent), columns)[1]
    return paid.reshape(developments * origins, companies)[outlook.cells].T


def _future_periods(
    key: PRNGKeyArray, effects: Effects, scales: Scales, prior: Prior, outlook: Outlook
) -> Float[Array, "ahead equation company"]:
    """λ_t + b_ct after the valuation. The line's λ is one more AR(1) series beside the companies' b."""
    companies, developments = len(outlook.floor), len(outlook.ahead)
    latest = jnp.column_stack([effects.calendar[:, -1], effects.drift[:, -1]])
    sd = jnp.column_stack([outlook.calendar_sd, jax.vmap(drift_sd)(scales.company, prior)])
    persistence = jnp.append(outlook.calendar_persistence, jnp.full(companies, outlook.drift_persistence))
    innovations = sd * jnp.sqrt(1 - persistence**2) * normal(key, (developments, *latest.shape))
    series = scanned(lambda last, new: (persistence * last + new,) * 2, latest, innovations)[1]
    return series[..., :1] + series[..., 1:]
