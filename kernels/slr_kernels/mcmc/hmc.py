"""BlackJAX's Hamiltonian Monte Carlo with a fixed number of steps, so that the chains of a batch run in lock step.

A trajectory moves in whitened coordinates u, where the mass is 1 and no sweep factorises a matrix. The position moves
by W u, where W Wᵀ is the inverse mass matrix.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import on_cpu, repeated
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.mcmc.adaptation import Adapting, DualAveraging, Window, blackjax, if_adapting
from slr_kernels.mcmc.blocks import HmcInfo, LocalBlock
from slr_kernels.mcmc.chunk import Data, Values

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

Position = Float[Array, " dim"]
LogDensity = Callable[[Position], Float[Array, ""]]
DIVERGENCE = 1000
"""A trajectory that gains more energy has diverged, as in Stan."""
_LARGEST_STEP = 1.2


class Point(NamedTuple):
    """In whitened coordinates, measured from where the mass matrix was last changed."""

    offset: Float[Array, " dim"]
    log_density: Float[Array, ""]
    gradient: Float[Array, " dim"]


class HmcTuning(NamedTuple):
    point: Point
    mass_root: Float[Array, "dim dim"]
    """W, which maps a standard normal to the shape of the posterior."""
    step: DualAveraging
    window: Window
    info: HmcInfo

    @classmethod
    def starting_at(cls, position: Position, scale: ArrayLike) -> "HmcTuning":
        """`scale` is a rough guess at each coordinate's posterior sd.

        The density is left at zero, which makes the first sweep accept and saves compiling it a second time.
        """
        zeros = jnp.zeros_like(position)
        point, window = Point(zeros, jnp.array(-jnp.inf), zeros), Window.empty(len(position))
        return cls(point, jnp.diag(scale + zeros), DualAveraging.starting_at(0.05), window, HmcInfo(*jnp.zeros(4)))

    @classmethod
    def scaled_at(cls, position: Position, log_density: LogDensity) -> "HmcTuning":
        """With each coordinate's scale guessed from the gradient there."""
        value, gradient = jax.value_and_grad(log_density)(position)
        scale = jnp.clip(jnp.abs(gradient), 1, 1e8) ** -0.5
        return cls.starting_at(position, scale).at(value, gradient)

    def at(self, log_density: Float[Array, ""], gradient: Position) -> "HmcTuning":
        """With the density worked out afresh, as is needed after other blocks have moved."""
        return self._replace(point=Point(self.point.offset, log_density, gradient @ self.mass_root))

    def retuned(self) -> "HmcTuning":
        correction = self.window.correction()
        point = Point(jnp.zeros(len(correction)), self.point.log_density, self.point.gradient @ correction)
        step, window = self.step.restarted(), Window.empty(len(correction))
        return HmcTuning(point, self.mass_root @ correction, step, window, self.info)


def transition(
    key: Key,
    position: Position,
    tuning: HmcTuning,
    log_density: LogDensity,
    adapting: Adapting,
    steps: int | None = 8,
    acceptance: float = 0.85,
) -> tuple[Position, HmcTuning]:
    """One trajectory of so many leapfrog `steps`, or with None of as many as NUTS chooses.

    In warm-up their size is tuned to the `acceptance` rate.
    """
    move = _Move(key, position, tuning, lambda position, _: log_density(position), adapting)
    start = blackjax().mcmc.hmc.HMCState(jnp.zeros_like(position), *tuning.point[1:])
    return move.ended(*(move.by_nuts(start) if steps is None else move.by_steps(start, steps)), acceptance)


