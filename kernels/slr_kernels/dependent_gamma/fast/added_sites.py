"""HMC on the sites that an edit adds, which takes α, β and the counts along.

The data see only the product of the effect, α and each column's mean. So an effect could hardly move if those were
held, as a calendar trend shows: it is a trend by origin times one by development. Here ln α and β's coordinate give up
the row-and-column part of any change in the effect. That is a shear, and has no Jacobian. The counts follow α by their
scores, as in `reparameterised`, and the trajectory steers by the surrogate and is judged on the exact density.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import Tree
from slr_kernels.dependent_gamma.data import (
    LOG_SITES,
    OFFSET,
    CellMask,
    Cells,
    Columns,
    Grid,
    Hyperprior,
    Observed,
    Parameters,
    Stacked,
    State,
    Structure,
    Triangle,
)
from slr_kernels.dependent_gamma.fast import coordinates, scores, surrogate
from slr_kernels.dependent_gamma.fast.density import cell_shape
from slr_kernels.dependent_gamma.fast.hmc import REPARAMETERISE_ABOVE_SHAPE
from slr_kernels.dependent_gamma.fast.reparameterised import End, single
from slr_kernels.editing.additions import Additions
from slr_kernels.editing.sampler import FIRST_SCALE
from slr_kernels.function import Evaluation
from slr_kernels.mcmc.blocks import Block, HmcInfo
from slr_kernels.mcmc.chunk import Chunk, Turn, Values, Variables
from slr_kernels.mcmc.hmc import HmcTuning, flattened, unpacked
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.blocks import FAULT, LaneTuning, TwoLevelHmc, UserTurn
from slr_kernels.numpyro_model.target import Flat, Scalar, Shapes, names, size

STEPS, ACCEPTANCE = 5, 0.65
"""Rounding the counts adds noise that no step size removes, so the acceptance rate is set low."""
BACKFITS = 3


class Following(NamedTuple):
    """How the parameters follow the effect. It is learned in the warm-up."""

    weight: Cells
    """What each cell says of its mean."""
    elasticity: Columns
    """How far a column's log mean falls as its ξ rises."""
    reparameterised: CellMask

    @classmethod
    def at(cls, state: State, observed: Observed, grid: Grid) -> "Following":
        shape = cell_shape(jnp.exp(state.logs.alpha), state.z, grid)
        xi = Parameters.of(_position(state, grid), grid.cells.developments).beta
        is_large = observed.past & (shape > REPARAMETERISE_ABOVE_SHAPE)
        return cls(jnp.where(observed.known, shape, 0), jnp.exp(jnp.minimum(xi, 0)), is_large)

    def shear(self, offset: Cells, grid: Grid) -> Stacked:
        """What to add to a position, to undo as much of this offset as rows and columns can."""
        cells, weight = grid.cells, self.weight
        by_origin, by_column = (jnp.maximum(sums(weight), 1e-9) for sums in (cells.origin_sums, cells.development_sums))
        rows = jnp.zeros_like(by_origin)
        for _ in range(BACKFITS):
            columns = cells.development_sums(weight * (offset - cells.of_origins(rows))) / by_column
            rows = cells.origin_sums(weight * (offset - cells.of_developments(self.elasticity * columns))) / by_origin
        return Parameters(-rows, columns, jnp.zeros_like(columns)).stacked()


