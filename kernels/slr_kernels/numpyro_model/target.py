"""A NumPyro function as a target for HMC: its parameters on one flat, unconstrained vector."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import compute_log_probs

from slr_kernels.mcmc.loop import Draw
from slr_kernels.numerics import keys
from slr_kernels.numerics.variates import uniform

Arrays = dict[str, Array]
Shapes = tuple[tuple[str, tuple[int, ...]], ...]
PARAMETER = "site/"
"""Put before a site's name, which could otherwise clash with the names that the engine reads."""
GRADIENT = "gradient"
STARTS_TRIED = 16


class Layout(NamedTuple):
    """What one trace of a function shows."""

    latent: Shapes
    """The unconstrained shape of each continuous parameter."""
    discrete: list[str]
    optimised: list[str]
    observed: list[str]
    dimensions: dict[str, list[str]]
    """Names for the axes of each parameter and deterministic site: its plate's, or else a number."""
    returned: tuple[int, ...] | str
    """The shape of the array returned, or what was returned in its place."""
    stock_keys: bool
    """Whether it needs JAX's default keys, as `jax.random.poisson` does. They are slower than ours."""


def layout(function: Callable[..., Any], arrays: dict[str, Any], reserved: dict[str, int]) -> Layout:
    """A plate with a `reserved` name lends it to an axis only if it has the size given there."""
    found, shapes, discrete = [], {}, []

    def at_zero(site: dict[str, Any]) -> Array | None:
        if not _is_latent(site):
            return None
        if site["fn"].support.is_discrete:
            discrete.append(site["name"])
            return None
        transform = biject_to(site["fn"].support)
        shapes[site["name"]] = tuple(transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"])))
        return transform(jnp.zeros(shapes[site["name"]]))

    def inspect(arrays: Arrays, stock_keys: bool) -> None:
        with handlers.trace() as sites, handlers.seed(rng_seed=_key_for(keys.key(0), stock_keys)):
            result = handlers.substitute(function, substitute_fn=at_zero)(**arrays)
        optimised = [name for name, site in sites.items() if site["type"] == "param"]
        observed = [name for name, site in sites.items() if site.get("is_observed")]
        dimensions = {name: _axis_names(site, reserved) for name, site in sites.items() if _is_kept(site)}
        returned = result.shape if isinstance(result, jax.Array) else f"a {type(result).__name__}"
        returned = "nothing" if result is None else returned
        found.append(Layout(tuple(shapes.items()), discrete, optimised, observed, dimensions, returned, stock_keys))

    try:
        jax.eval_shape(partial(inspect, stock_keys=False), arrays)
    except NotImplementedError:
        jax.eval_shape(partial(inspect, stock_keys=True), arrays)
    return found[0]


class Evaluation(NamedTuple):
    terms: Arrays
    """Each site's log density, with the Jacobian of a parameter's constraint."""
    sites: dict[str, Any]
    increments: Float[Array, "origin dev"]


@dataclass(frozen=True)
class NumPyroTarget:
    """ln p(u) = Σ_sites ln p(site | earlier sites) + Σ_parameters ln |dθ/du|, where θ = constrain(u).

    Its data are the function's arguments, and a position at which the density is finite.
    """

    function: Callable[..., Any]
    latent: Shapes
    future_origins: tuple[int, ...]
    future_developments: tuple[int, ...]
    stock_keys: bool = False
    fingerprint: bytes = b""

    def fingerprinted(self, arrays: dict[str, Any]) -> "NumPyroTarget":
        """A target that equals no earlier one if a value that the function reads from outside has since changed.

        Compiled programs are found by their target, and would otherwise keep the old value.
        """

        def outputs(position: Array, arrays: Arrays) -> Any:
            data = arrays, position
            return self.log_density(position, data), self.record(keys.key(0), position, data)

        traced = jax.make_jaxpr(outputs)(jax.ShapeDtypeStruct((self.dimension,), float), arrays)
        digest = hashlib.sha256(str(traced).encode())
        for constant in traced.consts:
            is_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
        return replace(self, fingerprint=digest.digest())

    @property
    def dimension(self) -> int:
        return sum(math.prod(shape) for _, shape in self.latent)

    def initial(self, key: PRNGKeyArray, data: tuple[Arrays, Array]) -> Float[Array, " dim"]:
        """Scatter the chains, so that R-hat can tell when they have not met."""
        scattered = data[1] + 2 * uniform(key, (self.dimension,)) - 1
        return jnp.where(jnp.isfinite(self.log_density(scattered, data)), scattered, data[1])

    def log_density(self, position: Float[Array, " dim"], data: tuple[Arrays, Array]) -> Float[Array, ""]:
        # The simulation that the function returns is not used here, so the compiler drops it.
        return sum(self.evaluate(keys.key(0), position, data[0]).terms.values(), jnp.zeros(()))

    def record(self, key: PRNGKeyArray, position: Float[Array, " dim"], data: tuple[Arrays, Array]) -> Draw:
        _, sites, increments = self.evaluate(key, position, data[0])
        cells = jnp.array(self.future_origins, int), jnp.array(self.future_developments, int)
        kept = {PARAMETER + name: jnp.asarray(site["value"]) for name, site in sites.items() if _is_kept(site)}
        return {"future": increments[cells], "monitored": position, **kept}

    def evaluate(self, key: PRNGKeyArray, position: Float[Array, " dim"], arrays: Arrays) -> Evaluation:
        free, jacobians, results, first = {}, {}, [], 0
        for name, shape in self.latent:
            free[name] = position[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)

        def constrained(site: dict[str, Any]) -> Array | None:
            if not _is_latent(site):
                return None
            name, transform = site["name"], biject_to(site["fn"].support)
            value = transform(free[name])
            jacobians[name] = jnp.sum(transform.log_abs_det_jacobian(free[name], value))
            return value

        def model() -> None:
            seeded = handlers.seed(self.function, _key_for(key, self.stock_keys))
            results.append(handlers.substitute(seeded, substitute_fn=constrained)(**arrays))

        densities, sites = compute_log_probs(model, (), {}, {})
        return Evaluation({name: term + jacobians.get(name, 0) for name, term in densities.items()}, sites, results[0])


@dataclass(frozen=True)
class FiniteStart:
    """Search outwards from zero for a position with a finite density and gradient, and say what was finite there."""

    target: NumPyroTarget

    def __call__(self, key: PRNGKeyArray, arrays: Arrays) -> tuple[Float[Array, " dim"], dict[str, Bool[Array, ""]]]:
        def density(position: Array) -> tuple[Array, Arrays]:
            terms = self.target.evaluate(key, position, arrays).terms
            return sum(terms.values(), jnp.zeros(())), terms

        def finite(position: Array) -> Arrays:
            gradient, terms = jax.grad(density, has_aux=True)(position)
            sites = {PARAMETER + name: jnp.isfinite(term) for name, term in terms.items()}
            return sites | {GRADIENT: jnp.isfinite(gradient).all()}

        radii = jnp.linspace(0.1, 4, STARTS_TRIED)[:, None]
        positions = radii * (2 * uniform(key, (STARTS_TRIED, self.target.dimension)) - 1)
        flags = jax.lax.map(finite, positions)
        best = jnp.argmax(jnp.stack(list(flags.values())).sum(axis=0))
        return positions[best], {name: values[best] for name, values in flags.items()}


def _key_for(key: PRNGKeyArray, stock: bool) -> PRNGKeyArray:
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32") if stock else key


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _is_kept(site: dict[str, Any]) -> bool:
    return _is_latent(site) or site["type"] == "deterministic"


def _axis_names(site: dict[str, Any], reserved: dict[str, int]) -> list[str]:
    shape = jnp.shape(site["value"])
    batch_axes = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
    frames = [frame for frame in site.get("cond_indep_stack", []) if reserved.get(frame.name, frame.size) == frame.size]
    plates = {(batch_axes + frame.dim, frame.size): frame.name for frame in frames}
    return [plates.get((axis, size), f"{site['name']}_axis_{axis}") for axis, size in enumerate(shape)]