def fresh_transition(
    key: Key,
    position: Position,
    tuning: HmcTuning,
    log_density: Callable[[Position, Array], Float[Array, ""]],
    probes: int,
    adapting: Adapting,
    steps: int | None,
    acceptance: float,
) -> tuple[Position, HmcTuning, Float[Array, ""], Array]:
    """The same where other blocks have moved, so that the density must first be worked out afresh.

    The density takes so many `probes` too, which stay at zero. Its value and its gradient in them at the start are
    returned. A CPU finds those by a trajectory of no length, in a loop with the real one, and so compiles it only once.
    """
    if steps is None or not on_cpu():
        zeros = jnp.zeros(probes)
        value, (gradient, probed) = jax.value_and_grad(log_density, (0, 1))(position, zeros)
        tuning = tuning.at(value, gradient)
        moved = transition(key, position, tuning, lambda at: log_density(at, zeros), adapting, steps, acceptance)
        return *moved, value, probed
    move, zeros = _Move(key, position, tuning, log_density, adapting), jnp.zeros(len(position) + probes)

    def once(
        start: "HMCState", length: tuple[Array, Array]
    ) -> tuple["HMCState", tuple["HMCState", "HMCState", HmcInfo]]:
        end, info = move.by_steps(start, *length)
        return end, (start, end, info)

    unknown = blackjax().mcmc.hmc.HMCState(zeros, jnp.array(-jnp.inf, zeros.dtype), zeros)
    _, both = jax.lax.scan(once, unknown, (jnp.array([1, steps]), jnp.array([0.0, 1.0])))
    start, end, info = jax.tree.map(lambda array: array[1], both)
    return *move.ended(end, info, acceptance), start.logdensity, start.logdensity_grad[len(position) :]


class _Move(NamedTuple):
    """A BlackJAX state holds the whitened move, and then any probes. Those have no kinetic energy, and so stay put."""

    key: Key
    position: Position
    tuning: HmcTuning
    log_density: Callable[[Position, Array], Float[Array, ""]]
    adapting: Adapting

    @property
    def size(self) -> Float[Array, ""]:
        return jnp.minimum(self.tuning.step.size(self.adapting), _LARGEST_STEP)

    def by_steps(self, start: "HMCState", steps: int | Array, stretch: ArrayLike = 1.0) -> tuple["HMCState", HmcInfo]:
        (jitter_key, key), kernel = split(self.key), blackjax().mcmc.hmc.build_kernel(divergence_threshold=DIVERGENCE)
        # A random length avoids resonance, and the short ones get a chain out of tight corners.
        jittered = stretch * self.size * (0.2 + 0.8 * uniform(jitter_key))
        end, info = kernel(key, start, self._whitened, jittered, self._unit_mass(), steps)
        energy = jnp.where(info.is_accepted, info.energy, self._kinetic_energy(info.momentum) - start.logdensity)
        return end, HmcInfo(info.is_divergent, energy, info.acceptance_rate, self.size)

    def by_nuts(self, start: "HMCState") -> tuple["HMCState", HmcInfo]:
        kernel = blackjax().mcmc.nuts.build_kernel(divergence_threshold=DIVERGENCE)
        end, info = kernel(split(self.key)[1], start, self._whitened, self.size, self._unit_mass())
        return end, HmcInfo(info.is_divergent, info.energy, info.acceptance_rate, self.size)

    def ended(self, end: "HMCState", info: HmcInfo, acceptance: float) -> tuple[Position, HmcTuning]:
        tuning, move = self.tuning, end.position[: len(self.position)]
        point = Point(tuning.point.offset + move, end.logdensity, end.logdensity_grad[: len(move)])

        def learned() -> tuple[DualAveraging, Window]:
            step = tuning.step.learn(info.acceptance_rate, acceptance, _LARGEST_STEP)
            return step, tuning.window.learn(point.offset, point.gradient, True)

        step, window = if_adapting(self.adapting, learned, (tuning.step, tuning.window))
        info = info._replace(divergences=jnp.where(self.adapting, 0, tuning.info.divergences + info.divergences))
        return self.position + tuning.mass_root @ move, HmcTuning(point, tuning.mass_root, step, window, info)

    def _whitened(self, state: Array) -> Array:
        count = len(self.position)
        value = self.log_density(self.position + self.tuning.mass_root @ state[:count], state[count:])
        # An overflow to +∞ would be accepted, and never left.
        return value + jnp.where(value < jnp.inf, 0, jnp.nan)

    def _kinetic_energy(self, momentum: Array, position: Array | None = None) -> Array:
        return _kinetic_energy(momentum[: len(self.position)])

    def _unit_mass(self) -> object:
        metrics = blackjax().mcmc.metrics
        with jax.ensure_compile_time_eval():
            return metrics.default_metric(jnp.ones(1))._replace(
                sample_momentum=lambda key, move: normal(key, jnp.shape(move)), kinetic_energy=self._kinetic_energy
            )


