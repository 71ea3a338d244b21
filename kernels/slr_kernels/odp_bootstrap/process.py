"""Gamma process error for a whole table of cells and draws, which is most of a bootstrap's work.

Rejection in lock step redraws every element until the last is accepted, three or four times over. Here each draw works
down its own cells and repeats only the one that was rejected, which takes about 1.2 proposals an element. That
suits a CPU. A GPU would wait for the host at every step down, so it keeps to lock step.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.platform import on_cpu, stored
from slr_kernels.backend.special import log
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.chain_ladder import noise

ALWAYS_ACCEPTED = 1e10
"""From this shape a rejection is rarer than rounding error in the test for it."""


def gamma(key: PRNGKeyArray, mean: Float[Array, "cell draw"], dispersion: Array) -> Float[Array, "cell draw"]:
    """φ Gamma(|μ| / φ), with the sign of μ."""
    if on_cpu() and mean.size:
        return noise.in_units_of_dispersion(queued_gamma, key, mean, dispersion)
    return noise.gamma(key, mean, dispersion)


# Batched, the loop would copy its whole table at every step.
@jax.custom_batching.sequential_vmap
def queued_gamma(key: PRNGKeyArray, shapes: Float[Array, "cell draw"]) -> Float[Array, "cell draw"]:
    """Exact gamma variates with rate 1."""

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, place, values = state
        chosen = stored(shapes.ravel().at[place].get(mode="clip"))
        candidate = stored(_proposal(jax.random.fold_in(key, attempt), chosen))
        values = values.at[place].set(candidate, mode="drop", unique_indices=True)
        # Reading the table back keeps XLA from working the proposal out a second time.
        rejected = values.at[place].get(mode="clip") < 0
        return attempt + 1, jnp.where(rejected, place, place + shapes.shape[1]), values

    start = (jnp.uint32(0), jnp.arange(shapes.shape[1]), jnp.zeros(shapes.size))
    return lax.while_loop(lambda state: state[1].min() < shapes.size, advance, start)[2].reshape(shapes.shape)


def _proposal(key: PRNGKeyArray, a: Float[Array, " draw"]) -> Float[Array, " draw"]:
    """One try of Marsaglia and Tsang's method, or -1 where it is rejected.

    Below a = 1 it draws at a + 1 and shrinks by V^(1/a). Given acceptance, the test's uniform over the chance of
    acceptance is uniform again, and serves as V.
    """
    normal_key, accept_key = jax.random.split(key)
    d = jnp.where(a < 1, a + 1, a) - 1 / 3
    x, u = stored((normal(normal_key, a.shape), uniform(accept_key, a.shape)))
    t = stored(x * jnp.sqrt(1 / (9 * d)))
    log_chance = jnp.where(d > ALWAYS_ACCEPTED, 0.0, x * x / 2 + d * (3 * log(1 + t) - t * (3 + t * (3 + t))))
    log_v = log(u) - log_chance
    return jnp.where((t <= -1) | (log_v >= 0), -1.0, d * (1 + t) ** 3 * jnp.where(a < 1, jnp.exp(log_v / a), 1.0))
