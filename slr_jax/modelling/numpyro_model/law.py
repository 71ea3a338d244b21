"""The joint law of a user's function: the function of one triangle, mapped over a batch."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpyro.distributions import biject_to
from numpyro.primitives import Message

from slr_jax.engine.lanes import Rows
from slr_jax.errors import InputError
from slr_jax.modelling.law import Cells, Conditional, Law, Named, Scalar, Squares
from slr_jax.modelling.numpyro_model.inputs import LOSSES, Inputs
from slr_jax.modelling.numpyro_model.inspection import Structure, named
from slr_jax.triangles.container import Triangles
from slr_kernels.numpyro_model.function import PARAMETER, Arrays, drawn

STARTS_TRIED = 16


class FunctionLaw(Law):
    """A site has a first axis of pools if it is shared, and otherwise of triangles."""

    def __init__(self, triangles: Triangles, given: Inputs, structure: Structure, pools: Mapping[str, Rows]) -> None:
        self.triangles, self._given, self._structure, self._layout = triangles, given, structure, structure.layout
        self._firsts, self._pool = np.array([rows[0] for rows in pools.values()]), np.empty(len(triangles), int)
        for number, rows in enumerate(pools.values()):
            self._pool[rows] = number
        sizes = {name: own.shape for name, own in self._layout.parameters.items()}
        axes = {name: self._layout.dimensions[name] for name in sizes}
        self.dimensions = {name: ("pool" if name in structure.of_pool else "triangle", *axes[name]) for name in sizes}
        self.coordinates = {
            dim: range(length)
            for name, shape in sizes.items()
            for dim, length in zip(axes[name], shape, strict=True)
            if dim not in ("origin", "development")
        } | ({"pool": list(pools)} if structure.of_pool else {})  # type: ignore[operator]
        if any(structure.of_terms[name] & LOSSES for name in sizes):
            self.held_fixed = "the losses that the priors use"

    @property
    def discrete(self) -> tuple[str, ...]:
        return tuple(name for name, own in self._layout.parameters.items() if own.discrete)

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        return {name: partial(self._conditional, name) for name in self._layout.parameters}

    def initial(self, key: PRNGKeyArray) -> Named:
        """Continuous sites are uniform about zero, and integers follow their priors. Each pool keeps a sound try."""

        def tried(key: PRNGKeyArray, radius: Scalar) -> tuple[Named, Array]:
            state = self._drawn(key, radius)
            terms = self._each(lambda own, arrays, _: sum(self._layout.evaluate(own, arrays).terms.values()), state)
            return self._by_triangle(state), jax.ops.segment_sum(
                ~jnp.isfinite(terms) * 1, self._pool, len(self._firsts)
            )

        states, faults = jax.vmap(tried)(jax.random.split(key, STARTS_TRIED), jnp.linspace(1, 4, STARTS_TRIED))
        best = jnp.argmin(faults, axis=0)[self._pool], np.arange(len(self._pool))
        return self._by_level({name: own[best] for name, own in states.items()})

    def log_density(self, state: Named) -> Scalar:
        return sum(self._terms(state).values(), jnp.zeros(()))

    def parameters(self, state: Named) -> Named:
        return self._by_level(self._each(lambda own, arrays, _: self._layout.evaluate(own, arrays).values, state))

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        cells = self._each(lambda *own: self._layout.evaluate(*own).increments, state, key)
        return jnp.where(self._given.dormant[:, :, None], 0, cells)

    def prior(self, key: PRNGKeyArray) -> Named:
        for name in self._layout.factors:
            if not self._structure.of_terms[name] & LOSSES:
                raise InputError(
                    f"{self._structure.title} has the factor {name!r} in its prior, which cannot be drawn from. "
                    "Write it as a distribution, or simulate from a fit or from given parameters."
                )
        return self._drawn(key, None)

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        if cause := self._why_no_replicates:
            raise InputError(
                f"{self._structure.title} cannot simulate whole triangles, since {cause}. Return a draw of every "
                "cell from the distribution that observes it, built from parameters and premiums and not from losses."
            )
        return Squares(self._simulated(key, parameters))

    def _simulated(self, key: PRNGKeyArray, parameters: Named) -> Cells:
        def square(own: Arrays, arrays: Arrays, key: PRNGKeyArray) -> Array:
            given = {name: value.astype(int if name in self.discrete else float) for name, value in own.items()}
            found = self._layout.function.evaluate({}, given, arrays, key)
            unsound = [jnp.isnan(own[name]).any() | _beyond_bounds(found.sites[name]) for name in own]
            # A NaN would be read as a cell that the model leaves out, which pays nothing.
            cells = jnp.where(jnp.isnan(found.increments), jnp.inf, found.increments)
            return jnp.where(jnp.stack(unsound).any(), jnp.nan, cells)

        cells = self._each(square, {name: jnp.asarray(parameters[name]) for name in self.dimensions}, key)
        return jnp.where(self._given.dormant[:, :, None], jnp.nan, cells)

    @cached_property
    def _why_no_replicates(self) -> str:
        if losses := self._structure.of_result & LOSSES:
            return f"what it returns is computed from {named(losses)}"

        def varies() -> Array:
            key = jax.random.key(0)
            parameters = self.parameters(self._drawn(key, jnp.ones(())))
            squares = jax.vmap(self._simulated, (0, None))(jax.random.split(key, STARTS_TRIED), parameters)
            return jnp.any(self.triangles.known_incremental & (jnp.ptp(squares, axis=0) > 0))

        # This may be asked for within a trace, and needs a value now.
        return "" if jax.jit(varies).lower().compile()() else "what it returns has no noise in the known cells"

    def _drawn(self, key: PRNGKeyArray, radius: Scalar | None) -> Named:
        """Parameters from the prior, or a state whose continuous sites lie within a `radius` of zero."""

        def one(arrays: Arrays, own_key: PRNGKeyArray, pool_key: PRNGKeyArray) -> Arrays:
            values: Arrays = {}

            def value(site: Message) -> Array:
                name = site["name"]
                key = jax.random.fold_in(pool_key if name in self._structure.of_pool else own_key, len(values))
                if radius is None or (shape := self._layout.parameters[name].free_shape) is None:
                    values[name] = self._from_prior(site, key)
                    return values[name]
                values[name] = radius * jax.random.uniform(key, shape, minval=-1, maxval=1)
                return biject_to(site["fn"].support)(values[name])

            self._layout.function.substituted(value, arrays)
            return values

        own_keys, pool_keys = jax.random.split(key, (2, len(self._pool)))
        return self._by_level(jax.vmap(one)(self._given.arrays, own_keys, pool_keys[self._pool]))

    def _from_prior(self, site: Message, key: PRNGKeyArray) -> Array:
        try:
            return drawn(site, key)
        except NotImplementedError:
            raise InputError(
                f"{self._structure.title} gives {site['name']!r} a prior that cannot be drawn from. Give it a proper "
                "one, or simulate from a fit or from given parameters."
            ) from None

    def _conditional(self, name: str, state: Named) -> Callable[[Array], Scalar]:
        blanket = [other for other, sources in self._structure.of_terms.items() if PARAMETER + name in sources]

        def log_density(value: Array) -> Scalar:
            terms = self._terms({**state, name: value})
            return sum((terms[other] for other in blanket), jnp.zeros(()))

        return log_density

    def _terms(self, state: Named) -> dict[str, Scalar]:
        def of_one(own: Arrays, arrays: Arrays, _: PRNGKeyArray) -> Arrays:
            terms, sites, _increments = self._layout.evaluate(own, arrays)
            inside = {name: jnp.all(sites[name]["fn"].support(own[name])) for name in self.discrete}
            return {name: jnp.where(inside.get(name, True), term, -jnp.inf) for name, term in terms.items()}

        return {name: own.sum() for name, own in self._by_level(self._each(of_one, state)).items()}

    def _each(
        self, function: Callable[[Arrays, Arrays, PRNGKeyArray], PyTree], state: Named, key: PRNGKeyArray | None = None
    ) -> PyTree:
        """The function of each triangle's sites, arrays and key."""
        keys = jax.random.split(jax.random.key(0) if key is None else key, len(self._pool))
        return jax.vmap(function)(self._by_triangle(state), self._given.arrays, keys)

    def _by_triangle(self, state: Named) -> Arrays:
        return {name: own[self._pool] if name in self._structure.of_pool else own for name, own in state.items()}

    def _by_level(self, values: Named) -> Arrays:
        return {name: own[self._firsts] if name in self._structure.of_pool else own for name, own in values.items()}


def _beyond_bounds(site: Message) -> Array:
    """Looser than the support, which a draw kept in float32 may miss by its rounding."""
    support, value = site["fn"].support, site["value"]
    support = getattr(support, "base_constraint", support)
    low, high = getattr(support, "lower_bound", -jnp.inf), getattr(support, "upper_bound", jnp.inf)
    slack = 1e-6 * jnp.abs(value)
    return jnp.any((value + slack < low) | (value - slack > high))