class Anchored(NamedTuple):
    """What stays fixed as the added sites move."""

    position: Stacked
    """Where the parameters would be with no effect."""
    following: Following
    drawn: scores.Score
    held: surrogate.Held
    """With the cells as they were observed."""
    state: State
    observed: Observed
    sound: Array

    @classmethod
    def of(cls, key: Key, structure: Structure, values: Values, triangle: Triangle, following: Following) -> "Anchored":
        state, prior, observed, grid = structure.unpacked(values, triangle)
        position, width = _position(state, grid), jnp.ones_like(state.logs.beta)
        point, root = coordinates.Point.at(position, width, grid.lags), scores.root_of_mean(state.logs, grid)
        end = End.at(point, root, state, prior, observed, grid, following.reparameterised)
        drawn, score, sound = end.scored(key, root, state.z, following.reparameterised)
        observed = observed._replace(log_x=triangle.observed.log_x)
        held = surrogate.Held.of(state, score, following.reparameterised, prior, observed, width)
        return cls(position - following.shear(values[OFFSET], grid), following, drawn, held, state, observed, sound)

    def at(self, position: Stacked, grid: Grid) -> tuple[coordinates.Point, Cells, State]:
        point = coordinates.Point.at(position, self.held.width, grid.lags)
        root = scores.root_of_mean(point.logs, grid)
        z = jnp.where(self.following.reparameterised, scores.count(self.held.score, root), self.state.z)
        return point, root, self.state._replace(logs=point.logs, z=z)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(grid: Grid, fixed: Anchored, position: Stacked, offset: Cells) -> Scalar:
    """Exact, but with the surrogate's gradient."""
    divided, reparameterised = (
        fixed.observed._replace(log_x=fixed.observed.log_x - offset),
        fixed.following.reparameterised,
    )
    end = End.at(*fixed.at(position, grid), fixed.held.prior, divided, grid, reparameterised)
    density = end.exact(fixed.drawn, reparameterised) - jnp.sum(fixed.held.exact * offset, axis=0)
    return jnp.where(fixed.sound, density, jnp.nan).sum()


@log_density.defjvp
def _(
    grid: Grid, primals: tuple[Anchored, Stacked, Cells], tangents: tuple[Anchored, Stacked, Cells]
) -> tuple[Scalar, Scalar]:
    (fixed, position, offset), (_, of_position, of_offset) = primals, tangents
    divided = fixed.held._replace(log_x=fixed.held.log_x - offset)
    _, by_position, by_log_x = surrogate.with_gradients(*single((position, divided)), grid)
    return log_density(grid, *primals), jnp.sum(by_position * of_position) - jnp.sum(by_log_x * of_offset)


@dataclass(frozen=True)
class AddedTarget:
    """The density of one triangle's added sites. Its arrays have a last axis of one lane, as the fast forms need."""

    grid: Grid
    additions: Additions

    @property
    def local(self) -> Shapes:
        return self.additions.prefixed.local

    @property
    def shared(self) -> Shapes:
        return self.additions.prefixed.shared

    def flat(self, values: Values) -> Flat:
        return Flat(flattened(values, names(self.local)), flattened(values, names(self.shared)), {})

    def density(self, values: Flat, arrays: tuple[Triangle, Anchored | State], share: Scalar | None = None) -> Scalar:
        (triangle, fixed), additions = arrays, self.additions
        sites = unpacked(values.local, self.local) | unpacked(values.shared, self.shared)
        found, fixed = additions.at(sites, triangle.as_member.arrays), _one_lane(fixed)
        density = additions.log_prior(found, share)
        if isinstance(fixed, State):
            return density + new_log_prior(additions, found, fixed.logs.stacked()[:, 0], self.grid)
        offset = offset_of(found.increments, triangle, self.grid)[:, None]
        position = fixed.position + fixed.following.shear(offset, self.grid)
        logs = coordinates.Point.at(position, fixed.held.width, self.grid.lags).logs.stacked()[:, 0]
        return (
            density + log_density(self.grid, fixed, position, offset) + new_log_prior(additions, found, logs, self.grid)
        )


Tuning = LocalGlobal[tuple[LaneTuning, Following], HmcTuning | None]


