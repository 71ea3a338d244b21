"""The sampler under Meyers' own priors.

A sweep moves (a, γ) by HMC on their posterior with logelr, α and β integrated out under a flat prior, and draws those
afresh. Accepting the whole move by the ratio of their real, weak priors makes it exact.

In a very noisy triangle those priors are no longer weak, and nearly every move would be refused. So the normal scores
behind the effects are drawn about a centre, which the warm-up sets to their mode under the real priors.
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
_CLIMBS, _CLIMB = 30, 0.15


def log_density(position: Float[Array, " dev+1"], y: Array, data: Data) -> Float[Array, ""]:
    """The posterior of (a, γ) when the effects have a flat prior."""
    at = Parameters.at(position, data)
    return log_position_prior(position, at, data) + contrasts.log_marginal(y, data.reached, at.speed, at.variance)


def log_effect_prior(effects: Effects, data: Data) -> Float[Array, ""]:
    """Meyers gives every effect the same sd, and only logelr a mean."""
    logelr, alpha = levels(effects, data)
    squares = (logelr - MEYERS.logelr.mean) ** 2 + jnp.sum(alpha**2) + jnp.sum(effects.development**2)
    return -squares / (2 * MEYERS.logelr.sd**2)


def _effects(scores: Float[Array, " origin+dev"], at: Parameters, y: Array, data: Data) -> Effects:
    return contrasts.effects(Effects(*jnp.split(scores, [len(y)])), y, data.reached, at.speed, at.variance)


class State(NamedTuple):
    hmc: HmcState
    effects: Effects
    log_weight: Float[Array, ""]
    """Of the effects: their prior, times the standard normal density of their scores over that of the proposal."""
    centre: Float[Array, " origin+dev"]


@dataclass(frozen=True)
class CsrSampler:
    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    gaps: bool = False
    """Whether any triangle has a gap, which each sweep then fills from the model."""

    def init(self, key: PRNGKeyArray, data: Data) -> State:
        origins, developments = data.y.shape
        effects = Effects(jnp.zeros(origins), jnp.zeros(developments))
        # A weight of zero makes the first sweep accept.
        return State(
            HmcState.starting_at(initial_position(key, data), 0.5),
            effects,
            jnp.array(-jnp.inf),
            jnp.zeros(origins + developments),
        )

    def step(self, key: PRNGKeyArray, state: State, data: Data, phase: Phase) -> State:
        gap_key, move_key, effects_key, accept_key = jax.random.split(key, 4)
        y, hmc = data.y, state.hmc

        def target(position: Array) -> Array:
            return log_density(position, y, data)

        if self.gaps:
            at = Parameters.at(hmc.position, data)
            error = jnp.sqrt(at.variance)[None, :] * normal(gap_key, y.shape)
            y = jnp.where(data.gap & (state.log_weight > -jnp.inf), at.mean(state.effects) + error, y)
            hmc = hmc.evaluated(target)

        moved = transition(move_key, hmc, target, phase, LEAPFROG_STEPS)
        shocks = normal(effects_key, state.centre.shape)
        effects = _effects(state.centre + shocks, Parameters.at(moved.position, data), y, data)
        log_weight = log_effect_prior(effects, data) - jnp.sum(state.centre * shocks)
        new, old = (moved.point, effects, log_weight), (hmc.point, state.effects, state.log_weight)
        point, effects, log_weight = chosen(accepts(accept_key, log_weight - state.log_weight), new, old)
        return State(moved._replace(point=point), effects, log_weight, state.centre)

    def retune(self, state: State, data: Data) -> State:
        state, at = state._replace(hmc=state.hmc.retuned()), Parameters.at(state.hmc.position, data)
        if self.gaps:
            # Filling a gap changes the scores behind the same effects, and so would change their weight.
            return state
        slope = jax.grad(
            lambda scores: log_effect_prior(_effects(scores, at, data.y, data), data) - scores @ scores / 2
        )
        centre = jax.lax.fori_loop(0, _CLIMBS, lambda _, own: own + _CLIMB * slope(own), jnp.zeros_like(state.centre))
        sound = slope(centre) @ slope(centre) < slope(0 * centre) @ slope(0 * centre)
        return state._replace(centre=jnp.where(sound, centre, 0), log_weight=jnp.full_like(state.log_weight, -jnp.inf))

    def record(self, key: PRNGKeyArray, state: State, data: Data) -> Draw:
        at = Parameters.at(state.hmc.position, data)
        return prediction.recorded(key, at, state.effects, data, self.cells) | {DIVERGENCES: state.hmc.divergences}
