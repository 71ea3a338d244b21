"""The model's joint distribution, given the pilot, exposures and restated case reserves that a fit works out first."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import NDArray
from numpyro import handlers

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batches import Batch
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample_pools
from slr_jax.errors import InputError
from slr_jax.models.joint import Cells, JointDistribution, Named, Scalar, Squares, Trace
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.forecasting import PLAN, UNDEVELOPED, alike, batch_of, prepared, wanted_of
from slr_jax.models.paid_reported.outputs import Prepared
from slr_jax.models.paid_reported.pools import Members
from slr_kernels.function import Function
from slr_kernels.numpyro_model.layout import layout
from slr_kernels.paid_reported.model import Pools, named_sites, paid_and_reported
from slr_kernels.paid_reported.paths import Outlook
from slr_kernels.paid_reported.regression import Company, Grid, Line
from slr_kernels.paid_reported.sampler import Common, State, WholeStateSampler

AXES = {
    "company": dict(
        zip(
            Company._fields,
            [("step",), ("period",), (), ("series",), ("component",), ("class",), ("period",)],
            strict=True,
        )
    ),
    "line": dict(zip(Line._fields, [("predictor", "step"), ("period",), (), ("step",), ()], strict=True)),
}
"""Of each parameter, after its company or line and its equation. A step is a development after the first."""


class Group(NamedTuple):
    """Pools that have the same equations, and where their companies lie among the triangles."""

    suffix: str
    prepared: list[Prepared]
    pools: Pools
    lanes: NDArray[np.intp]
    """The companies that are forecast. The others only lend their past."""
    rows: NDArray[np.intp]
    """Their places among the triangles."""
    origins: NDArray[np.intp]
    """By (lane, origin of the triangles): the grid's row, or −1."""
    size: NDArray[np.float64]
    first: Outlook
    """Each origin's state after its first development."""
    first_paid: NDArray[np.float64]


