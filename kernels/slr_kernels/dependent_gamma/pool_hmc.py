"""A second trajectory, of a small pool's triangles together, with the rates of their priors integrated out.

With a fixed unit the data say how much γ some neighbouring columns hold between them, and hardly which holds it. The
rates then keep every triangle to the same choice, and are kept to it by the triangles in turn. Without the rates, the
triangles pull on each other directly, and a whole pool can shift its γ from one column to the next in one trajectory.
The errors of the triangles add up, so this suits only a small pool.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Int

from slr_kernels.backend import variates
from slr_kernels.backend.keys import Key
from slr_kernels.backend.special import log
from slr_kernels.dependent_gamma.conditionals import PoolSums, hyper_rate_conditional
from slr_kernels.dependent_gamma.data import LOG_SITES, Hyperprior, PerTriangle, Stacked, Triangle
from slr_kernels.dependent_gamma.fast import reparameterised
from slr_kernels.dependent_gamma.fast.hmc import ReparameterisedHmc, Tunings
from slr_kernels.dependent_gamma.fast.reparameterised import Geometry
from slr_kernels.dependent_gamma.gibbs import pool_terms
from slr_kernels.mcmc.chunk import Turn, Values, Variables
from slr_kernels.mcmc.metropolis import accepts_if_finite
from slr_kernels.mcmc.tiling import LocalGlobal, for_tile

SHORTENING = 0.35
"""Each triangle takes this share of the step that suits it alone."""


@dataclass(frozen=True)
class WithPoolTrajectory(ReparameterisedHmc):
    """It borrows each triangle's tuning."""

    pool_steps: int = 1
    sites = (*LOG_SITES, "z", "hyper")  # type: ignore[assignment]

    def update(
        self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Tunings
    ) -> tuple[Variables, Tunings]:
        (changed, _), tuning = super().update(turn, variables, tuning)
        turn, tiling, hyperprior = turn.aside(), turn.chunk.tiling, turn.chunk.data.shared
        shape, members = variables.shared["hyper"][0], tiling.total(1.0 * turn.chunk.data.local.observed.active)
        sizes = tiling.total(jnp.ones(tiling.pool_of.shape))

        def of_tile(
            key: Key,
            values: Values,
            triangle: Triangle,
            geometry: Geometry,
            size: PerTriangle,
            pool_of: Int[Array, " lane"],
        ) -> Values:
            state, prior, observed, grid = self.structure.unpacked(values, triangle)
            pool_size, pool_key = for_tile(sizes, pool_of), turn.lane_keys(for_tile(turn.key_data.shared, pool_of))

            def over_pool(terms: Array) -> Array:
                return for_tile(tiling.within_tile(terms, pool_of), pool_of)

            def without_rates(logs: Stacked) -> tuple[PerTriangle, Stacked]:
                """−(a0 + n a) ln(b0 + Σ θ) in each row, of which each triangle has an equal share."""
                unweighted = jnp.where(observed.active, jnp.exp(logs - observed.log_weight), 0)
                sums = PoolSums(members, tiling.within_tile(unweighted, pool_of), members)
                power, total = for_tile(hyper_rate_conditional(shape, sums, hyperprior), pool_of)
                return -(power * log(total)).sum(axis=0) / pool_size, -power / total * unweighted

            def accepts(_: Key, gain: PerTriangle) -> Array:
                # A pool that lies across tiles has had the wrong sums.
                is_whole = (over_pool(jnp.ones_like(gain)) == pool_size) & (pool_of < len(sizes))
                return is_whole & accepts_if_finite(pool_key, over_pool(gain))

            prior = prior._replace(rate=jnp.where(observed.active, 0, prior.rate))
            moved, *_ = reparameterised.move(
                key,
                state,
                prior,
                observed,
                grid,
                geometry,
                SHORTENING * size,
                self.pool_steps,
                False,
                without_rates,
                accepts,
            )
            return moved.sites(*LOG_SITES, "z")

        variables = variables._replace(local=variables.local | changed)
        geometry, size = tuning.local.geometry, tuning.local.step.size(turn.adapting)
        changed = turn.each_tile(of_tile, variables, geometry, size, tiling.pool_of)
        terms = turn.each_tile(
            lambda _, *given: pool_terms(*given), variables._replace(local=variables.local | changed)
        )
        power, total = hyper_rate_conditional(shape, PoolSums(*tiling.total(terms)), hyperprior)
        rate = variates.gamma(turn.aside().pool_keys, power, in_sweep=True) / total
        return LocalGlobal(changed, {"hyper": jnp.stack([shape, rate])}), tuning
