"""The joint distribution of a user's function, whose sites are those of `slr.target` too."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import biject_to
from numpyro.primitives import Message

from slr_jax.data.triangles.arrays import Rows
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.joint import Cells, JointDistribution, Named, Scalar, Squares, Trace
from slr_jax.models.numpyro_model.inputs import LOSSES, Inputs
from slr_jax.models.numpyro_model.inspection import Structure, drawing_priors, named
from slr_jax.models.shared.pools import pool_numbers
from slr_jax.models.statement import Statement
from slr_kernels.function import Arrays, drawn

STARTS_TRIED = 16


class FunctionJoint(JointDistribution):
    def __init__(self, triangles: Triangles, given: Inputs, structure: Structure, pools: Mapping[str, Rows]) -> None:
        self.triangles, self._dormant, self._structure = triangles, given.dormant[:, :, None], structure
        self._layout, self._pool_of = structure.layout, pool_numbers(pools)
        function = self._layout.function
        arrays = {name: given.arrays[name] for name in function.arguments}
        self._statement = Statement(
            function.function, arrays, pools=pools, shared=structure.of_pool, stock_keys=function.stock_keys, cells=""
        )
        sizes = {name: parameter.shape for name, parameter in self._layout.parameters.items()}
        axes = {name: self._layout.dimensions[name] for name in sizes}
        self.dimensions = {name: ("pool" if name in structure.of_pool else "triangle", *axes[name]) for name in sizes}
        self.labels = {
            dim: range(length)
            for name, shape in sizes.items()
            for dim, length in zip(axes[name], shape, strict=True)
            if dim not in ("origin", "development")
        } | ({"pool": list(pools)} if structure.of_pool else {})  # type: ignore[operator]
        if any(structure.of_terms[name] & LOSSES for name in sizes):
            self.held_fixed = "the losses that the priors use"

    @property
    def discrete(self) -> tuple[str, ...]:
        return tuple(name for name, parameter in self._layout.parameters.items() if parameter.discrete)

    def initial(self, key: PRNGKeyArray) -> Named:
        """Continuous sites are uniform about zero, and integers follow their priors. Each pool keeps a sound try."""

        def density(state: Arrays, arrays: Arrays, *_: PRNGKeyArray) -> Scalar:
            return sum(self._layout.evaluate(state, arrays).terms.values(), jnp.zeros(()))

        def tried(key: PRNGKeyArray, radius: Scalar) -> tuple[Named, Array]:
            state = self._scattered(key, radius)
            unsound = ~jnp.isfinite(self._statement.each(density, state, key))
            return self._statement.by_triangle(state), jax.ops.segment_sum(
                unsound * 1, self._pool_of, self._pool_of.max() + 1
            )

        states, faults = jax.vmap(tried)(jax.random.split(key, STARTS_TRIED), jnp.linspace(1, 4, STARTS_TRIED))
        best = jnp.argmin(faults, axis=0)[self._pool_of], np.arange(len(self._pool_of))
        return self._statement.by_level({name: site[best] for name, site in states.items()})

    def trace(self, state: Named, key: PRNGKeyArray) -> Trace:
        found = self._statement.at(state, key, unconstrained=state.keys() - self.discrete)
        return found._replace(incremental=jnp.where(self._dormant, 0, found.incremental))

    def prior(self, key: PRNGKeyArray) -> Named:
        title, remedy = self._structure.title, "or simulate from a fit or from given parameters."
        for name in self._layout.factors:
            if not self._structure.of_terms[name] & LOSSES:
                raise InputError(
                    f"{title} has the factor {name!r} in its prior, which cannot be drawn from. "
                    f"Write it as a distribution, {remedy}"
                )
        with drawing_priors(title, f"Give it a proper one, {remedy}"):
            values = self._statement.forwards({}, key).values
        return {name: values[name] for name in self.dimensions}

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        if cause := self._why_no_replicates:
            raise InputError(
                f"{self._structure.title} cannot simulate whole triangles, since {cause}. Return a draw of every "
                "cell from the distribution that observes it, built from parameters and premiums and not from losses."
            )
        return Squares(self._simulated(key, parameters))

    def log_likelihood(self, key: PRNGKeyArray, parameters: Named) -> Array:
        return self._statement.observed_terms(self._typed(parameters), key)

    def arguments(self) -> dict[str, object]:
        return self._statement.arguments()

    def _simulated(self, key: PRNGKeyArray, parameters: Named) -> Cells:
        def without_nan(**arrays: Array) -> Array:
            """A NaN would be read as a cell that the model leaves out, which pays nothing."""
            cells = self._statement.function(**arrays)
            return jnp.where(jnp.isnan(cells), jnp.inf, cells)

        cells = replace(self._statement, function=without_nan).forwards(self._typed(parameters), key).incremental
        return jnp.where(self._dormant, jnp.nan, cells)

    def _typed(self, parameters: Named) -> Named:
        given = {name: jnp.asarray(parameters[name], float) for name in self.dimensions}
        # The change to an integer type would hide a NaN, so that is made a count that no support holds.
        return given | {name: jnp.nan_to_num(given[name], nan=-(2.0**62)).astype(int) for name in self.discrete}

    @cached_property
    def _why_no_replicates(self) -> str:
        if losses := self._structure.of_result & LOSSES:
            return f"what it returns is computed from {named(losses)}"

        def varies() -> Array:
            key = jax.random.key(0)
            parameters = self.parameters(self._scattered(key, jnp.ones(())))
            squares = jax.vmap(self._simulated, (0, None))(jax.random.split(key, STARTS_TRIED), parameters)
            return jnp.any(self.triangles.known_incremental & (jnp.ptp(squares, axis=0) > 0))

        # This may be asked for within a trace, and needs a value now.
        return "" if jax.jit(varies).lower().compile()() else "what it returns has no noise in the known cells"

    def _scattered(self, key: PRNGKeyArray, radius: Scalar) -> Named:
        """A state whose continuous sites lie within a `radius` of zero."""

        def one(_: Named, arrays: Arrays, triangle_key: PRNGKeyArray, pool_key: PRNGKeyArray) -> Arrays:
            state: Arrays = {}

            def value(site: Message) -> Array:
                name = site["name"]
                key = jax.random.fold_in(pool_key if name in self._structure.of_pool else triangle_key, len(state))
                if (shape := self._layout.parameters[name].free_shape) is None:
                    state[name] = drawn(site, key)
                    return state[name]
                state[name] = radius * jax.random.uniform(key, shape, minval=-1, maxval=1)
                return biject_to(site["fn"].support)(state[name])

            self._layout.function.substituted(value, arrays)
            return state

        with drawing_priors(self._structure.title):
            return self._statement.by_level(self._statement.each(one, {}, key))
