"""From the one statement of a model, its NumPyro function, to its joint distribution for a batch."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_jax.data.triangles.arrays import Mask, Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.joint import JointDistribution, Named, Scalar, Squares, Trace
from slr_jax.models.shared.pools import pool_numbers
from slr_kernels.backend.platform import Result, Tree
from slr_kernels.editing.replaceable import EFFECT
from slr_kernels.function import Arguments, Evaluation, Function, base_distribution, beyond_bounds, is_latent
from slr_kernels.mcmc.chunk import Values


class Statements(Protocol):
    """A model's function, run on a whole batch."""

    def at(self, given: Named, key: PRNGKeyArray) -> Trace: ...

    def forwards(self, given: Named, key: PRNGKeyArray) -> Trace: ...

    def observed_terms(self, given: Named, key: PRNGKeyArray) -> Float[Array, " triangle"]: ...

    def arguments(self) -> dict[str, object]: ...


@dataclass(frozen=True, eq=False)
class Statement:
    """A function of one triangle, mapped over a batch. A site's first axis is of pools if it is shared."""

    function: Callable[..., Array]
    arrays: Arguments
    """With a first axis of triangles."""
    observed: Collection[str] = ()
    """The arrays that are None when new triangles are drawn, in a model whose future cells depend on the known ones."""
    pools: Mapping[str, Rows] | None = None
    shared: Collection[str] = ()
    constants: Arguments = field(default_factory=dict)
    """Other arguments, which are the same for every triangle."""
    stock_keys: bool = False
    cells: str = "cells"
    """The site that observes the cells, whose arguments are checked when new triangles are drawn."""
    unchecked: Collection[str] = ()
    """The sites that a simulation may be given outside their priors' supports."""

    def at(self, given: Named, key: PRNGKeyArray, unconstrained: Collection[str] = ()) -> Trace:
        """With every site given. Those that are `unconstrained` are mapped to their supports, with the Jacobian."""

        def one(values: Named, arrays: Arguments, key: PRNGKeyArray, _: PRNGKeyArray) -> Trace:
            constrained = {name: value for name, value in values.items() if name not in unconstrained}
            found = self._function.evaluate(values, constrained, arrays, key)
            counts = [name for name, site in found.sites.items() if is_latent(site) and site["fn"].support.is_discrete]
            inside = {name: jnp.all(found.sites[name]["fn"].support(values[name])) for name in counts}
            terms = {name: jnp.where(inside.get(name, True), term, -jnp.inf) for name, term in found.terms.items()}
            return Trace(terms, found.values, found.increments)

        terms, values, incremental = self.each(one, given, key)
        return Trace(
            {name: term.sum() for name, term in self.by_level(terms).items()}, self.by_level(values), incremental
        )

    def forwards(self, given: Named, key: PRNGKeyArray) -> Trace:
        """With the other sites drawn from their priors. A triangle whose given values are out of range is all NaN."""

        def one(values: Named, arrays: Arguments, key: PRNGKeyArray, pool_key: PRNGKeyArray) -> Trace:
            site_key, cell_key = jax.random.split(key)
            unobserved = {**arrays, **dict.fromkeys(self.observed)}
            found = self._function.forwards(
                values, unobserved, lambda name: pool_key if name in self.shared else site_key, cell_key
            )
            return Trace({}, found.values, jnp.where(self._out_of_range(found, values), jnp.nan, found.increments))

        _, values, incremental = self.each(one, given, key)
        return Trace({}, self.by_level(values), incremental)

    def observed_terms(self, given: Named, key: PRNGKeyArray) -> Float[Array, " unit"]:
        """The log density of what each call observes, with the other sites drawn from their priors."""

        def one(values: Named, arrays: Arguments, key: PRNGKeyArray, pool_key: PRNGKeyArray) -> Array:
            found = self._function.forwards(values, arrays, lambda name: pool_key if name in self.shared else key, key)
            observed = (term for name, term in found.terms.items() if found.sites[name]["is_observed"])
            return sum(observed, jnp.zeros(()))

        return self.each(one, given, key)

    def arguments(self) -> dict[str, object]:
        if len(self._pool_of) > 1:
            raise InputError("A model's function takes one triangle, or one insurer's lines. Choose with `select`.")
        return {**jax.tree.map(lambda array: jnp.asarray(array[0]), self.arrays), **self.constants}

    def each(self, function: Callable[..., Result], sites: Named, key: PRNGKeyArray) -> Result:
        """`function(sites, arrays, key, its pool's key)`, for each triangle."""
        keys, pool_keys = jax.random.split(key, (2, len(self._pool_of)))
        arrays = jax.tree.map(jnp.asarray, dict(self.arrays))
        return jax.vmap(function)(self.by_triangle(sites), arrays, keys, pool_keys[self._pool_of])

    def by_triangle(self, sites: Named) -> dict[str, Array]:
        return {name: jnp.asarray(site)[self._pool_of] if name in self.shared else site for name, site in sites.items()}

    def by_level(self, sites: Named) -> dict[str, Array]:
        firsts = np.array([rows[0] for rows in (self.pools or {}).values()], int)
        return {name: site[firsts] if name in self.shared else site for name, site in sites.items()}

    def _out_of_range(self, found: Evaluation, given: Named) -> Array:
        """Whether a given site is outside its support, or the cells' distribution has an impossible argument."""
        names = [name for name in given if is_latent(found.sites[name]) and name not in self.unchecked]
        checked = [(given[name], found.sites[name]["fn"].support) for name in names]
        if self.cells in found.sites:
            cells = base_distribution(found.sites[self.cells])
            checked += [(getattr(cells, name), constraint) for name, constraint in cells.arg_constraints.items()]
        return jnp.any(jnp.array([beyond_bounds(*pair) for pair in checked], bool))

    @cached_property
    def _function(self) -> Function:
        return Function(partial(self.function, **self.constants), tuple(self.arrays), self.stock_keys)

    @cached_property
    def _pool_of(self) -> Rows:
        return pool_numbers(self.pools) if self.pools else np.arange(len(jax.tree.leaves(self.arrays)[0]))


