"""The sampler under Meyers' own priors.

A sweep moves (a, γ) by HMC on their posterior with logelr, α and β integrated out under a flat prior, and draws those
afresh. Accepting the whole move by the ratio of their real, weak priors makes it exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.csr import contrasts, prediction
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.model import MEYERS, Data, Parameters, initial_position, levels, log_position_prior
from slr_kernels.mcmc.hmc import DIVERGENCES, HmcState, transition
from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.mcmc.metropolis import accepts, chosen
from slr_kernels.numerics.variates import normal

LEAPFROG_STEPS = 5


def log_density(position: Float[Array, " dev+1"], y: Array, data: Data) -> Float[Array, ""]:
    """The posterior of (a, γ) when the effects have a flat prior."""
    at = Parameters.at(position, data)
    return log_position_prior(position, at, data) + contrasts.log_marginal(y, data.reached, at.speed, at.variance)


def log_effect_prior(effects: Effects, data: Data) -> Float[Array, ""]:
    """Meyers gives every effect the same sd, and only logelr a mean."""
    logelr, alpha = levels(effects, data)
    squares = (logelr - MEYERS.logelr.mean) ** 2 + jnp.sum(alpha**2) + jnp.sum(effects.development**2)
    return -squares / (2 * MEYERS.logelr.sd**2)


class State(NamedTuple):
    hmc: HmcState
    effects: Effects
    log_prior: Float[Array, ""]
    """Of the effects."""


@dataclass(frozen=True)
class CsrSampler:
    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    gaps: bool = False
    """Whether any triangle has a gap, which each sweep then fills from the model."""

    def init(self, key: PRNGKeyArray, data: Data) -> State:
        origins, developments = data.y.shape
        effects = Effects(jnp.zeros(origins), jnp.zeros(developments))
        # A prior density of zero makes the first sweep accept.
        return State(HmcState.starting_at(initial_position(key, data), 0.5), effects, jnp.array(-jnp.inf))

    def step(self, key: PRNGKeyArray, state: State, data: Data, phase: Phase) -> State:
        gap_key, move_key, effects_key, accept_key = jax.random.split(key, 4)
        y, hmc = data.y, state.hmc

        def target(position: Array) -> Array:
            return log_density(position, y, data)

        if self.gaps:
            at = Parameters.at(hmc.position, data)
            error = jnp.sqrt(at.variance)[None, :] * normal(gap_key, y.shape)
            y = jnp.where(data.gap & (state.log_prior > -jnp.inf), at.mean(state.effects) + error, y)
            hmc = hmc.evaluated(target)

        moved = transition(move_key, hmc, target, phase, LEAPFROG_STEPS)
        at = Parameters.at(moved.position, data)
        noise = Effects(*jnp.split(normal(effects_key, (sum(y.shape),)), [len(y)]))
        effects = contrasts.effects(noise, y, data.reached, at.speed, at.variance)
        log_prior = log_effect_prior(effects, data)
        new, old = (moved.point, effects, log_prior), (hmc.point, state.effects, state.log_prior)
        point, effects, log_prior = chosen(accepts(accept_key, log_prior - state.log_prior), new, old)
        return State(moved._replace(point=point), effects, log_prior)

    def retune(self, state: State, data: Data) -> State:
        return state._replace(hmc=state.hmc.retuned())

    def record(self, key: PRNGKeyArray, state: State, data: Data) -> Draw:
        at = Parameters.at(state.hmc.position, data)
        return prediction.recorded(key, at, state.effects, data, self.cells) | {DIVERGENCES: state.hmc.divergences}