@dataclass(frozen=True)
class AddedSites(Block[Triangle, Hyperprior, tuple[LaneTuning, Following], HmcTuning | None]):
    structure: Structure
    additions: Additions

    @property
    def sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self._hmc.sites, *LOG_SITES, "z", OFFSET

    def start(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Tuning:
        lanes, pools = self._hmc.start(as_members(turn, self.additions), variables)
        return LocalGlobal((lanes, self._following(turn, variables)), pools)

    def update(
        self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Tuning
    ) -> tuple[Variables, Tuning]:
        ((lanes, following), pools), grid = tuning, self.structure.grid

        def anchored(key: Key, values: Values, triangle: Triangle, following: Following) -> Anchored:
            return Anchored.of(key, self.structure, values, triangle, following)

        # The scores take other random numbers than the trajectory.
        apart, has_effect = turn.aside(), self.additions.has_effect
        fixed = apart.each_tile(anchored, variables, following) if has_effect else State.of(variables.local)
        sound = variables._replace(local=variables.local | {FAULT: jnp.zeros(turn.chunk.tiling.pool_of.shape, bool)})
        (local, shared), (lanes, pools) = self._hmc.update(
            as_members(turn, self.additions, fixed), sound, LocalGlobal(lanes, pools)
        )
        del local[FAULT]

        def followed(_: PRNGKeyArray, values: Values, triangle: Triangle, fixed: Anchored) -> Values:
            offset = offset_of(self.additions.at(values, triangle.as_member.arrays).increments, triangle, grid)
            fixed = _one_lane(fixed)
            state = fixed.at(fixed.position + fixed.following.shear(offset[:, None], grid), grid)[2]
            moved = {name: site[..., 0] for name, site in state.sites(*LOG_SITES, "z").items()}
            return {name: jnp.where(fixed.sound[0], site, values[name]) for name, site in moved.items()} | {
                OFFSET: offset
            }

        if has_effect:
            local |= turn.each_lane(followed, LocalGlobal(variables.local | local, variables.shared | shared), fixed)
        return LocalGlobal(local, shared), LocalGlobal((lanes, following), pools)

    def retune(
        self, turn: Turn[Triangle, Hyperprior], variables: Variables, tuning: Tuning
    ) -> tuple[Variables, Tuning]:
        (lanes, _), pools = tuning
        changed, (lanes, pools) = self._hmc.retune(
            as_members(turn, self.additions), variables, LocalGlobal(lanes, pools)
        )
        return changed, LocalGlobal((lanes, self._following(turn, variables)), pools)

    def info(self, tuning: Tuning) -> LocalGlobal[Sequence[HmcInfo], Sequence[HmcInfo]]:
        return self._hmc.info(LocalGlobal(tuning.local[0], tuning.shared))

    @property
    def _hmc(self) -> TwoLevelHmc:
        return TwoLevelHmc(AddedTarget(self.structure.grid, self.additions), STEPS, ACCEPTANCE, FIRST_SCALE)

    def _following(self, turn: Turn[Triangle, Hyperprior], variables: Variables) -> Following:
        def of_tile(_: Key, values: Values, triangle: Triangle) -> Following:
            return Following.at(State.of(values), triangle.observed, self.structure.grid)

        return turn.each_tile(of_tile, variables)


def as_members(
    turn: Turn[Triangle, Hyperprior], additions: Additions, fixed: Anchored | State | None = None
) -> UserTurn:
    """The turn as the blocks of a user's model take it. A pool's data are where its added sites start."""
    triangles, pools = turn.chunk.data.local, len(turn.chunk.tiling.filled)
    members = triangles.as_member._replace(arrays=(triangles, fixed))
    data = LocalGlobal(members, jnp.zeros((size(additions.shared), pools)))
    return Turn(Chunk(data, *turn.chunk[1:]), *turn[1:])


def offset_of(effect: Float[Array, "origin dev"], triangle: Triangle, grid: Grid) -> Float[Array, " cell"]:
    """Of one lane. X is a power of the increment."""
    of_cells = effect.ravel()[np.ravel_multi_index((grid.cells.origin, grid.cells.development), effect.shape)]
    return jnp.where(triangle.observed.known, triangle.outlook.power * of_cells, 0)


def new_log_prior(additions: Additions, found: Evaluation, logs: Float[Array, " parameter"], grid: Grid) -> Scalar:
    """Of one lane's ln α, ln β and ln γ, for those that are replaced."""
    origins, developments = grid.cells.origins, grid.cells.developments
    families = Parameters(*jnp.split(logs, [origins, origins + developments]))._asdict()
    terms = (
        found.sites[name]["fn"].log_prob(jnp.exp(families[name])).sum() + families[name].sum()
        for name in additions.replaced
    )
    return sum(terms, jnp.zeros(()))


def _position(state: State, grid: Grid) -> Stacked:
    """With a width of 1, ξ is the column's log mean wherever β sets that."""
    return coordinates.from_logs(state.logs, jnp.ones_like(state.logs.beta), grid.lags)


def _one_lane(fixed: Tree) -> Tree:
    return jax.tree.map(lambda array: array[..., None], fixed)
