"""Meyers' changing settlement rate model.

    ln(C_ij / P_i) ~ N(logelr + α_i + β_j (1 − γ)^t_i, σ_j²)        α_1 = β_n = 0        σ_j² = a_j + ... + a_n

A sweep moves (a, γ) by HMC on their posterior with logelr, α and β integrated out under a flat prior, and draws those
afresh. Accepting the whole move by the ratio of their real, weak priors makes it exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.csr import contrasts, paths
from slr_kernels.csr.contrasts import Effects
from slr_kernels.mcmc.hmc import DIVERGENCES, HmcState, transition
from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.mcmc.metropolis import accepts, chosen
from slr_kernels.numerics.platform import product
from slr_kernels.numerics.special import log, log1p, softplus
from slr_kernels.numerics.variates import normal

LOGELR_MEAN, EFFECT_VARIANCE, GAMMA_SD, LEAST_STEP = -0.4, 10.0, 0.05, 1e-5
LEAPFROG_STEPS = 5


class Data(NamedTuple):
    y: Float[Array, "origin dev"]
    """ln(C / P), with a first guess in each gap."""
    reached: Float[Array, "origin dev"]
    """1 up to each origin's last known cumulative, and 0 after it and on a dormant origin."""
    gap: Bool[Array, "origin dev"]
    years: Float[Array, " origin"]
    """t_i, counted from the first origin that is not dormant."""
    premium: Float[Array, " origin"]
    paid: Float[Array, " origin"]
    """Each origin's last known cumulative, before any floor."""
    tilt: Float[Array, ""]
    """The uniform prior of the a is multiplied by σ_1^(−2 tilt)."""


class Parameters(NamedTuple):
    steps: Float[Array, " dev"]
    variance: Float[Array, " dev"]
    gamma: Float[Array, ""]
    speed: Float[Array, " origin"]

    @classmethod
    def at(cls, position: Float[Array, " dev+1"], data: Data) -> "Parameters":
        """A position holds the logit of each a_j within its range, then γ in prior sds."""
        # Where no origin has reached the last developments, σ stops falling at the last that one has reached.
        counted = jnp.append(data.reached.max(axis=0)[1:], 1)
        steps = counted * (LEAST_STEP + (1 - LEAST_STEP) * jax.nn.sigmoid(position[:-1]))
        variance = product(steps, jnp.asarray(np.tri(len(steps))))
        gamma = GAMMA_SD * position[-1]
        return cls(steps, variance, gamma, jnp.exp(data.years * log1p(-gamma)))

    def mean(self, effects: Effects) -> Float[Array, "origin dev"]:
        return effects.origin[:, None] + self.speed[:, None] * effects.development[None, :]


def log_density(position: Float[Array, " dev+1"], y: Array, data: Data) -> Float[Array, ""]:
    """The posterior of (a, γ) when the effects have a flat prior."""
    at = Parameters.at(position, data)
    logits = position[:-1]
    prior = jnp.sum(logits - 2 * softplus(logits)) - data.tilt * log(at.variance[0]) - position[-1] ** 2 / 2
    return prior + contrasts.log_marginal(y, data.reached, at.speed, at.variance)


def levels(effects: Effects, data: Data) -> tuple[Float[Array, ""], Float[Array, " origin"]]:
    """logelr and α."""
    active = data.reached[:, 0]
    logelr = jnp.sum(jnp.where(data.years == 0, effects.origin, 0))
    return logelr, active * (effects.origin - logelr)


def log_effect_prior(effects: Effects, data: Data) -> Float[Array, ""]:
    logelr, alpha = levels(effects, data)
    return -((logelr - LOGELR_MEAN) ** 2 + jnp.sum(alpha**2) + jnp.sum(effects.development**2)) / (2 * EFFECT_VARIANCE)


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
        position = jnp.append(jnp.full(developments, -5.0), 0) + normal(key, (developments + 1,))
        effects = Effects(jnp.zeros(origins), jnp.zeros(developments))
        # A prior density of zero makes the first sweep accept.
        return State(HmcState.starting_at(position, 0.5), effects, jnp.array(-jnp.inf))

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
        mean = at.mean(state.effects)
        residual = paths.bridge(normal(key, mean.shape), data.y - mean, contrasts.last(data.reached), at.steps)
        cumulative = jnp.where(data.reached > 0, data.paid[:, None], data.premium[:, None] * jnp.exp(mean + residual))
        increments = jnp.diff(cumulative, axis=1, prepend=0.0) * data.reached.max(axis=0)[None, :]
        logelr, alpha = levels(state.effects, data)
        sigma = jnp.sqrt(at.variance)
        return {
            "future": increments.ravel()[np.array(self.cells, int)],
            "monitored": jnp.stack([at.gamma, logelr, sigma[0], sigma[len(sigma) // 2], sigma[-1]]),
            "logelr": logelr,
            "alpha": alpha,
            "beta": state.effects.development,
            "gamma": at.gamma,
            "sigma": sigma,
            DIVERGENCES: state.hmc.divergences,
        }
