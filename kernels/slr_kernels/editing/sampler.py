"""HMC on an edited model's coordinates and added sites, and then on those that its pool shares."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from slr_kernels.backend.variates import normal
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.editing.target import EditedTarget
from slr_kernels.mcmc.chunk import Values, Variables
from slr_kernels.mcmc.hmc import Hmc, unpacked
from slr_kernels.mcmc.sweep import Blocks, Draw, Draws, Sampler
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.blocks import FAULT, TwoLevelHmc, UserTurn, by_level
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.rewriting import with_fast_logs
from slr_kernels.numpyro_model.target import Member, PoolStart, Scalar, Shapes, names, size

ACCEPTANCE, FIRST_SCALE = 0.85, 0.3
START_JITTER = 0.02
"""An effect is a logarithm, and often a sum of many sites, so a chain that began further out would be lost."""


@dataclass(frozen=True, eq=False)
class EditedSampler(Sampler[Member, PoolStart]):
    target: EditedTarget
    future: tuple[int, ...]
    """The flat positions of the future cells."""
    steps: int

    @property
    def blocks(self) -> Blocks[Member, PoolStart]:
        if self.target.shared:
            return [TwoLevelHmc(self.target, self.steps, ACCEPTANCE, FIRST_SCALE)]
        return [
            Hmc(names(self.target.local), self.log_density, steps=self.steps, acceptance=ACCEPTANCE, scale=FIRST_SCALE)
        ]

    def log_density(self, values: Values, member: Member) -> Scalar:
        return with_fast_logs(lambda: self.target.density(self.target.flat(values), member.arrays))

    def starting_values(self, turn: UserTurn) -> Variables:
        target = self.target

        def of_lane(key: PRNGKeyArray, _: Values, member: Member) -> Values:
            return (
                target.form.initial(key, member.arrays.data) | near_zero(key, target.added) | {FAULT: jnp.array(False)}
            )

        return LocalGlobal(turn.each_lane(of_lane, LocalGlobal({}, {})), shared_near_zero(turn, target.shared))

    def draws(self, turn: UserTurn, variables: Variables) -> Draws:
        """The monitors are the added sites, the replaced parameters, and the model's scalars."""
        target, lines = self.target, self.target.lines

        def draw(key: PRNGKeyArray, values: Values, member: Member) -> Draw:
            flat = target.flat(values)
            found = target.evaluate(flat, member.arrays, key)[0]
            added = target.each_line(target.additions.kept, flat, member.arrays)
            reported = {name: found.values[name] for name in target.form.reported if name in found.values}
            watched = [value for name, value in reported.items() if name in target.replaced or value.shape == lines]
            monitored = jnp.concatenate([value.reshape(*lines, -1) for value in (*watched, *added.values())], axis=-1)
            return {
                "future": target.form.future(found, member.arrays.arguments).reshape(*lines, -1)[
                    ..., np.array(self.future, int)
                ],
                "monitored": jnp.where(jnp.isnan(monitored), 0, monitored),
                **reported,
                **{name: values[name] for name in target.form.kept_coordinates},
                **({EFFECT: found.values[EFFECT]} if target.additions.has_effect else {}),
                **{PARAMETER + name: value for name, value in added.items()},
            }

        return by_level(turn, turn.each_lane(draw, variables), target.additions.of_pool)


def near_zero(key: PRNGKeyArray, shapes: Shapes) -> Values:
    return unpacked(START_JITTER * normal(key, (size(shapes),)), shapes) if shapes else {}


def shared_near_zero(turn: UserTurn, shapes: Shapes) -> Values:
    return turn.each_pool(lambda key: near_zero(key, shapes))
