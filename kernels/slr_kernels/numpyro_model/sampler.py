"""The sampler of a user's function: its Gibbs updates, and then HMC on every other site."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.mcmc.chunk import Values, Variables
from slr_kernels.mcmc.hmc import Hmc, unpacked
from slr_kernels.mcmc.sweep import Blocks, Draw, Draws, Sampler
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.blocks import FAULT, TwoLevelHmc, UserGibbs, UserTurn, by_level, of_first
from slr_kernels.numpyro_model.integers import Carry
from slr_kernels.numpyro_model.target import Member, NumPyroTarget, PoolStart, Scalar, names, scattered

FAULTS = "faults"
"""In a draw: since the warm-up, whether each Gibbs site has left its support, and last whether the density was zero."""
_START = "start/"


@dataclass(frozen=True)
class NumPyroSampler(Sampler[Member, PoolStart]):
    target: NumPyroTarget
    steps: int | None
    acceptance: float
    carries: tuple[Carry, ...] = ()

    @property
    def blocks(self) -> Blocks[Member, PoolStart]:
        target = self.target
        if not target.shared and not target.updates:
            return [Hmc(names(target.local), self.log_density, steps=self.steps, acceptance=self.acceptance)]
        updates = [UserGibbs(target, update) for update in target.updates]
        return [*updates, *self.carries, TwoLevelHmc(target, self.steps, self.acceptance)]

    def log_density(self, values: Values, member: Member) -> Scalar:
        return self.target.density(self.target.flat(values), member.arrays)

    def starting_values(self, turn: UserTurn) -> Variables:
        """The chains are scattered where the density allows it, so that R-hat can tell when they have not met."""
        target, shared = self.target, turn.chunk.data.shared

        def density(_: PRNGKeyArray, values: Values, member: Member) -> Scalar:
            return target.density(member.start._replace(shared=values[_START]), member.arrays, member.share)

        def of_lane(key: PRNGKeyArray, values: Values, member: Member) -> Values:
            start = member.start._replace(shared=values[_START])
            moved = scattered(key, start.local)
            sound = jnp.isfinite(target.density(start._replace(local=moved), member.arrays))
            faults = dict.fromkeys(self._faults, jnp.array(False))
            return unpacked(jnp.where(sound, moved, start.local), target.local) | start.gibbs | faults

        if target.shared:
            moved = turn.each_pool(scattered, shared)
            total = turn.chunk.tiling.total(turn.each_lane(density, LocalGlobal({}, {_START: moved})))
            shared = jnp.where(jnp.isfinite(total), moved, shared)
        local = turn.each_lane(of_lane, LocalGlobal({}, {_START: shared}))
        gibbs = {name: of_first(turn, local.pop(name)) for name in target.gibbs_sites if name in target.of_pool}
        return LocalGlobal(local, turn.each_pool(lambda _, flat: unpacked(flat, target.shared), shared) | gibbs)

    def draws(self, turn: UserTurn, variables: Variables) -> Draws:
        def draw(key: PRNGKeyArray, values: Values, member: Member) -> Draw:
            kept = self.target.draw(key, self.target.flat(values), member.arrays)
            if not self.target.updates:
                return kept
            faults: Array = jnp.stack([values[name] for name in self._faults])
            # The engine does not extend the run for a draw that is not a number.
            return kept | {FAULTS: faults, "monitored": jnp.where(faults.any(), jnp.nan, kept["monitored"])}

        return by_level(turn, turn.each_lane(draw, variables), self.target.of_pool)

    @property
    def _faults(self) -> list[str]:
        return [FAULT + name for name in (*self.target.gibbs_sites, "")]
