"""Moves of a row's hyperparameters that take its parameters along, in every triangle of the pool.

Where the data say little, as in a column of zeros, the parameters pin their prior's shape and rate and are pinned by
them in turn. These moves hold each parameter's standardised logarithm instead.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dependent_gamma import conditionals
from slr_kernels.dependent_gamma.gibbs import accepts, random_step
from slr_kernels.dependent_gamma.model import Lags, Parameters, Pool, Stacked, State, gamma_log_density, hyper_log_prior
from slr_kernels.numerics.platform import stored, summed
from slr_kernels.numerics.special import digamma, log


def update_rows(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    """α, then β, then each colour of γ. The rows that move together are conditionally independent."""
    developments, origins, _ = state.z.shape
    turns = jnp.concatenate([jnp.zeros(origins, int), jnp.ones(developments, int), 2 + lags.colours(developments)])

    def take_turn(turn: Array, state: State) -> State:
        def gain(new: Stacked) -> Stacked:
            families = [partial(_conditional_gain, family, state, pool, lags) for family in range(3)]
            return jax.lax.switch(jnp.minimum(turn, 2), families, new)

        return _move(jax.random.fold_in(key, turn), state, pool, turns == turn, gain)

    return jax.lax.fori_loop(0, lags.order + 3, take_turn, state)


def _conditional_gain(family: int, state: State, pool: Pool, lags: Lags, new: Stacked) -> Stacked:
    """How much one family's full conditionals rise at the new values, with zeros in the other families' rows."""
    of_family = [conditionals.alpha_conditional, conditionals.beta_conditional, conditionals.gamma_conditional][family]
    conditional, values = of_family(state, pool, lags), Parameters.of(new, len(state.z))
    gains = [jnp.zeros_like(own) for own in values]
    gains[family] = conditional(values[family]) - conditional(state.logs[family])
    return Parameters(*gains).stacked()


def _move(key: PRNGKeyArray, state: State, pool: Pool, moving: Array, gain: Callable[[Stacked], Stacked]) -> State:
    step_key, accept_key = jax.random.split(key)
    shape_step, mean_step = stored(random_step(step_key, state.hyper.shape, 0.02, 1.0))
    old_hyper = stored(log(state.hyper))
    new_hyper = stored(old_hyper + jnp.stack([shape_step, shape_step - mean_step]))
    (old_centre, old_spread), (new_centre, new_spread) = _log_moments(old_hyper), _log_moments(new_hyper)
    old, taken = state.logs.stacked(), pool.active & moving[:, None]
    new = stored(jnp.where(taken, new_centre + new_spread / old_spread * (old - old_centre), old))

    # The conditionals hold the old prior, so the new values are also moved from it to the new one.
    new_prior, old_prior = (
        gamma_log_density(new, *stored(jnp.exp(hyper))[:, :, None]) for hyper in (new_hyper, old_hyper)
    )
    gains = gain(new) + new_prior - old_prior + stored(log(new_spread / old_spread))
    hyper_gain = hyper_log_prior(new_hyper, pool) - hyper_log_prior(old_hyper, pool)
    accepted = moving & accepts(accept_key, summed(jnp.where(taken, gains, 0), 1) + hyper_gain)
    return state._replace(
        logs=Parameters.of(jnp.where(accepted[:, None], new, old), len(state.z)),
        hyper=jnp.where(accepted[None], jnp.exp(new_hyper), state.hyper),
    )


def _log_moments(log_hyper: Float[Array, "2 parameter"]) -> tuple[Array, Array]:
    """The mean and roughly the sd of the logarithm of a gamma variable, as columns."""
    shape = jnp.exp(log_hyper[0])
    return stored(((digamma(shape) - log_hyper[1])[:, None], (jnp.sqrt(shape + 1) / shape)[:, None]))
