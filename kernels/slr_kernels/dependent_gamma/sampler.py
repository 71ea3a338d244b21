"""The sampler. Its blocks work on whole tiles, with the lanes last."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp

from slr_kernels.backend.keys import Key
from slr_kernels.backend.packing import Packing
from slr_kernels.dependent_gamma import gibbs, prediction, starting
from slr_kernels.dependent_gamma.conditionals import PoolSums
from slr_kernels.dependent_gamma.data import Hyperprior, Parameters, State, Structure, Triangle
from slr_kernels.dependent_gamma.fast.density import cell_shape, column_rate
from slr_kernels.dependent_gamma.fast.hmc import ReparameterisedHmc
from slr_kernels.dependent_gamma.pool_hmc import WithPoolTrajectory
from slr_kernels.dependent_gamma.pool_moves import Rescaling
from slr_kernels.mcmc.blocks import Gibbs, PoolGibbs
from slr_kernels.mcmc.chunk import Turn, Values, Variables
from slr_kernels.mcmc.sweep import Blocks, Draw, Draws, Sampler
from slr_kernels.mcmc.tiling import LocalGlobal, by_lane


@dataclass(frozen=True)
class DependentGammaSampler(Sampler[Triangle, Hyperprior]):
    structure: Structure
    future: Packing
    keeps_shapes: bool = False
    steps: int = 14
    pool_steps: int = 0
    """Of each pool's own trajectory, if it has one."""

    @property
    def blocks(self) -> Blocks[Triangle, Hyperprior]:
        structure, walks_alpha = self.structure, "alpha" not in self.structure.replaced
        return [
            self.trajectory,
            *[Gibbs(("z",), partial(gibbs.update_counts, structure), vectorised=True)] * structure.grid.lags.counted,
            *[Gibbs(("depth",), partial(gibbs.update_depths, structure), vectorised=True)] * structure.censoring,
            *[Gibbs(("log_alpha",), partial(gibbs.update_alpha, structure), vectorised=True)] * walks_alpha,
            Gibbs(("log_beta", "log_gamma"), partial(gibbs.update_columns, structure), vectorised=True),
            Rescaling(structure),
            PoolGibbs(("hyper",), gibbs.pool_terms, gibbs.update_hyperparameters, vectorised=True),
        ]

    @property
    def trajectory(self) -> ReparameterisedHmc:
        if self.pool_steps:
            return WithPoolTrajectory(self.structure, self.steps, pool_steps=self.pool_steps)
        return ReparameterisedHmc(self.structure, self.steps)

    def starting_values(self, turn: Turn[Triangle, Hyperprior]) -> Variables:
        def of_tile(key: Key, values: Values, triangle: Triangle) -> tuple[Values, jax.Array]:
            sites = starting.triangle_state(key, triangle.observed, values["prior_mean"], self.structure.grid).sites()
            return sites, gibbs.pool_terms(sites, triangle)

        hyperprior = turn.chunk.data.shared
        sites, terms = turn.each_tile(of_tile, LocalGlobal({}, {"prior_mean": starting.prior_mean(hyperprior)}))
        return LocalGlobal(
            sites, {"hyper": starting.hyperparameters(PoolSums(*turn.chunk.tiling.total(terms)), hyperprior)}
        )

    def draws(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Draws:
        """The monitors are the reserve's mean and variance."""
        grid, lags, future = self.structure.grid, self.structure.grid.lags, self.future

        def of_tile(key: Key, values: Values, triangle: Triangle) -> Draw:
            state, (observed, outlook, _) = State.of(values), triangle
            alpha, beta, gamma = parameters = state.logs.exp()
            means = jnp.where(
                Parameters.of(observed.active, len(beta)).beta, prediction.column_means(parameters, lags), 0
            )
            variances = (1 + 2 * lags.trailing_sum(gamma)) / column_rate(beta, gamma, lags) ** 2
            exposure = future.development_sums(outlook.future * future.of_origins(alpha))
            draw = {
                **parameters._replace(gamma=lags.at_lag_zero(gamma))._asdict(),
                **prediction.derived(parameters, means, lags),
                "future": prediction.predict(key, parameters, state.z, outlook, grid, replace(grid, cells=future)),
                "monitored": jnp.where(exposure > 0, exposure * jnp.stack([means, variances]), 0).sum(axis=1),
            }
            draw |= {"shape": cell_shape(alpha, state.z, grid)} if self.keeps_shapes else {}
            return {name: array.astype(jnp.float32) for name, array in draw.items()}

        draw = jax.tree.map(by_lane, turn.each_tile(of_tile, variables))
        return LocalGlobal(draw, {"hyper": jnp.moveaxis(variables.shared["hyper"], -1, 0)})
