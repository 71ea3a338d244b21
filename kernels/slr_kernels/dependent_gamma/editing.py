"""The model under `slr.edit`. An effect multiplies each increment.

The tuned blocks run on the cells divided by that factor, and the trajectory takes any new priors. One more block moves
the sites that the edit adds.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.backend.lanes_last import lanes_last
from slr_kernels.dependent_gamma.data import OFFSET, Hyperprior, Triangle
from slr_kernels.dependent_gamma.fast.added_sites import AddedSites, as_members, new_log_prior, offset_of
from slr_kernels.dependent_gamma.fast.hmc import ReparameterisedHmc
from slr_kernels.dependent_gamma.fast.surrogate import NewPriors
from slr_kernels.dependent_gamma.sampler import DependentGammaSampler
from slr_kernels.editing.additions import Additions
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.editing.sampler import near_zero, shared_near_zero
from slr_kernels.mcmc.chunk import Turn, Values, Variables
from slr_kernels.mcmc.sweep import Blocks, Draw, Draws
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.blocks import by_level
from slr_kernels.numpyro_model.layout import PARAMETER


@dataclass(frozen=True, kw_only=True)
class EditedSampler(DependentGammaSampler):
    additions: Additions

    @classmethod
    def of(cls, plain: DependentGammaSampler, additions: Additions) -> "EditedSampler":
        structure = replace(plain.structure, replaced=tuple(additions.replaced))
        return cls(structure, plain.future, plain.keeps_shapes, plain.steps, additions=additions)

    @property
    def blocks(self) -> Blocks[Triangle, Hyperprior]:
        adds_sites = bool(self.additions.local or self.additions.shared)
        return [*super().blocks, *[AddedSites(self.structure, self.additions)] * adds_sites]

    @property
    def trajectory(self) -> ReparameterisedHmc:
        return ReparameterisedHmc(self.structure, self.steps, self._new_priors if self.additions.replaced else None)

    def starting_values(self, turn: Turn[Triangle, Hyperprior]) -> Variables:
        additions, (local, shared), turn = self.additions, super().starting_values(turn), turn.aside()
        shared |= shared_near_zero(as_members(turn, additions), additions.prefixed.shared)

        def of_lane(key: PRNGKeyArray, values: Values, triangle: Triangle) -> Values:
            added = near_zero(key, additions.prefixed.local)
            effect = additions.at(values | added, triangle.as_member.arrays).increments
            return added | ({OFFSET: offset_of(effect, triangle, self.structure.grid)} if additions.has_effect else {})

        return LocalGlobal(local | turn.each_lane(of_lane, LocalGlobal({}, shared)), shared)

    def draws(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Draws:
        """The added sites are monitored too."""
        additions, data = self.additions, turn.chunk.data

        def of_lane(_: PRNGKeyArray, values: Values, triangle: Triangle) -> Draw:
            found = additions.at(values, triangle.as_member.arrays)
            kept = {PARAMETER + name: value for name, value in additions.kept(found).items()}
            monitored = jnp.concatenate([jnp.zeros(0), *(value.ravel() for value in kept.values())])
            return kept | {"monitored": monitored} | ({EFFECT: found.increments} if additions.has_effect else {})

        added, outlook = turn.each_lane(of_lane, variables), data.local.outlook
        if additions.has_effect:
            factor = jnp.exp(added[EFFECT][:, self.future.origin, self.future.development])
            data = data._replace(local=data.local._replace(outlook=outlook._replace(unit=outlook.unit * factor)))
        local, shared = super().draws(turn._replace(chunk=turn.chunk._replace(data=data)), variables)
        more, more_shared = by_level(as_members(turn, additions), added, additions.of_pool)
        monitored = jnp.concatenate([local["monitored"], more["monitored"]], axis=-1)
        return LocalGlobal(local | more | {"monitored": monitored}, shared | more_shared)

    def _new_priors(self, values: Values, triangle: Triangle) -> NewPriors:
        sites = {name: values[name] for shapes in self.additions.prefixed for name, _ in shapes}

        def of_lane(logs: Array, sites: Values, arrays: dict[str, Array]) -> Array:
            return new_log_prior(self.additions, self.additions.at(sites, arrays), logs, self.structure.grid)

        return lambda logs: lanes_last(jax.value_and_grad(of_lane), logs, sites, triangle.as_member.arrays)
