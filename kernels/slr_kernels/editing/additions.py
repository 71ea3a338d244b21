"""What an edit adds to a model, as one NumPyro function of one triangle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float
from numpyro.distributions import Distribution
from numpyro.primitives import Message, Messenger

from slr_kernels.function import Arrays, Evaluation, Function, Shape
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.target import Scalar, Shapes

Square = Float[Array, "origin dev"]


class Part(NamedTuple):
    """A user's function, with the names of the arrays that it takes."""

    function: Callable[..., object]
    arguments: tuple[str, ...]

    def of(self, arrays: Arrays) -> object:
        return self.function(**{name: arrays[name] for name in self.arguments})


def without_trend(effect: Part) -> Part:
    """The effect less the plane a + b × origin + c × development that fits it best on the known cells."""

    def detrended(**arrays: Array) -> Square:
        known = arrays["known"]

        def less(values: Square, direction: Square) -> Square:
            length = jnp.sum(known * direction**2)
            return values - direction * jnp.sum(known * direction * values) / jnp.where(length > 1e-6, length, jnp.inf)

        directions: list[Square] = []
        for direction in (jnp.ones(known.shape), *jnp.indices(known.shape, float)):
            directions.append(reduce(less, directions, direction))
        return reduce(less, directions, _on_grid(effect.of(arrays), known.shape))

    return Part(detrended, tuple(dict.fromkeys((*effect.arguments, "known"))))


class MisfitError(ValueError):
    """A part does not suit its place in the model."""


def additions(effect: Part | None, priors: Mapping[str, tuple[Part, Shape]], grid: Shape, /, **arrays: Array) -> Square:
    """Each replaced parameter is a site here, under its new prior. Returns the effect."""
    for name, (prior, shape) in priors.items():
        with _Widened(name, shape) as widened:
            result = prior.of(arrays)
            if isinstance(result, Distribution) and not widened.met:
                numpyro.sample(name, result)
        if not widened.met:
            raise MisfitError(
                f"The prior of {name} must return a distribution, or sample a site named {name!r}. For a function "
                "of other sites, such as a random walk, return its distribution: dist.GaussianRandomWalk, or a "
                "dist.TransformedDistribution."
            )
    return jnp.zeros(grid) if effect is None else _on_grid(effect.of(arrays), grid)


@dataclass(frozen=True, eq=False)
class Additions:
    """That function, with the sites that it adds to the model's. Their values are unconstrained."""

    function: Function
    replaced: Mapping[str, Shape] = field(default_factory=dict)
    local: Shapes = ()
    shared: Shapes = ()
    of_pool: tuple[str, ...] = ()
    has_effect: bool = True

    @property
    def prefixed(self) -> LocalGlobal[Shapes, Shapes]:
        """The sites under the names that a sampler gives them, which cannot clash with its own."""
        return LocalGlobal(
            *(tuple((PARAMETER + name, shape) for name, shape in level) for level in (self.local, self.shared))
        )

    def at(self, values: Mapping[str, Array], arrays: Arrays) -> Evaluation:
        """At `prefixed` values. The effect and the priors themselves do not depend on the replaced parameters."""
        free = {name: values[PARAMETER + name] for name, _ in (*self.local, *self.shared)}
        return self.function.evaluate(free, {name: jnp.ones(shape) for name, shape in self.replaced.items()}, arrays)

    def log_prior(self, found: Evaluation, share: Scalar | None) -> Scalar:
        """Of the added sites of a triangle, plus a `share` of that of its pool's."""
        added = {name: term for name, term in found.terms.items() if name not in self.replaced}
        local = sum((term for name, term in added.items() if name not in self.of_pool), jnp.zeros(()))
        return local if share is None else local + share * sum(added.get(name, 0) for name in self.of_pool)

    def kept(self, found: Evaluation) -> Arrays:
        """The added sites, deterministic ones included, on their own scales."""
        return {name: value for name, value in found.values.items() if name not in self.replaced}


class _Widened(Messenger):
    """Gives a prior the shape of its parameter."""

    def __init__(self, name: str, shape: Shape) -> None:
        self.name, self.shape, self.met = name, shape, False
        super().__init__()

    def __enter__(self) -> "_Widened":
        super().__enter__()
        return self

    def process_message(self, msg: Message) -> None:
        if msg["type"] != "sample" or msg["name"] != self.name:
            return
        prior, self.met = msg["fn"], True
        batch_axes = len(self.shape) - prior.event_dim
        if not _fits(prior.shape(), self.shape) or prior.event_shape != self.shape[batch_axes:]:
            raise MisfitError(f"{self.name} has shape {self.shape}, but its prior has shape {prior.shape()}.")
        msg["fn"] = prior.expand(self.shape[:batch_axes])


def _on_grid(result: object, grid: Shape) -> Square:
    is_array = isinstance(result, jax.Array | np.ndarray | int | float)
    shape = jnp.shape(result) if is_array else ()  # type: ignore[arg-type]
    # A vector could be meant by origin or by development.
    if not is_array or len(shape) == 1 or not _fits(shape, grid):
        got = f"shape {shape}" if is_array else "nothing" if result is None else f"a {type(result).__name__}"
        raise MisfitError(
            f"The effect returned {got}, but it must return the logarithm of a factor by (origin, development), of "
            f"shape {grid}. An array by origin needs [:, None], and one by development [None, :]."
        )
    return jnp.broadcast_to(jnp.asarray(result, float), grid)


def _fits(shape: Shape, whole: Shape) -> bool:
    return len(shape) <= len(whole) and all(
        size in (1, full) for size, full in zip(shape[::-1], whole[::-1], strict=False)
    )