class Coordinates(NamedTuple):
    """The sites of `slr.target`. They are chosen to suit a sampler, and so are seldom the function's own."""

    initial: Callable[[PRNGKeyArray], Named]
    constrained: Callable[[Named], tuple[Named, Mapping[str, Scalar]]]
    """The function's sites at a state, and terms that add up to the log Jacobian."""

    @classmethod
    def of_each(
        cls,
        initial: Callable[[PRNGKeyArray, Tree], Values],
        constrained: Callable[[Values, Tree], tuple[Values, Scalar]],
        data: Tree,
    ) -> "Coordinates":
        """From functions of one triangle."""

        def of_batch(state: Named) -> tuple[Named, Mapping[str, Scalar]]:
            values, log_jacobian = jax.vmap(constrained)(dict(state), jax.tree.map(jnp.asarray, data))
            return values, {"": log_jacobian.sum()}

        count = len(jax.tree.leaves(data)[0])
        return cls(lambda key: jax.vmap(initial)(jax.random.split(key, count), data), of_batch)


@dataclass(eq=False)
class StatedJoint(JointDistribution):
    """The joint distribution of a built-in model."""

    triangles: Triangles
    statement: Statements
    coordinates: Coordinates
    dimensions: Mapping[str, tuple[str, ...]] = field()
    modelled: Mask
    """The cells that the model has."""
    derived: Collection[str] = ()
    """What `fit.posterior` holds besides the parameters in `dimensions`."""
    present: Mapping[str, Mask] = field(default_factory=dict)
    """For a parameter that is NaN where a triangle lacks an origin or development, its other entries."""
    labels: Mapping[str, Sequence[object]] = field(default_factory=dict)
    held_fixed: str = ""
    has_conditionals: bool = False
    no_prior: str = ""
    """Why the prior cannot be drawn from, with the remedy."""

    def __post_init__(self) -> None:
        # A caller outside jit would otherwise compile each loop again at every call.
        self._initial, self._density = jax.jit(self.coordinates.initial), jax.jit(super()._terms)
        self._parameters, self._predict = jax.jit(super().parameters), jax.jit(super().predict)

    def initial(self, key: PRNGKeyArray) -> Named:
        return self._initial(key)

    def trace(self, state: Named, key: PRNGKeyArray) -> Trace:
        given, jacobians = self.coordinates.constrained(state)
        terms, values, incremental = self.statement.at(given, key)
        terms = {**terms, **{f"jacobian/{name}": term for name, term in jacobians.items()}}
        return Trace(terms, self._reported(values), jnp.where(self.modelled, incremental, 0))

    def parameters(self, state: Named) -> Named:
        return self._parameters(state)

    def predict(self, key: PRNGKeyArray, state: Named) -> Array:
        return self._predict(key, state)

    def prior(self, key: PRNGKeyArray, given: Named | None = None) -> Named:
        if self.no_prior:
            raise InputError(self.no_prior)
        return self._reported(self.statement.forwards(given or {}, key).values)

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        incremental = self.statement.forwards(self._given(parameters), key).incremental
        # One cell left as NaN would be read as a cell that pays nothing.
        unsound = jnp.isnan(incremental).any(axis=(1, 2), where=self.modelled, keepdims=True)
        return Squares(jnp.where(self.modelled & ~unsound, incremental, jnp.nan))

    def arguments(self) -> dict[str, object]:
        return self.statement.arguments()

    def log_likelihood(self, key: PRNGKeyArray, parameters: Named) -> Array:
        return self.statement.observed_terms(self._given(parameters), key)

    def _given(self, parameters: Named) -> Named:
        """An edit's effect may be among the parameters."""
        names = (*self.dimensions, *[EFFECT] * (EFFECT in parameters))
        return {name: jnp.where(self.present.get(name, True), parameters[name], 1) for name in names}

    def _terms(self, state: Named) -> Mapping[str, Scalar]:
        return self._density(state)

    def _reported(self, values: Named) -> Named:
        names = (*self.dimensions, *self.derived)
        return {name: jnp.where(self.present.get(name, True), values[name], jnp.nan) for name in names}
