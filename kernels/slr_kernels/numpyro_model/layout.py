"""What one trace of a user's function shows of its sites."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpyro.distributions import ExpandedDistribution, Independent, MaskedDistribution, Unit, biject_to
from numpyro.ops.provenance import eval_provenance
from numpyro.primitives import Message

from slr_kernels.backend import keys
from slr_kernels.function import Arrays, Evaluation, Function, Shape, base_distribution, is_kept, site_shape

PARAMETER = "site/"
"""Put before a site's name, which could otherwise clash with the names of arrays or those that the engine reads."""


class Parameter(NamedTuple):
    shape: Shape
    free_shape: Shape | None
    """Unconstrained, or None if it is discrete."""
    shared: bool

    @property
    def discrete(self) -> bool:
        return self.free_shape is None


class Layout(NamedTuple):
    """What one trace of a function shows."""

    function: Function
    parameters: dict[str, Parameter]
    optimised: list[str]
    nested: list[str]
    """The parameters within NumPyro's `scan` or `cond`, whose values cannot be set from outside."""
    observed: list[str]
    factors: list[str]
    """The observed sites that hold a log density and no value."""
    without_density: dict[str, str]
    """The kind of each observed site whose terms are not densities of single numbers."""
    unmasked: dict[str, Shape]
    """The shape of each observed site at which every value counts."""
    dimensions: dict[str, list[str]]
    """Names for the axes of each parameter and deterministic site: its plate's, or else a number."""
    returned: Shape | str
    """The shape of the array returned, or what was returned in its place."""

    def zeros(self) -> Arrays:
        """A value for each parameter: unconstrained if it is continuous."""
        return {
            name: jnp.zeros(parameter.shape, int) if parameter.free_shape is None else jnp.zeros(parameter.free_shape)
            for name, parameter in self.parameters.items()
        }

    def evaluate(self, state: Mapping[str, Array], arrays: Arrays, key: PRNGKeyArray | None = None) -> Evaluation:
        """At a state such as `zeros`."""
        discrete = {name: state[name] for name, parameter in self.parameters.items() if parameter.discrete}
        return self.function.evaluate(state, discrete, arrays, key)

    def sources(self, outputs: Callable[[Evaluation, Arrays], PyTree], arrays: Arrays) -> PyTree:
        """For each output, the set of arrays and parameters (with `PARAMETER` before) that it is computed from."""

        def traced(**inputs: Array) -> object:
            traced_arrays = {name: inputs[name] for name in arrays}
            return outputs(
                self.evaluate({name: inputs[PARAMETER + name] for name in self.parameters}, traced_arrays),
                traced_arrays,
            )

        state = {PARAMETER + name: shape for name, shape in jax.eval_shape(self.zeros).items()}
        return eval_provenance(traced, **state, **arrays)

    def is_noisy(self, arrays: Arrays) -> bool:
        """Whether the simulated increments are computed from their key."""

        def increments(key_data: Array) -> Array:
            return self.evaluate(self.zeros(), jax.tree.map(jnp.asarray, arrays), keys.wrap(key_data)).increments

        return bool(eval_provenance(increments, key_data=jax.ShapeDtypeStruct((4,), jnp.uint32)))


def layout(function: Function, arrays: Arrays, reserved: dict[str, int]) -> Layout:
    """A plate with a `reserved` name lends it to an axis only if it has the size given there."""
    found, parameters = [], {}

    def at_zero(site: Message) -> Array:
        support, shape = site["fn"].support, site_shape(site)
        free_shape = None if support.is_discrete else tuple(biject_to(support).inverse_shape(shape))
        parameters[site["name"]] = Parameter(shape, free_shape, bool(site["infer"].get("shared")))
        return jnp.zeros(shape, int) if free_shape is None else biject_to(support)(jnp.zeros(free_shape))

    def inspect(function: Function) -> None:
        def traced(arrays: Arrays) -> None:
            _, sites, result = function.substituted(at_zero, arrays)
            optimised = [name for name, site in sites.items() if site["type"] == "param"]
            nested = [name for name in parameters if sites.get(name, {}).get("_control_flow_done")]
            observed = [name for name, site in sites.items() if site.get("is_observed")]
            factors = [name for name in observed if isinstance(base_distribution(sites[name]), Unit)]
            kinds = {name: kind for name in observed if name not in factors and (kind := _kind(sites[name]))}
            unmasked = {name: jnp.shape(sites[name]["value"]) for name in observed if not _is_masked(sites[name])}
            dimensions = {name: _axis_names(site, reserved) for name, site in sites.items() if is_kept(site)}
            returned = result.shape if isinstance(result, jax.Array) else f"a {type(result).__name__}"
            returned = "nothing" if result is None else returned
            described = optimised, nested, observed, factors, kinds, unmasked, dimensions, returned
            found.append(Layout(function, parameters, *described))

        jax.eval_shape(traced, arrays)

    try:
        inspect(function)
    except NotImplementedError:
        inspect(replace(function, stock_keys=True))
    return found[0]


def _is_masked(site: Message) -> bool:
    """Or weighed, or a factor, in which the function may have left cells out itself."""
    distribution = site["fn"]
    while isinstance(distribution, ExpandedDistribution | Independent):
        distribution = distribution.base_dist
    return isinstance(distribution, MaskedDistribution | Unit) or site["scale"] is not None


def _kind(site: Message) -> str:
    if site["fn"].support.is_discrete:
        return "discrete"
    if "Censored" in type(base_distribution(site)).__name__:
        return "censored"
    return "multivariate" if site["fn"].event_dim else ""


def _axis_names(site: Message, reserved: dict[str, int]) -> list[str]:
    shape = jnp.shape(site["value"])
    batch_axes = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
    frames = [frame for frame in site.get("cond_indep_stack", []) if reserved.get(frame.name, frame.size) == frame.size]
    plates = {(batch_axes + frame.dim, frame.size): frame.name for frame in frames}
    return [plates.get((axis, size), f"{site['name']}_axis_{axis}") for axis, size in enumerate(shape)]
