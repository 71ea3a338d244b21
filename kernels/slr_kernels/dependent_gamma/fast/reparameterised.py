"""A trajectory of each triangle's α, β and γ, with its large latent counts reparameterised.

Counts in the hundreds pin αγ, so updates that hold them crawl. Here each such count is replaced by its normal score,
which is held while the parameters move. The trajectory follows a float32 surrogate for the density, and its end is
accepted on the exact density. Leapfrog steps are reversible and keep volume whatever force they follow, so the
surrogate affects only the acceptance rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import Tree, mapped, stored, summed
from slr_kernels.backend.special import log
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.dependent_gamma.data import (
    CellMask,
    Cells,
    Columns,
    Grid,
    Observed,
    PerTriangle,
    Prior,
    Stacked,
    State,
)
from slr_kernels.dependent_gamma.fast import coordinates, scores, surrogate
from slr_kernels.dependent_gamma.fast.density import (
    cell_log_likelihood,
    cell_shape,
    column_rate,
    count_log_prior,
    log_scaled,
)
from slr_kernels.mcmc.adaptation import Adapting, if_adapting
from slr_kernels.mcmc.blocks import HmcInfo
from slr_kernels.mcmc.hmc import DIVERGENCE, leapfrog
from slr_kernels.mcmc.metropolis import acceptance_rate, accepts_if_finite, chosen

MassRoot = Float[Array, "parameter parameter lane"]


class Geometry(NamedTuple):
    """What warm-up has learned of each triangle's posterior."""

    reparameterised: CellMask
    width: Columns
    mass_root: MassRoot


class Trajectory(NamedTuple):
    """What tuning learns from: where a trajectory began, the force there, and how well it kept its energy."""

    position: Stacked
    gradient: Stacked
    accuracy: PerTriangle


class End(NamedTuple):
    """One end of a trajectory."""

    bounds: scores.Bounds
    tilt: Cells
    log_density: PerTriangle
    """With a reparameterised count's Po(z)/Q(z), but not yet its score's q(v)."""

    @classmethod
    def at(
        cls,
        point: coordinates.Point,
        root: Cells,
        state: State,
        prior: Prior,
        observed: Observed,
        grid: Grid,
        reparameterised: CellMask,
    ) -> "End":
        """The `state` gives the counts and the depths."""
        (alpha, beta, gamma), z, bounds = point.parameters, state.z, scores.Bounds.of(state.z, root)
        shape, scaled = cell_shape(alpha, z, grid), log_scaled(column_rate(beta, gamma, grid.lags), observed, grid)
        cells = cell_log_likelihood(shape, scaled, state.depth, observed)
        cells += count_log_prior(z, point.logs, observed, grid) - jnp.where(reparameterised, scores.log_mass(bounds), 0)
        priors = prior.shape * point.logs.stacked() - prior.rate * point.parameters.stacked()
        # ψ(s + 1) ≈ ln(s + ½), and a cell that is not censored has ψ(s).
        slope = scaled - log(shape + 0.5) + jnp.where(observed.censored, 0, 1 / jnp.maximum(shape, 0.5))
        tilt = scores.tilt(grid.leading_sum(jnp.where(observed.known, slope, 0)), z)
        return cls(bounds, tilt, summed(cells, 0) + summed(priors, 0) + summed(point.log_jacobian, 0))

    def exact(self, drawn: scores.Score, reparameterised: CellMask) -> PerTriangle:
        """The log density of the parameters and the scores."""
        tilted = scores.log_tilted(drawn.place(self.bounds), self.tilt)
        return self.log_density + summed(jnp.where(reparameterised, tilted, 0), 0)

    def scored(self, key: Key, root: Cells, z: Cells, reparameterised: CellMask) -> tuple[scores.Score, Cells, Array]:
        """Scores that map to the counts, the values of those in use, and whether each triangle's all map back.

        A count so far in its tail that its score underflows is left to the Gibbs update.
        """
        drawn = stored(scores.draw_score(key, self.bounds, self.tilt))
        score = stored(jnp.where(reparameterised, drawn.value, 0))
        return drawn, score, summed(jnp.where(reparameterised & (scores.count(score, root) != z), 1.0, 0.0), 0) == 0


