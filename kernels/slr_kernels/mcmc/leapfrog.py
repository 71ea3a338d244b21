"""BlackJAX's leapfrog integrator, for a whitened position with unit mass."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

if TYPE_CHECKING:
    from blackjax.mcmc.integrators import IntegratorState


def kinetic_energy(momentum: Array) -> Array:
    """Summed over the first axis; any others hold separate trajectories."""
    return 0.5 * jnp.sum(momentum**2, axis=0)


def integrate(
    log_density: Callable[[Array], Array], momentum: Array, value: Array, slope: Array, size: ArrayLike, steps: int
) -> "IntegratorState":
    """The `IntegratorState` after `steps` from the origin, where `log_density` has this value and slope."""
    # Importing BlackJAX makes arrays, which starts a back end. So it waits until now, and stays out of the trace.
    with jax.ensure_compile_time_eval():
        from blackjax.mcmc.integrators import IntegratorState, velocity_verlet

    step = velocity_verlet(log_density, lambda momentum: kinetic_energy(momentum).sum())
    first = IntegratorState(jnp.zeros_like(momentum), momentum, value, slope)
    return jax.lax.fori_loop(0, steps, lambda _, state: step(state, size), first)  # type: ignore[arg-type]
