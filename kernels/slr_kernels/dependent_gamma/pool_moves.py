"""Moves of a row's hyperparameters that take its parameters along, in every triangle of the pool.

Where the data say little, as in a column of zeros, the parameters pin their prior's shape and rate and are pinned by
them in turn. These moves hold each parameter's standardised logarithm instead. A row's proposal depends only on its own
hyperparameters, so all are made at once, and then α, β and each colour of γ are judged in turn.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.dependent_gamma.conditionals import Conditional
from slr_kernels.dependent_gamma.gibbs import random_step
from slr_kernels.dependent_gamma.model import Hyper, Hyperprior, hyper_log_prior
from slr_kernels.mcmc.adaptation import Adapting, StepSize
from slr_kernels.numerics.keys import Key
from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import digamma, lgamma, log

FIRST_SIZE, ACCEPTANCE = 0.2, 0.35
LENGTHS = 0.25, 2.0
"""The range of a step, in sizes."""
LOOSE_SHAPE = 4.0
"""A hyperprior of this shape or less is too wide to hold back a step."""


class Shift(NamedTuple):
    """What a proposal does to each parameter of a row: ln θ becomes `offset` + `stretch` ln θ.

    Its log prior changes by `of_log` ln θ − `of_value` θ + `constant` at the new value, Jacobian included.
    """

    offset: Array
    stretch: Array
    of_log: Array
    of_value: Array
    constant: Array

    def weighted(self, log_weight: Array) -> "Shift":
        """The shift of θ when this one is that of θ over its weight."""
        return self._replace(
            offset=self.offset + (1 - self.stretch) * log_weight,
            of_value=self.of_value * jnp.exp(-log_weight),
            constant=self.constant - self.of_log * log_weight,
        )

    def tried(self, logs: Array, moving: Array, conditional: Conditional) -> tuple[Array, Array]:
        """The new logarithms, and what each adds to the log ratio. The conditional holds the old prior."""
        new = stored(jnp.where(moving, self.offset + self.stretch * logs, logs))
        prior_gain = self.of_log * new - self.of_value * jnp.exp(new) + self.constant
        return new, jnp.where(moving, conditional(new) - conditional(logs) + prior_gain, 0)


class Proposal(NamedTuple):
    hyper: Hyper
    gain: Float[Array, "parameter slot"]
    """In the log of the hyperprior."""
    shift: Shift


def propose(key: Key, hyper: Hyper, hyperprior: Hyperprior, size: Float[Array, "parameter slot"]) -> Proposal:
    """Steps in ln a and in ln(a/b), of about the `size` that the warm-up has found for the row.

    A hyperprior that holds a firmly would refuse nearly every step of that size, and the mean would move with none.
    """
    shape_step, mean_step = size * random_step(key, hyper.shape, *LENGTHS)
    shape_step *= jnp.minimum(jnp.sqrt(LOOSE_SHAPE / hyperprior.of_shape[0]), 1)
    old = stored(log(hyper))
    logs = stored(jnp.stack([old, old + jnp.stack([shape_step, shape_step - mean_step])], axis=1))
    shape, rate = values = stored(jnp.exp(logs))
    # The mean and roughly the sd of the logarithm of a gamma variable, and its density's constant: old, then new.
    centre, spread = stored((digamma(shape) - logs[1], jnp.sqrt(shape + 1) / shape))
    constant, stretch = stored(shape * logs[1] - lgamma(shape)), spread[1] / spread[0]
    shift = Shift(
        offset=centre[1] - stretch * centre[0],
        stretch=stretch,
        of_log=shape[1] - shape[0],
        of_value=rate[1] - rate[0],
        constant=constant[1] - constant[0] + log(stretch),
    )
    gain = hyper_log_prior(logs[:, 1], hyperprior) - hyper_log_prior(old, hyperprior)
    return stored(Proposal(values[:, 1], gain, shift))


def learned(step: StepSize, accepted: Array, adapting: Adapting) -> StepSize:
    """A row that the data say nothing of accepts any step, so the size is capped."""
    step = step.learn(accepted.astype(float), ACCEPTANCE, adapting)
    return step._replace(log_size=jnp.minimum(step.log_size, 0))
