"""The samplers. Each moves a and γ by HMC, with logelr, α and β integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.variates import normal
from slr_kernels.csr import contrasts, fast, prediction
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.data import Data, Priors
from slr_kernels.csr.fast import SITES, Parameters
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.blocks import Gibbs, HmcInfo, LocalBlock
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import Hmc, HmcTuning, flattened, transition, unflattened
from slr_kernels.mcmc.metropolis import accepts, chosen
from slr_kernels.mcmc.sweep import Blocks, ChainSampler, Draw

LEAPFROG_STEPS = 5
_CLIMBS, _CLIMB = 30, 0.15


@dataclass(frozen=True)
class CsrSampler(ChainSampler[Data, None]):
    """Under Meyers' own, weak priors."""

    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    gaps: bool = False
    """Whether any triangle has a gap, which each sweep then fills from the model."""

    @property
    def blocks(self) -> Blocks[Data, None]:
        return [CollapsedHmc(self.gaps), *[Gibbs(("y",), filled_gaps)] * self.gaps]

    def initial(self, key: PRNGKeyArray, data: Data) -> Values:
        effects = Effects(*map(jnp.zeros, data.y.shape))
        return fast.initial(key, data) | effects._asdict() | ({"y": data.y} if self.gaps else {})

    def draw(self, key: PRNGKeyArray, values: Values, data: Data) -> Draw:
        return _draw(key, Parameters.at(values, data), _effects_in(values), data, self.cells)


@dataclass(frozen=True)
class ConjugateSampler(ChainSampler[Data, None]):
    """Under any other priors, which might refuse nearly all effects that were proposed under a flat one."""

    cells: tuple[int, ...]
    priors: Priors

    @property
    def blocks(self) -> Blocks[Data, None]:
        return [Hmc(SITES, partial(fast.log_density, self.priors), steps=LEAPFROG_STEPS)]

    def initial(self, key: PRNGKeyArray, data: Data) -> Values:
        return fast.initial(key, data)

    def draw(self, key: PRNGKeyArray, values: Values, data: Data) -> Draw:
        (effects_key, path_key), at = jax.random.split(key), Parameters.at(values, data, self.priors)
        scores = Effects(*jnp.split(normal(effects_key, (sum(data.y.shape),)), [len(data.y)]))
        effects = fast.effects_at(scores, fast.table(at, data, self.priors), data, self.priors)
        return _draw(path_key, at, effects, data, self.cells)


def filled_gaps(key: Key, values: Values, data: Data) -> Values:
    """y_ij ~ N(r_i + s_i β_j, σ_j²) in each gap."""
    at = Parameters.at(values, data)
    drawn = at.mean(_effects_in(values)) + jnp.sqrt(at.variance)[None, :] * normal(key, data.y.shape)
    return {"y": jnp.where(data.gap, drawn, data.y)}


class Collapsed(NamedTuple):
    hmc: HmcTuning
    log_weight: Float[Array, ""]
    """Of the effects: their prior, times the standard normal density of their scores over that of the proposal."""
    centre: Float[Array, " origin+dev"]


@dataclass(frozen=True)
class CollapsedHmc(LocalBlock[Data, Collapsed]):
    """A trajectory of a and γ with the effects integrated out under a flat prior, and then the effects afresh.

    Accepting the whole move by the ratio of their real priors makes it exact. In a very noisy triangle those priors are
    no longer weak, and nearly every move would be refused. So the normal scores behind the effects are drawn about a
    centre, which the warm-up sets to their mode under the real priors.
    """

    gaps: bool
    sites = (*SITES, *Effects._fields)

    def start(self, key: Key, values: Values, data: Data) -> Collapsed:
        # A weight of zero makes the first sweep accept.
        hmc = HmcTuning.starting_at(flattened(values, SITES), 0.5)
        return Collapsed(hmc, jnp.array(-jnp.inf), jnp.zeros(sum(data.y.shape)))

    def update(
        self, key: Key, values: Values, data: Data, tuning: Collapsed, adapting: Adapting
    ) -> tuple[Values, Collapsed]:
        (move_key, effects_key, accept_key), (hmc, log_weight, centre) = split(key, 3), tuning
        y, position = values.get("y", data.y), flattened(values, SITES)

        def log_density(position: Array) -> Array:
            return fast.log_density_if_flat(unflattened(position, values, SITES), y, data)

        hmc = hmc.at(*jax.value_and_grad(log_density)(position)) if self.gaps else hmc
        position, moved = transition(move_key, position, hmc, log_density, adapting, LEAPFROG_STEPS)
        proposal, shocks = unflattened(position, values, SITES), normal(effects_key, centre.shape)
        effects = _flat_effects(centre + shocks, Parameters.at(proposal, data), y, data)
        new_weight = fast.log_effect_prior(effects, data) - jnp.sum(centre * shocks)
        new, old = (
            (proposal | effects._asdict(), moved.point, new_weight),
            ({name: values[name] for name in self.sites}, hmc.point, log_weight),
        )
        kept, point, log_weight = chosen(accepts(accept_key, new_weight - log_weight), new, old)
        return kept, Collapsed(moved._replace(point=point), log_weight, centre)

    def retune(self, values: Values, data: Data, tuning: Collapsed) -> Collapsed:
        hmc, at = tuning.hmc.retuned(), Parameters.at(values, data)
        if self.gaps:
            # Filling a gap changes the scores behind the same effects, and so would change their weight.
            return tuning._replace(hmc=hmc)
        slope = jax.grad(
            lambda scores: fast.log_effect_prior(_flat_effects(scores, at, data.y, data), data) - scores @ scores / 2
        )
        zeros = jnp.zeros_like(tuning.centre)
        centre = jax.lax.fori_loop(0, _CLIMBS, lambda _, scores: scores + _CLIMB * slope(scores), zeros)
        sound = slope(centre) @ slope(centre) < slope(zeros) @ slope(zeros)
        return Collapsed(hmc, jnp.full_like(tuning.log_weight, -jnp.inf), jnp.where(sound, centre, 0))

    def info(self, tuning: Collapsed) -> Sequence[HmcInfo]:
        return [tuning.hmc.info]


def _effects_in(values: Values) -> Effects:
    return Effects(*(values[name] for name in Effects._fields))


def _flat_effects(scores: Float[Array, " origin+dev"], at: Parameters, y: Array, data: Data) -> Effects:
    return contrasts.effects(Effects(*jnp.split(scores, [len(y)])), y, data.reached, at.speed, at.variance)


def _draw(key: PRNGKeyArray, at: Parameters, effects: Effects, data: Data, cells: tuple[int, ...]) -> Draw:
    (logelr, alpha), sigma = fast.levels(effects, data), jnp.sqrt(at.variance)
    future = prediction.future_cumulatives(key, data.y, at.mean(effects), at.steps, data.reached, data.premium)
    return {
        "future": prediction.increments(future, data.reached, data.paid).ravel()[np.array(cells, int)],
        "monitored": jnp.stack([at.gamma, logelr, sigma[0], sigma[len(sigma) // 2], sigma[-1]]),
        **{"logelr": logelr, "alpha": alpha, "beta": effects.development, "gamma": at.gamma, "sigma": sigma},
    }
