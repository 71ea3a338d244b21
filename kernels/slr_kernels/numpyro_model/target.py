"""A NumPyro function as a target: the parameters that HMC moves on flat, unconstrained vectors."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.backend import keys
from slr_kernels.backend.variates import uniform
from slr_kernels.function import Arrays, Evaluation, Function, Shape
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import flattened, unpacked
from slr_kernels.mcmc.sweep import Draw
from slr_kernels.numpyro_model.conditionals import Total
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.updates import Update

Shapes = tuple[tuple[str, Shape], ...]
Scalar = Float[Array, ""]
POINTWISE = "pointwise"


class Flat(NamedTuple):
    """Every parameter that one triangle's density depends on."""

    local: Float[Array, " local"]
    shared: Float[Array, " shared"]
    gibbs: Arrays
    """On their own scales."""


class Triangle(NamedTuple):
    arrays: Arrays
    start: Flat
    """The density is finite here."""


@dataclass(frozen=True)
class NumPyroTarget:
    function: Function
    local: Shapes
    shared: Shapes = ()
    updates: tuple[Update, ...] = ()
    of_pool: tuple[str, ...] = ()
    """The sites, of any kind, that are the same for all the triangles of a pool."""
    future: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    """The origin and development of each cell to keep."""
    pointwise: tuple[str, ...] = ()
    """The observed sites whose log densities are kept."""
    fingerprint: bytes = b""

    def fingerprinted(self, values: Flat, arrays: Arrays) -> "NumPyroTarget":
        """A target that equals no earlier one if a value that the user's code reads from outside has since changed.

        Compiled programs are found by their target, and would otherwise keep the old value.
        """

        def outputs(values: Flat, arrays: Arrays) -> object:
            key = keys.key(0)
            return self.draw(key, values, arrays), [
                self.updated(update, key, values, arrays) for update in self.updates
            ]

        traced = jax.make_jaxpr(outputs)(values, arrays)
        digest = hashlib.sha256(str(traced).encode())
        for constant in traced.consts:
            is_key = jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
        return replace(self, fingerprint=digest.digest())

    @property
    def gibbs_sites(self) -> tuple[str, ...]:
        return tuple(name for update in self.updates for name in update.sites)

    def free(self, values: Flat) -> Arrays:
        return unpacked(values.local, self.local) | unpacked(values.shared, self.shared)

    def evaluate(self, values: Flat, arrays: Arrays, key: PRNGKeyArray | None = None) -> Evaluation:
        return self.function.evaluate(self.free(values), values.gibbs, arrays, key)

    def density(self, values: Flat, arrays: Arrays, share: Scalar | None = None) -> Scalar:
        """The log density of the triangle's own sites, plus a `share` of that of its pool's."""
        terms = self.evaluate(values, arrays).terms
        local = sum((term for name, term in terms.items() if name not in self.of_pool), jnp.zeros(()))
        return local if share is None else local + share * sum(terms[name] for name in self.of_pool if name in terms)

    def updated(
        self, update: Update, key: PRNGKeyArray, values: Flat, arrays: Arrays, total: Total = jnp.asarray
    ) -> tuple[Arrays, Bool[Array, " site"]]:
        """The update's sites after it, and whether each left its support. If one did, they stay as they were."""
        new = update(key, self.function, self.evaluate(values, arrays), self.gibbs_sites, arrays, total)
        typed = {name: jnp.asarray(new[name]).astype(values.gibbs[name].dtype) for name in update.sites}
        sites = self.evaluate(values._replace(gibbs=values.gibbs | typed), arrays).sites
        # A fraction would be hidden by the change to an integer type.
        sound = {name: jnp.all(jnp.isfinite(value) & (value == new[name])) for name, value in typed.items()}
        inside = jnp.stack([sound[name] & jnp.all(sites[name]["fn"].support(value)) for name, value in typed.items()])
        return {name: jnp.where(inside.all(), value, values.gibbs[name]) for name, value in typed.items()}, ~inside

    def draw(self, key: PRNGKeyArray, values: Flat, arrays: Arrays) -> Draw:
        found = self.evaluate(values, arrays, key)
        watched = [values.local, values.shared, *(value.ravel() for value in values.gibbs.values())]
        draw = {
            "future": found.increments[tuple(jnp.array(places, int) for places in self.future)],
            "monitored": jnp.concatenate(watched),
            **{PARAMETER + name: value for name, value in found.values.items()},
        }
        observed = [found.sites[name] for name in self.pointwise]
        terms = [site["fn"].log_prob(site["value"]).ravel() for site in observed]
        return draw | ({POINTWISE: jnp.concatenate(terms)} if terms else {})

    def flat(self, values: Values) -> Flat:
        local, shared = (flattened(values, names(shapes)) for shapes in (self.local, self.shared))
        return Flat(local, shared, {name: values[name] for name in self.gibbs_sites})


def names(shapes: Shapes) -> tuple[str, ...]:
    return tuple(name for name, _ in shapes)


def scattered(key: PRNGKeyArray, position: Array) -> Array:
    return position + 2 * uniform(key, position.shape) - 1


def size(shapes: Shapes) -> int:
    return sum(math.prod(shape) for _, shape in shapes)


UnitData = Any
"""Each target has its own kind, and the blocks that hand them over never look inside."""


class Member(NamedTuple):
    """A triangle's data, as the sampler takes them."""

    arrays: UnitData
    start: Flat
    share: Scalar
    """One over the size of its pool."""
    first: Bool[Array, ""]
    """True of one triangle in each pool."""


PoolStart = Float[Array, " shared"]
"""A pool's data are where it starts."""
