"""Hamiltonian Monte Carlo with a fixed number of steps, so that the chains of a batch run in lock step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from slr_kernels.mcmc.adaptation import StepSize, Window
from slr_kernels.mcmc.leapfrog import integrate, kinetic_energy
from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics.variates import normal, uniform

LogDensity = Callable[[Array], Array]
_LARGEST_STEP = 1.2


class Tuning(NamedTuple):
    step: StepSize
    whitener: Float[Array, "dim dim"]
    """Maps a standard normal to the shape of the posterior."""
    inverse: Float[Array, "dim dim"]
    window: Window

    @classmethod
    def initial(cls, dimension: int, scale: ArrayLike = 1.0) -> "Tuning":
        """`scale` is a rough guess at each coordinate's posterior sd."""
        scales = jnp.broadcast_to(jnp.asarray(scale, float), (dimension,))
        return cls(StepSize.starting_at(0.05), jnp.diag(scales), jnp.diag(1 / scales), Window.empty(dimension))

    def retuned(self) -> "Tuning":
        whitener = self.window.whitener(self.whitener, self.inverse)
        return Tuning(self.step.restarted(), whitener, jnp.linalg.inv(whitener), Window.empty(len(whitener)))


class Point(NamedTuple):
    position: Float[Array, " dim"]
    log_density: Float[Array, ""]
    gradient: Float[Array, " dim"]

    @classmethod
    def at(cls, position: Array, log_density: LogDensity) -> "Point":
        return cls(position, *jax.value_and_grad(log_density)(position))


def transition(
    key: PRNGKeyArray,
    point: Point,
    tuning: Tuning,
    log_density: LogDensity,
    phase: Phase,
    steps: int = 8,
    acceptance: float = 0.85,
) -> tuple[Point, Tuning]:
    """One trajectory from `point`. In a Gibbs sampler, make that with `Point.at` after the other blocks have moved."""
    momentum_key, jitter_key, accept_key = jax.random.split(key, 3)

    # The trajectory runs in whitened offsets from the starting point.
    def displaced(offset: Array) -> Array:
        return point.position + tuning.whitener @ offset

    momentum = normal(momentum_key, point.position.shape)
    slope = point.gradient @ tuning.whitener
    # A random length avoids resonance, and the short ones get a chain out of tight corners.
    size = jnp.minimum(tuning.step.size, _LARGEST_STEP) * (0.2 + 0.8 * uniform(jitter_key))
    last = integrate(lambda offset: log_density(displaced(offset)), momentum, point.log_density, slope, size, steps)

    log_ratio = last.logdensity - kinetic_energy(last.momentum) - point.log_density + kinetic_energy(momentum)
    sound = jnp.isfinite(last.logdensity) & jnp.isfinite(last.momentum).all()
    chance = jnp.where(sound & ~jnp.isnan(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accepted = uniform(accept_key) < chance
    gradient = last.logdensity_grad @ tuning.inverse
    proposal = Point(displaced(last.position), last.logdensity, gradient)
    point = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, point)
    step = tuning.step.learn(chance, acceptance, phase.adapting)
    return point, tuning._replace(
        step=step._replace(log_size=jnp.minimum(step.log_size, 0.5)),
        window=tuning.window.learn(point.position, point.gradient, phase.adapting),
    )


class Target(Protocol):
    """A posterior on one flat vector of unconstrained parameters. It is hashable, and its fields are static."""

    def initial(self, key: PRNGKeyArray, data: Any) -> Float[Array, " dim"]: ...

    def log_density(self, position: Float[Array, " dim"], data: Any) -> Float[Array, ""]: ...

    def record(self, key: PRNGKeyArray, position: Float[Array, " dim"], data: Any) -> Draw: ...


class HmcState(NamedTuple):
    point: Point
    tuning: Tuning


@dataclass(frozen=True)
class Hmc:
    """The `Sampler` for a target that is continuous throughout."""

    target: Target
    steps: int = 8
    acceptance: float = 0.85

    def init(self, key: PRNGKeyArray, data: Any) -> HmcState:
        point = Point.at(self.target.initial(key, data), lambda position: self.target.log_density(position, data))
        return HmcState(point, Tuning.initial(len(point.position), jnp.clip(jnp.abs(point.gradient), 1, 1e8) ** -0.5))

    def step(self, key: PRNGKeyArray, state: HmcState, data: Any, phase: Phase) -> HmcState:
        def log_density(position: Array) -> Array:
            return self.target.log_density(position, data)

        return HmcState(*transition(key, *state, log_density, phase, self.steps, self.acceptance))

    def retune(self, state: HmcState, data: Any) -> HmcState:
        return state._replace(tuning=state.tuning.retuned())

    def record(self, key: PRNGKeyArray, state: HmcState, data: Any) -> Draw:
        return self.target.record(key, state.point.position, data)
