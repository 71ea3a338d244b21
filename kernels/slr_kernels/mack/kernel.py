"""Mack's model for one triangle, from its cells to its moments and paths."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import Cells, for_keeping, tail_cells
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.mack import estimation, paths, recursion
from slr_kernels.mack.estimation import Assumptions
from slr_kernels.mack.recursion import Errors, Links, Moments


class Chain(NamedTuple):
    """What any model of link after link gives. A tail is one more development."""

    links: Links
    defined: Bool[Array, " dev"]
    freedom: Int[Array, ""]
    moments: Moments
    errors: Errors
    fitted_mean: Float[Array, "origin dev"]
    fitted_variance: Float[Array, "origin dev"]
    factors: Float[Array, "draw dev"]
    future: Float[Array, "draw cell"]
    tail: Float[Array, "draw origin"]


@dataclass(frozen=True)
class MackKernel:
    future: Cells
    gaps: Cells
    """Unknown cells between an origin's last known one and its future, which a path must cross."""
    draws: int

    def __call__(self, key: PRNGKeyArray, data: tuple[Runoff, Assumptions | None]) -> Chain:
        """Without assumptions, the links are those of `estimate`, and there is no tail."""
        runoff, assumptions = data
        origins, developments = runoff.future.shape
        links, defined, freedom = (
            self.estimate(runoff) if assumptions is None else estimation.selected(runoff, assumptions)
        )
        exponent = 1 if assumptions is None else assumptions.exponent
        size = recursion.to_power(runoff.opening, exponent)
        fitted_mean = jnp.where(runoff.linked, (links.factor[:developments] - 1) * runoff.opening, jnp.nan)
        fitted_variance = jnp.where(runoff.linked, links.sigma_squared[:developments] * size, jnp.nan)

        beyond = () if assumptions is None else tail_cells(origins, developments)
        walk = tuple(sorted(self.gaps + self.future + beyond))
        projection = recursion.project(runoff, links, exponent)
        increments, factors = paths.simulate(key, projection, walk, self.draws, self.path_noise())
        place = {cell: step for step, cell in enumerate(walk)}
        future, tail_draws = (increments[np.array([place[c] for c in cells], int)] for cells in (self.future, beyond))
        drawn = (for_keeping(values) for values in (factors, future, tail_draws))
        exact = recursion.moments(projection), recursion.errors(projection)
        return Chain(links, defined, freedom, *exact, fitted_mean, fitted_variance, *drawn)

    def estimate(self, runoff: Runoff) -> estimation.Estimates:
        return estimation.estimate(runoff)

    def path_noise(self) -> paths.PathNoise:
        return paths.PathNoise(noise.lognormal, of_increments=False)