def leapfrog(force: Callable[[Array], Array], momentum: Array, size: Array, steps: int) -> tuple[Array, Array]:
    """BlackJAX's integrator under any force, for a block that judges the end itself. Returns the move and the momentum.

    The arrays may hold many chains, each with its own step `size`. The trajectory begins and ends with half a step of
    position, so that the force is compiled only once.
    """

    @jax.custom_vjp
    def potential(move: Array) -> Array:
        return jnp.zeros((), move.dtype)

    potential.defvjp(lambda move: (potential(move), move), lambda move, scale: (scale * force(move),))
    integrators = blackjax().mcmc.integrators
    step = integrators.velocity_verlet(potential, _kinetic_energy)
    start = integrators.IntegratorState(-size / 2 * momentum, momentum, potential(momentum), jnp.zeros_like(momentum))
    end = repeated(steps, lambda _, state: step(state, size), start)
    momentum = end.momentum + size / 2 * end.logdensity_grad
    return end.position + size / 2 * momentum, momentum


@dataclass(frozen=True)
class Hmc(LocalBlock[Data, HmcTuning]):
    """A trajectory on some unconstrained sites of one triangle."""

    sites: tuple[str, ...]
    log_density: Callable[[Values, Data], Float[Array, ""]]
    given: tuple[str, ...] = ()
    """The sites of other blocks that the density reads. With none, its value is carried over from the last sweep."""
    steps: int | None = 8
    acceptance: float = 0.85
    scale: float | None = None
    """A guess at each coordinate's posterior sd. Without one the density is compiled a second time, to make one."""

    def start(self, key: Key, values: Values, data: Data) -> HmcTuning:
        position = flattened(values, self.sites)
        if self.scale is None:
            return HmcTuning.scaled_at(position, self._of_position(values, data))
        return HmcTuning.starting_at(position, self.scale)

    def update(
        self, key: Key, values: Values, data: Data, tuning: HmcTuning, adapting: Adapting
    ) -> tuple[Values, HmcTuning]:
        position, log_density = flattened(values, self.sites), self._of_position(values, data)
        tuning = tuning.at(*jax.value_and_grad(log_density)(position)) if self.given else tuning
        position, tuning = transition(key, position, tuning, log_density, adapting, self.steps, self.acceptance)
        return unflattened(position, values, self.sites), tuning

    def retune(self, values: Values, data: Data, tuning: HmcTuning) -> HmcTuning:
        return tuning.retuned()

    def info(self, tuning: HmcTuning) -> Sequence[HmcInfo]:
        return [tuning.info]

    def _of_position(self, values: Values, data: Data) -> LogDensity:
        given = {name: values[name] for name in self.given}
        return lambda position: self.log_density(given | unflattened(position, values, self.sites), data)


def flattened(values: Values, sites: Sequence[str]) -> Position:
    return jnp.concatenate([values[name].ravel() for name in sites] or [jnp.zeros(0)])


def unflattened(position: Position, like: Values, sites: Sequence[str]) -> Values:
    return unpacked(position, [(name, like[name].shape) for name in sites])


def unpacked(position: Position, shapes: Sequence[tuple[str, tuple[int, ...]]]) -> Values:
    parts = jax.lax.split(position, [math.prod(shape) for _, shape in shapes]) if shapes else ()
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=True)}


def _kinetic_energy(momentum: Array, position: Array | None = None) -> Array:
    return 0.5 * jnp.sum(momentum**2)