class PaidReportedJoint(JointDistribution):
    held_fixed = "the first development, exposures, pilot estimate, size of claims and any restatement of case reserves"

    def __init__(self, triangles: Triangles, pools: list[Members], constants: Constants) -> None:
        self.triangles, self._constants, found = triangles, constants, alike(pools)
        if not found:
            raise InputError(f"paid-reported cannot take {triangles.labels[0]}: {UNDEVELOPED}.")
        suffixes = ["_alone" * (len(found) > 1 and not group[0].reported) for group in found]
        self.unnamed_stand_alone = all(len(members.triangles) == 1 for members in pools if "" in members.own.lines)
        self._groups = [
            self._group(suffix, *prepared(group, constants)) for suffix, group in zip(suffixes, found, strict=True)
        ]
        self.dimensions = {
            f"{level}_{name}{suffix}": tuple(axis + suffix for axis in (level, "equation", *axes))
            for suffix in suffixes
            for level, of_level in AXES.items()
            for name, axes in of_level.items()
        }
        shapes = jax.eval_shape(self.prior, jax.random.key(0))
        self.labels = {
            dim: range(size)
            for name, dims in self.dimensions.items()
            for dim, size in zip(dims, shapes[name].shape, strict=True)
        }

    def initial(self, key: PRNGKeyArray) -> Named:
        """Uniform on (−1, 1)."""
        sites = layout(self._function, {}, {}).parameters
        keys = jax.random.split(key, len(sites))
        return {
            name: jax.random.uniform(key, site.free_shape or (), minval=-1, maxval=1)
            for key, (name, site) in zip(keys, sites.items(), strict=True)
        }

    def trace(self, state: Named, key: PRNGKeyArray) -> Trace:
        found = self._function.evaluate(state, {}, {})
        return Trace(found.terms, self._reported(found.values), self._future(key, found.values))

    def parameters(self, state: Named) -> Named:
        return self._reported(self._function.evaluate(state, {}, {}).values)

    def _terms(self, state: Named) -> Mapping[str, Scalar]:
        return self._function.evaluate(state, {}, {}).terms

    def arguments(self) -> dict[str, object]:
        if len(self._groups) > 1:
            raise InputError("The function takes triangles that all have case reserves, or none. Choose with `select`.")
        return {"pools": self._groups[0].pools}

    @property
    def _function(self) -> Function:
        def every_group() -> Array:
            for group in self._groups:
                paid_and_reported(group.pools, group.suffix)
            return jnp.zeros(())

        return Function(every_group, ())

    def prior(self, key: PRNGKeyArray) -> Named:
        with handlers.seed(rng_seed=key):
            each = [named_sites(group.pools.sampled(group.suffix), group.suffix) for group in self._groups]
        return {name: values for named in each for name, values in named.items()}

    def _reported(self, values: Named) -> Named:
        equations = max(len(group.pools.data.shared.mean[0]) for group in self._groups)
        both = jnp.full((2, len(self.triangles), equations), jnp.nan, float)
        for group, (company, line) in self._states(values):
            reported = jnp.stack(
                [jnp.exp(company.log_scale), company.drift[-1] + line.calendar[-1][:, group.pools.pool_of]]
            )
            both = both.at[:, group.rows, : reported.shape[1]].set(reported[..., group.lanes].swapaxes(1, 2))
        return {"noise": both[0], "drift": both[1]}

    def _future(self, key: PRNGKeyArray, values: Named) -> Cells:
        paid = jnp.full(self.triangles.future.shape, jnp.nan, float)
        for number, (group, state) in enumerate(self._states(values)):
            pools, future = group.pools, group.pools.future(jax.random.fold_in(key, number), state)
            cells = jnp.zeros((pools.grid.developments + 1, len(pools.grid.ahead), future.shape[-1]))
            cells = cells.at[pools.grid.future.development + 1, pools.grid.future.origin].set(future)
            paid = _placed(paid, cells, group)
        return paid

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        paid = reported = jnp.full(self.triangles.future.shape, jnp.nan, float)
        for number, (group, state) in enumerate(self._states(parameters)):
            path = group.pools.whole(jax.random.fold_in(key, number), state, group.first)
            cells = jnp.concatenate([group.first_paid[None], path.paid])
            paid = _placed(paid, cells, group)
            if group.prepared[0].members.reported:
                case = jnp.concatenate([group.first.stock[None], path.stock])
                reported = _placed(reported, cells.cumsum(axis=0) + case, group)
        return Squares(paid, reported)

    def posterior(self, kept: xr.Dataset, run: Run) -> xr.Dataset:
        """A fit keeps few of the parameters, so its chains are run again."""
        variables = {}
        for group in self._groups:
            grid, constants = group.pools.grid, self._constants
            batch = batch_of(group.prepared, grid, run, constants)._replace(
                sampler=WholeStateSampler(grid, constants.scales)
            )
            (companies, _), lines = sample_pools(batch, run, PLAN, wanted_of(group.prepared))
            for level, draws in zip(AXES, (companies, lines), strict=True):
                for field in AXES[level]:
                    first, *others = self.dimensions[name := f"{level}_{field}{group.suffix}"]
                    variables[name] = ((first, "chain", "draw", *others), draws[field])
        return xr.Dataset(variables)

    def _states(self, parameters: Named) -> Iterator[tuple[Group, State]]:
        for group in self._groups:
            company, line = ([parameters[f"{level}_{name}{group.suffix}"].T for name in AXES[level]] for level in AXES)
            yield group, State(Company(*company), Line(*line))

    def _group(self, suffix: str, ready: list[Prepared], grid: Grid) -> Group:
        batch: Batch = batch_of(ready, grid, Run(), self._constants)
        data = jax.tree.map(lambda array: np.moveaxis(array, 0, -1), batch.data)
        pool_of = np.repeat(np.arange(len(ready)), [len(of_pool.members.triangles) for of_pool in ready])
        lanes, row_of = (
            np.flatnonzero(wanted_of(ready)),
            {label: row for row, label in enumerate(self.triangles.labels)},
        )
        rows = [row_of[label] for of_pool in ready for label in of_pool.members.own.labels]

        def grid_rows(ready_pool: Prepared) -> list[int]:
            row_at = dict(zip(ready_pool.members.triangles.periods.origin_starts, ready_pool.design.rows, strict=True))
            return [row_at.get(start, -1) for start in self.triangles.periods.origin_starts]

        first = {name: np.zeros((len(grid.ahead), len(pool_of))) for name in ("stock", "recent", "paid")}
        for pool, pool_ready in enumerate(ready):
            for name, values in first.items():
                values[np.ix_(pool_ready.design.rows, pool_of == pool)] = getattr(pool_ready.past, name)[:, :, 0].T
        paid = np.where(np.isnan(first["paid"]), first["recent"], first.pop("paid"))
        first["recoverable"] = np.where(np.isinf(data.local.outlook.recoverable), np.inf, np.maximum(paid, 0))
        return Group(
            suffix,
            ready,
            Pools(data, pool_of, cast(Common, batch.constants), self._constants.scales, grid),
            lanes,
            np.array(rows),
            np.array([grid_rows(of_pool) for of_pool in ready])[pool_of[lanes]],
            np.concatenate([of_pool.past.size for of_pool in ready])[lanes],
            data.local.outlook._replace(**first),
            paid,
        )


def _placed(whole: Cells, cells: Array, group: Group) -> Cells:
    """With a group's (development, grid row, company) amounts, in the user's currency."""
    amounts = cells.T[group.lanes[:, None], group.origins, : whole.shape[2]]
    amounts *= group.size[:, None, None] * (group.origins >= 0)[..., None]
    return whole.at[group.rows].set(jnp.pad(amounts, [(0, 0), (0, 0), (0, whole.shape[2] - amounts.shape[2])]))
