"""BlackJAX's Hamiltonian Monte Carlo with a fixed number of steps, so that the chains of a batch run in lock step.

A chain moves in whitened coordinates u, where the mass is 1 and no sweep factorises a matrix: position = centre + W u.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from slr_kernels.mcmc.adaptation import DualAveraging, Window, if_adapting
from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics.variates import normal, uniform

Data = TypeVar("Data", contravariant=True)
LogDensity = Callable[[Array], Array]
DIVERGENCES = "divergences"
"""In a draw, the number of trajectories that have diverged since the warm-up."""
_LARGEST_STEP = 1.2


class Point(NamedTuple):
    """In whitened coordinates."""

    offset: Float[Array, " dim"]
    log_density: Float[Array, ""]
    gradient: Float[Array, " dim"]


class HmcState(NamedTuple):
    point: Point
    centre: Float[Array, " dim"]
    whitener: Float[Array, "dim dim"]
    """Maps a standard normal to the shape of the posterior."""
    step: DualAveraging
    window: Window
    divergences: Float[Array, ""]

    @classmethod
    def starting_at(cls, position: Float[Array, " dim"], scale: ArrayLike) -> "HmcState":
        """`scale` is a rough guess at each coordinate's posterior sd.

        The density is left at zero, which makes the first sweep accept and saves compiling it a second time.
        """
        zeros = jnp.zeros_like(position)
        point, window = Point(zeros, jnp.array(-jnp.inf), zeros), Window.empty(len(position))
        return cls(point, position, jnp.diag(scale + zeros), DualAveraging.starting_at(0.05), window, jnp.zeros(()))

    @classmethod
    def scaled_at(cls, position: Float[Array, " dim"], log_density: LogDensity) -> "HmcState":
        """With each coordinate's scale guessed from the gradient there."""
        value, gradient = jax.value_and_grad(log_density)(position)
        scale = jnp.clip(jnp.abs(gradient), 1, 1e8) ** -0.5
        state = cls.starting_at(position, scale)
        return state._replace(point=Point(state.point.offset, value, gradient * scale))

    @property
    def position(self) -> Float[Array, " dim"]:
        return self.position_at(self.point.offset)

    def position_at(self, offset: Float[Array, " dim"]) -> Float[Array, " dim"]:
        return self.centre + self.whitener @ offset

    def evaluated(self, log_density: LogDensity) -> "HmcState":
        """With the density worked out afresh, as a Gibbs sampler needs after its other blocks have moved."""
        value, gradient = jax.value_and_grad(lambda offset: log_density(self.position_at(offset)))(self.point.offset)
        return self._replace(point=Point(self.point.offset, value, gradient))

    def retuned(self) -> "HmcState":
        correction = self.window.correction()
        point = Point(jnp.zeros_like(self.centre), self.point.log_density, self.point.gradient @ correction)
        step, window = self.step.restarted(), Window.empty(len(correction))
        return HmcState(point, self.position, self.whitener @ correction, step, window, self.divergences)


def transition(
    key: PRNGKeyArray,
    state: HmcState,
    log_density: LogDensity,
    phase: Phase,
    steps: int | None = 8,
    acceptance: float = 0.85,
) -> HmcState:
    """One trajectory of so many leapfrog `steps`, or with None of as many as NUTS chooses.

    In warm-up their size is tuned to the `acceptance` rate.
    """
    # Importing BlackJAX makes arrays, which starts a back end. So it waits until now, and stays out of the trace.
    with jax.ensure_compile_time_eval():
        from blackjax.mcmc import hmc, metrics, nuts

        stock = metrics.default_metric(jnp.ones(1))

    def whitened(offset: Array) -> Array:
        value = log_density(state.position_at(offset))
        # An overflow to +∞ would be accepted, and never left.
        return value + jnp.where(value < jnp.inf, 0, jnp.nan)

    unit_mass = stock._replace(
        sample_momentum=lambda key, offset: normal(key, jnp.shape(offset)),  # type: ignore[arg-type]
        kinetic_energy=lambda momentum, position=None: 0.5 * jnp.sum(momentum**2),  # type: ignore[arg-type]
    )
    jitter_key, move_key = jax.random.split(key)
    start, size = hmc.HMCState._make(state.point), jnp.minimum(state.step.size(phase.adapting), _LARGEST_STEP)
    if steps is None:
        moved, info = nuts.build_kernel()(move_key, start, whitened, size, unit_mass)
    else:
        # A random length avoids resonance, and the short ones get a chain out of tight corners.
        size *= 0.2 + 0.8 * uniform(jitter_key)
        moved, info = hmc.build_kernel()(move_key, start, whitened, size, unit_mass, steps)
    point = Point(*moved)

    def learned() -> tuple[DualAveraging, Window]:
        step = state.step.learn(info.acceptance_rate, acceptance, _LARGEST_STEP)
        return step, state.window.learn(point.offset, point.gradient, True)

    step, window = if_adapting(phase.adapting, learned, (state.step, state.window))
    divergences = jnp.where(phase.adapting, 0, state.divergences + info.is_divergent)
    return state._replace(point=point, step=step, window=window, divergences=divergences)


class Target(Protocol[Data]):
    """A posterior on one flat vector of unconstrained parameters. It is hashable, and its fields are static."""

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, " dim"]: ...

    def log_density(self, position: Float[Array, " dim"], data: Data) -> Float[Array, ""]: ...

    def record(self, key: PRNGKeyArray, position: Float[Array, " dim"], data: Data) -> Draw: ...


@dataclass(frozen=True)
class Hmc(Generic[Data]):
    """The `Sampler` for a target that is continuous throughout."""

    target: Target[Data]
    steps: int | None = 8
    acceptance: float = 0.85

    def init(self, key: PRNGKeyArray, data: Data) -> HmcState:
        return HmcState.scaled_at(self.target.initial(key, data), lambda own: self.target.log_density(own, data))

    def step(self, key: PRNGKeyArray, state: HmcState, data: Data, phase: Phase) -> HmcState:
        def log_density(position: Array) -> Array:
            return self.target.log_density(position, data)

        return transition(key, state, log_density, phase, self.steps, self.acceptance)

    def retune(self, state: HmcState, data: Data) -> HmcState:
        return state.retuned()

    def record(self, key: PRNGKeyArray, state: HmcState, data: Data) -> Draw:
        return self.target.record(key, state.position, data) | {DIVERGENCES: state.divergences}
