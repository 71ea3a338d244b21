"""The Gibbs sampler of one pool. Its equations share no parameter, so one sweep is mapped over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics.variates import normal, uniform
from slr_kernels.paid_reported import noise
from slr_kernels.paid_reported.effects import shift_to_line, shift_within_companies, update_companies, update_line
from slr_kernels.paid_reported.paths import PAID, Outlook, simulate
from slr_kernels.paid_reported.regression import (
    Effects,
    Regression,
    Scales,
    company_fit,
    drift_sd,
    inverse_sd,
    line_fit,
)
from slr_kernels.paid_reported.scales import LINE_CENTRE, update_scales


class Pool(NamedTuple):
    regressions: Regression
    """With a leading axis of equations."""
    outlook: Outlook


class State(NamedTuple):
    effects: Effects
    scales: Scales


def initial(key: PRNGKeyArray, data: Regression) -> State:
    """The prior mean of the effects, and noise scales that differ from chain to chain."""
    developments, periods = len(data.prior.pattern_precision), len(data.prior.drift_precision)
    companies = len(data.present)
    effects = Effects(
        slopes=data.prior.line_mean[:-periods].reshape(developments, -1),
        calendar=jnp.zeros(periods),
        pattern=jnp.zeros((developments, companies)),
        drift=jnp.zeros((periods, companies)),
    )
    company = LINE_CENTRE + 2 * uniform(key, (companies,)) - 0.5
    return State(effects, Scales(company.mean(), company, jnp.zeros(developments)))


def sweep(key: PRNGKeyArray, state: State, data: Regression) -> State:
    """Draw each cell's noise component, and then the effects and the scales given those."""
    (effects, scales), (normal_key, uniform_key) = state, jax.random.split(key)
    (developments, companies), periods = effects.pattern.shape, len(effects.calendar)
    blocks = (
        effects.pattern.shape,
        effects.drift.shape,
        data.prior.line_mean.shape,
        (companies,),
        (developments + periods,),
    )
    of_pattern, of_drift, of_line, within, between = _several(normal, normal_key, *blocks)
    of_cells, *of_scales = _several(
        uniform, uniform_key, data.response.shape, (2, companies), (2, developments), (2,), (2,)
    )

    sharpness, wander = inverse_sd(scales, data), drift_sd(scales.company, data.prior)
    scale = noise.scale_given(of_cells, (data.response - _fit(effects, data)) * sharpness)
    target = data.response - jnp.where(sharpness > 0, noise.component_mean(scale) / sharpness, 0.0)
    precision = (sharpness / scale) ** 2

    effects = update_line(of_line, effects, target, precision, data)
    effects = update_companies((of_pattern, of_drift), effects, target, precision, wander, data)
    error = (data.response - _fit(effects, data)) * data.inverse_spread / scale
    effects = shift_within_companies(within, effects, wander, data)
    effects = shift_to_line(between, effects, wander, data)
    offset = noise.component_mean(scale) / scale
    return State(effects, update_scales(of_scales, scales, error, offset, effects.drift, data))


@dataclass(frozen=True)
class Gibbs:
    """Nothing is tuned, so warm-up only forgets the start."""

    def init(self, key: PRNGKeyArray, data: Pool) -> State:
        return jax.vmap(initial)(jax.random.split(key, len(data.regressions.response)), data.regressions)

    def step(self, key: PRNGKeyArray, state: State, data: Pool, phase: Phase) -> State:
        return jax.vmap(sweep)(jax.random.split(key, len(data.regressions.response)), state, data.regressions)

    def retune(self, state: State, data: Pool) -> State:
        return state

    def record(self, key: PRNGKeyArray, state: State, data: Pool) -> Draw:
        effects, scales = state
        payments = jax.tree.map(lambda both: both[PAID], (effects, data.regressions))
        return {
            "future": simulate(key, effects, scales, data.regressions.prior, data.outlook),
            "company_scale": scales.company.T,
            "drift": (effects.drift[:, -1] + effects.calendar[:, -1:]).T,
            "fitted": _fit(*payments),
            "development_scale": scales.development[PAID],
            "slopes": effects.slopes * data.outlook.ratios,
        }


def _fit(effects: Effects, data: Regression) -> Array:
    return line_fit(effects, data) + company_fit(effects, data)


def _several(variates: Callable[..., Array], key: PRNGKeyArray, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays cut from one call of the generator, since each call is compiled anew."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = jnp.split(variates(key, (int(ends[-1]),)), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