def move(
    key: Key,
    state: State,
    prior: Prior,
    observed: Observed,
    grid: Grid,
    geometry: Geometry,
    step_size: PerTriangle,
    steps: int,
    adapting: Adapting,
    new_priors: surrogate.NewPriors | None = None,
    accepts: Callable[[Key, PerTriangle], Array] = accepts_if_finite,
) -> tuple[State, HmcInfo, Trajectory]:
    score_key, momentum_key, jitter_key, accept_key = split(key, 4)
    reparameterised, width, mass_root = geometry

    def end_at(point: coordinates.Point, root: Cells, z: Cells) -> End:
        end = End.at(point, root, state._replace(z=z), prior, observed, grid, reparameterised)
        if new_priors is None:
            return end
        return end._replace(log_density=end.log_density + new_priors(point.logs.stacked())[0])

    start = coordinates.from_logs(state.logs, width, grid.lags)
    first = stored(coordinates.Point.at(start, width, grid.lags))
    root = scores.root_of_mean(first.logs, grid)
    before = end_at(first, root, state.z)
    drawn, score, recovered = before.scored(score_key, root, state.z, reparameterised)
    held = stored(single(surrogate.Held.of(state, score, reparameterised, prior, observed, width)))

    def smooth(position: Stacked) -> tuple[PerTriangle, Stacked]:
        return surrogate.with_gradient(single(position), held, grid, new_priors)

    def exact(end: End) -> PerTriangle:
        return end.exact(drawn, reparameterised)

    size = stored(step_size * (0.1 + 0.9 * uniform(jitter_key, step_size.shape)))
    momentum = stored(normal(momentum_key, start.shape))
    end, kinetic, last_kinetic = _integrate(
        start, momentum, lambda position: smooth(position)[1], mass_root, size, steps
    )

    last = stored(coordinates.Point.at(end, width, grid.lags))
    root = scores.root_of_mean(last.logs, grid)
    z = stored(jnp.where(reparameterised, scores.count(score, root), state.z))
    energy, last_energy = stored((kinetic - exact(before), last_kinetic - exact(end_at(last, root, z))))
    accepted = accepts(accept_key, jnp.where(recovered, energy - last_energy, jnp.nan))
    chance = jnp.where(recovered & jnp.isfinite(last_energy), acceptance_rate(energy - last_energy), 0)
    diverged = recovered & ~(last_energy - energy < DIVERGENCE)
    info = HmcInfo(diverged.astype(float), jnp.where(accepted, last_energy, energy), chance, step_size)
    logs, z = stored(chosen(accepted, (last.logs, z), (state.logs, state.z)))

    def watched() -> Trajectory:
        # Rounding the counts adds noise that no step size removes, so tuning looks at the surrogate alone.
        values, gradients = mapped(smooth, jnp.stack([start, end]))
        error = (values[1] - values[0]).astype(float) - (last_kinetic - kinetic)
        gradient = jnp.nan_to_num(gradients[0].astype(float), posinf=0, neginf=0)
        return Trajectory(start, gradient, jnp.where(jnp.isfinite(error), acceptance_rate(error), 0))

    return state._replace(logs=logs, z=z), info, if_adapting(adapting, watched, Trajectory(start, start, size))


def single(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: x.astype(jnp.float32), tree)


def _integrate(
    start: Stacked,
    momentum: Stacked,
    force: Callable[[Stacked], Stacked],
    mass_root: MassRoot,
    size: PerTriangle,
    steps: int,
) -> tuple[Stacked, PerTriangle, PerTriangle]:
    """In whitened coordinates and float32. Returns the end, and the kinetic energy at the start and at the end."""
    first, size, rough_start = stored(single((momentum, size, start)))

    def displacement(move: Stacked) -> Stacked:
        return stored(jnp.sum(mass_root * stored(move)[None], axis=1))

    def whitened_force(move: Stacked) -> Stacked:
        return stored(jnp.sum(mass_root * stored(force(rough_start + displacement(move)))[:, None], axis=0))

    move, last = leapfrog(whitened_force, first, size, steps)
    before, after = summed(jnp.stack([first, last]).astype(float) ** 2, 1) / 2
    return stored(start + displacement(move).astype(float)), before, after
