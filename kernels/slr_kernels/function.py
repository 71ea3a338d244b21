"""A model's NumPyro function at given values. Its density, predictions and simulations all come from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import Distribution, ExpandedDistribution, Independent, MaskedDistribution, biject_to
from numpyro.distributions.constraints import Constraint
from numpyro.infer.util import compute_log_probs
from numpyro.primitives import Message

from slr_kernels.backend import keys

Arrays = dict[str, Array]
Arguments = Mapping[str, object]
"""Arrays, or tuples of them, by the names that a function gives them."""
Shape = tuple[int, ...]


class UndrawableError(NotImplementedError):
    """The prior of the site that it names cannot be drawn from."""


class Evaluation(NamedTuple):
    terms: Arrays
    """Each site's log density, with the Jacobian of a parameter's constraint."""
    sites: dict[str, Message]
    increments: Float[Array, "origin dev"]

    @property
    def values(self) -> Arrays:
        """Of each parameter and deterministic site."""
        return {name: jnp.asarray(site["value"]) for name, site in self.sites.items() if is_kept(site)}


@dataclass(frozen=True)
class Function:
    """ln p(u) = Σ_sites ln p(site | earlier sites) + Σ_parameters ln |dθ/du|, where θ = constrain(u)."""

    function: Callable[..., Array]
    arguments: tuple[str, ...]
    stock_keys: bool = False
    """Whether it needs JAX's default keys, as `jax.random.poisson` does. They are slower than ours."""

    def evaluate(
        self, free: Mapping[str, Array], given: Mapping[str, Array], arrays: Arguments, key: PRNGKeyArray | None = None
    ) -> Evaluation:
        """At `free` values, which are unconstrained, and `given` ones. The key is that of the simulated increments."""
        jacobians = {}

        def value(site: Message) -> Array:
            name = site["name"]
            if name in given:
                return given[name]
            transform = biject_to(site["fn"].support)
            constrained = transform(free[name])
            jacobians[name] = jnp.sum(transform.log_abs_det_jacobian(free[name], constrained))
            return constrained

        terms, sites, increments = self.substituted(value, arrays, key, given)
        return Evaluation({name: term + jacobians.get(name, 0) for name, term in terms.items()}, sites, increments)

    def forwards(
        self, given: Mapping[str, Array], arrays: Arguments, key_of: Callable[[str], PRNGKeyArray], key: PRNGKeyArray
    ) -> Evaluation:
        """With the sites that are not `given` drawn from their priors."""
        places = count()

        def value(site: Message) -> Array:
            name = site["name"]
            return given[name] if name in given else drawn(site, jax.random.fold_in(key_of(name), next(places)))

        return self.substituted(value, arrays, key, given)

    def substituted(
        self,
        value: Callable[[Message], Array],
        arrays: Arguments,
        key: PRNGKeyArray | None = None,
        given: Mapping[str, Array] | None = None,
    ) -> Evaluation:
        """With each parameter set to the `value` of its site, and any deterministic site that is `given` set too.

        The compiler drops whatever is not then used.
        """
        results = []

        def substitute(site: Message) -> Array | None:
            if site["type"] == "deterministic":
                return (given or {}).get(site["name"])
            return value(site) if is_latent(site) else None

        def model() -> None:
            seeded = handlers.seed(self.function, key_for(keys.key(0) if key is None else key, self.stock_keys))
            fixed = handlers.substitute(seeded, substitute_fn=substitute)
            results.append(fixed(**{name: arrays[name] for name in self.arguments}))

        terms, sites = compute_log_probs(model, (), {}, {})
        return Evaluation(terms, sites, results[0])


def key_for(key: PRNGKeyArray, stock: bool) -> PRNGKeyArray:
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32") if stock else key


def is_latent(site: Message) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def site_shape(site: Message) -> Shape:
    return tuple(site["fn"].shape(site["kwargs"]["sample_shape"]))


def drawn(site: Message, key: PRNGKeyArray) -> Array:
    """From a parameter's prior, given the earlier sites."""
    try:
        value = site["fn"].sample(key_for(key, stock=True), site["kwargs"]["sample_shape"])
    except NotImplementedError:
        raise UndrawableError(site["name"]) from None
    return value.astype(int if site["fn"].support.is_discrete else float)


def base_distribution(site: Message) -> Distribution:
    """Under any masks, plates and `to_event`."""
    distribution = site["fn"]
    while isinstance(distribution, MaskedDistribution | ExpandedDistribution | Independent):
        distribution = distribution.base_dist
    return distribution


def of_each_entry(support: Constraint) -> Constraint:
    """Under any `to_event`."""
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def is_kept(site: Message) -> bool:
    return is_latent(site) or site["type"] == "deterministic"


def beyond_bounds(value: Array, constraint: Constraint) -> Array:
    """Looser than the constraint, which a draw kept in float32 may miss by its rounding. NaN is beyond any."""
    constraint = of_each_entry(constraint)
    low, high = getattr(constraint, "lower_bound", -jnp.inf), getattr(constraint, "upper_bound", jnp.inf)
    slack = 1e-6 * jnp.abs(value)
    return jnp.any((value + slack < low) | (value - slack > high) | jnp.isnan(value))
