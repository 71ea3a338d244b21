"""What warm-up learns of each triangle: a step size, a metric, and which counts to carry."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.dependent_gamma.carried import Geometry, Trajectory, Whitener
from slr_kernels.dependent_gamma.model import Cells, Grid, Observed, PerTriangle
from slr_kernels.mcmc.adaptation import StepSize, Window
from slr_kernels.numerics.platform import mapped

# Carrying a count adds rounding noise to the log ratio, the more the smaller its cell's shape; holding it pins αγ.
CARRY_ABOVE_SHAPE = 4.0
# Only the short early windows change the coordinates, so that the long ones learn a metric that stays valid.
LONGEST_RESHAPING_WINDOW = 100
FIRST_STEP, ACCURACY = 0.02, 0.85


class Tuning(NamedTuple):
    geometry: Geometry
    log_step: PerTriangle
    window: Window
    """With a last axis of lanes."""
    summed_shape: Cells
    """Over the window so far."""

    @classmethod
    def initial(cls, shape: Cells, observed: Observed, grid: Grid) -> "Tuning":
        count, lanes = observed.active.shape
        whitener = jnp.broadcast_to(jnp.eye(count, dtype=jnp.float32)[:, :, None], (count, count, lanes))
        return cls._afresh(_geometry(shape, whitener, observed, grid), jnp.full(lanes, jnp.log(FIRST_STEP)))

    def learned(self, trajectory: Trajectory, shape: Cells) -> "Tuning":
        step = StepSize(self.log_step, self.window.length).learn(trajectory.accuracy, ACCURACY, True)
        length = self.window.length + 1
        offset = jnp.stack([trajectory.position, trajectory.gradient]) - self.window.mean
        weighted = offset * (self.window.length / length)
        window = Window(
            length, self.window.mean + offset / length, self.window.scatter + offset[:, :, None] * weighted[:, None]
        )
        return Tuning(self.geometry, jnp.minimum(step.log_size, 0), window, self.summed_shape + shape)

    def retuned(self, observed: Observed, grid: Grid) -> "Tuning":
        def whitener_of(lane: tuple[Window, Float[Array, "parameter parameter"]]) -> Array:
            window, previous = lane
            return window.whitener(previous, jnp.linalg.inv(previous))

        lanes = jax.tree.map(lambda own: jnp.moveaxis(own, -1, 0).astype(float), (self.window, self.geometry.whitener))
        whitener, sweeps = jnp.moveaxis(mapped(whitener_of, lanes), 0, -1).astype(jnp.float32), self.window.length
        geometry = jax.tree.map(
            lambda reshaped, kept: jnp.where(sweeps <= LONGEST_RESHAPING_WINDOW, reshaped, kept),
            _geometry(self.summed_shape / sweeps, whitener, observed, grid),
            self.geometry._replace(whitener=whitener),
        )
        return self._afresh(geometry, self.log_step)

    @classmethod
    def _afresh(cls, geometry: Geometry, log_step: PerTriangle) -> "Tuning":
        window = Window(*(jnp.zeros((*own.shape, len(log_step))) for own in Window.empty(len(geometry.whitener))))
        return cls(geometry, log_step, window, jnp.zeros(geometry.carried.shape))


def _geometry(typical_shape: Cells, whitener: Whitener, observed: Observed, grid: Grid) -> Geometry:
    information = grid.cells.development_sums(jnp.where(observed.known, typical_shape, 0))
    return Geometry(observed.past & (typical_shape > CARRY_ABOVE_SHAPE), (1 + information) ** -0.5, whitener)
