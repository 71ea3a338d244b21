"""The HMC block. Its warm-up learns each triangle's step size, mass matrix, and which counts to reparameterise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key
from slr_kernels.dependent_gamma.data import (
    LOG_SITES,
    Cells,
    Grid,
    Hyperprior,
    Observed,
    PerTriangle,
    Structure,
    Triangle,
)
from slr_kernels.dependent_gamma.fast import reparameterised
from slr_kernels.dependent_gamma.fast.density import cell_shape
from slr_kernels.dependent_gamma.fast.reparameterised import Geometry, MassRoot, Trajectory
from slr_kernels.dependent_gamma.fast.surrogate import NewPriors
from slr_kernels.mcmc.adaptation import DualAveraging, Window, if_adapting
from slr_kernels.mcmc.blocks import Block, HmcInfo, lane_by_lane
from slr_kernels.mcmc.chunk import Turn, Values, Variables
from slr_kernels.mcmc.tiling import LocalGlobal

# Holding a count pins αγ. Reparameterising it adds rounding noise, the more the smaller its cell's shape.
REPARAMETERISE_ABOVE_SHAPE = 4.0
# Only the short early windows change the coordinates, so that the long ones learn a metric that stays valid.
LONGEST_RESHAPING_WINDOW = 100
FIRST_STEP, ACCURACY = 0.02, 0.85


class Tuning(NamedTuple):
    geometry: Geometry
    step: DualAveraging
    window: Window
    """With a last axis of lanes."""
    summed_shape: Cells
    """Over the window so far."""
    info: HmcInfo

    @classmethod
    def initial(cls, shape: Cells, observed: Observed, grid: Grid) -> "Tuning":
        count, lanes = observed.active.shape
        mass_root = jnp.broadcast_to(jnp.eye(count, dtype=jnp.float32)[:, :, None], (count, count, lanes))
        return cls._afresh(
            _geometry(shape, mass_root, observed, grid), DualAveraging.starting_at(jnp.full(lanes, FIRST_STEP))
        )

    def learned(self, trajectory: Trajectory, shape: Cells) -> "Tuning":
        step = self.step.learn(trajectory.accuracy, ACCURACY, 1.0)
        length = self.window.length + 1
        offset = jnp.stack([trajectory.position, trajectory.gradient]) - self.window.mean
        weighted = offset * (self.window.length / length)
        window = Window(
            length, self.window.mean + offset / length, self.window.scatter + offset[:, :, None] * weighted[:, None]
        )
        return self._replace(step=step, window=window, summed_shape=self.summed_shape + shape)

    def retuned(self, observed: Observed, grid: Grid) -> "Tuning":
        def mass_root_of(window: Window, previous: Float[Array, "parameter parameter"]) -> Array:
            return window.mass_root(previous, jnp.linalg.inv(previous))

        given = jax.tree.map(lambda array: array.astype(float), (self.window, self.geometry.mass_root))
        mass_root, sweeps = lane_by_lane(mass_root_of)(*given).astype(jnp.float32), self.window.length
        geometry = jax.tree.map(
            lambda reshaped, kept: jnp.where(sweeps <= LONGEST_RESHAPING_WINDOW, reshaped, kept),
            _geometry(self.summed_shape / sweeps, mass_root, observed, grid),
            self.geometry._replace(mass_root=mass_root),
        )
        return self._afresh(geometry, self.step.restarted())

    @classmethod
    def _afresh(cls, geometry: Geometry, step: DualAveraging) -> "Tuning":
        window = Window(
            *(jnp.zeros((*moments.shape, len(step.log_size))) for moments in Window.empty(len(geometry.mass_root)))
        )
        return cls(
            geometry,
            step,
            window,
            jnp.zeros(geometry.reparameterised.shape),
            HmcInfo(*jnp.zeros((4, len(step.log_size)))),
        )


Tunings = LocalGlobal[Tuning, None]


@dataclass(frozen=True)
class ReparameterisedHmc(Block[Triangle, Hyperprior, Tuning, None]):
    """A pass of its own, since the warm-up's window is large and must not be fetched with every tile."""

    structure: Structure
    steps: int
    new_priors: Callable[[Values, Triangle], NewPriors] | None = None
    sites = (*LOG_SITES, "z")

    def start(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Tunings:
        def of_tile(_: Key, values: Values, triangle: Triangle) -> Tuning:
            return Tuning.initial(self._shape(values), triangle.observed, self.structure.grid)

        return LocalGlobal(turn.each_tile(of_tile, variables), None)

    def update(
        self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Tunings
    ) -> tuple[Variables, Tunings]:
        def of_tile(
            key: Key, values: Values, triangle: Triangle, geometry: Geometry, size: PerTriangle
        ) -> tuple[Values, HmcInfo, Trajectory]:
            given = self.structure.unpacked(values, triangle)
            new_priors = self.new_priors and self.new_priors(values, triangle)
            state, info, trajectory = reparameterised.move(
                key, *given, geometry, size, self.steps, turn.adapting, new_priors
            )
            return state.sites(*LOG_SITES, "z"), info, trajectory

        before = tuning.local
        changed, info, trajectory = turn.each_tile(of_tile, variables, before.geometry, before.step.size(turn.adapting))

        def learned() -> Tuning:
            return jax.vmap(Tuning.learned)(before, trajectory, jax.vmap(self._shape)(changed))

        divergences = jnp.where(turn.adapting, 0, before.info.divergences + info.divergences)
        after = if_adapting(turn.adapting, learned, before)._replace(info=info._replace(divergences=divergences))
        return LocalGlobal(changed, {}), LocalGlobal(after, None)

    def retune(
        self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Tunings
    ) -> tuple[Variables, Tunings]:
        tiles, grid = (tuning.local, turn.chunk.data.local.observed), self.structure.grid
        retuned = turn.chunk.tiling.each(lambda tile: tile[0].retuned(tile[1], grid), tiles, tuning.local)
        return LocalGlobal({}, {}), LocalGlobal(retuned, None)

    def info(self, tuning: Tunings) -> LocalGlobal[Sequence[HmcInfo], Sequence[HmcInfo]]:
        return LocalGlobal([tuning.local.info], ())

    def _shape(self, values: Values) -> Cells:
        return cell_shape(jnp.exp(values["log_alpha"]), values["z"], self.structure.grid)


def _geometry(typical_shape: Cells, mass_root: MassRoot, observed: Observed, grid: Grid) -> Geometry:
    information = grid.cells.development_sums(jnp.where(observed.known, typical_shape, 0))
    return Geometry(observed.past & (typical_shape > REPARAMETERISE_ABOVE_SHAPE), (1 + information) ** -0.5, mass_root)
