"""The posterior of an edited model, from the model's own function, in coordinates that suit HMC."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution

from slr_kernels.backend.platform import Result
from slr_kernels.editing.additions import Additions
from slr_kernels.editing.replaceable import EFFECT, Replaceable
from slr_kernels.function import Arguments, Arrays, Evaluation, Function
from slr_kernels.mcmc.chunk import Data, Values
from slr_kernels.mcmc.hmc import flattened, unpacked
from slr_kernels.numpyro_model.target import Flat, Scalar, Shapes, names


class Steering(NamedTuple):
    """What a model's coordinates may follow. Any values would give the same posterior, but would mix more slowly."""

    effect: Array
    moments: Mapping[str, tuple[Scalar, Scalar]]
    """For each new prior, its typical mean and variance."""


class Form(ABC, Generic[Data]):
    """A model's coordinates under an edit. The effect can take the place of its parameters, so they must follow it."""

    reported: ClassVar[tuple[str, ...]]
    """The values of the function that a fit keeps."""
    kept_coordinates: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def initial(self, key: PRNGKeyArray, data: Data) -> Values: ...

    @abstractmethod
    def constrained(self, state: Values, data: Data, steering: Steering) -> tuple[Values, Scalar]:
        """The function's sites, and the log Jacobian. A coordinate that a new prior leaves idle has a density here."""

    def future(self, found: Evaluation, arguments: Arguments) -> Array:
        """What a draw keeps of each cell."""
        return found.increments


class Unit(NamedTuple, Generic[Data]):
    """The data of one call of the model's function."""

    arguments: Arguments
    data: Data
    """Those of its `Form`."""
    given: Arrays
    """What the additions take."""
    used: Arrays
    """For each replaced parameter, the entries that the model has."""


@dataclass(frozen=True, eq=False)
class EditedTarget(Generic[Data]):
    """The function's density at the effect, with the terms of each old prior exchanged for those of the new one."""

    function: Function
    form: Form[Data]
    additions: Additions
    replaced: Mapping[str, Replaceable]
    coordinates: Shapes
    lines: tuple[int, ...] = ()
    """The first axis, if the function takes several triangles at once. Each has added sites of its own."""

    @property
    def added(self) -> Shapes:
        return tuple((name, (*self.lines, *shape)) for name, shape in self.additions.prefixed.local)

    @property
    def local(self) -> Shapes:
        return self.coordinates + self.added

    @property
    def shared(self) -> Shapes:
        return self.additions.prefixed.shared

    def flat(self, values: Values) -> Flat:
        return Flat(flattened(values, names(self.local)), flattened(values, names(self.shared)), {})

    def density(self, values: Flat, arrays: Unit[Data], share: Scalar | None = None) -> Scalar:
        found, log_jacobian = self.evaluate(values, arrays)
        old = {site for prior in self.replaced.values() for site in prior.sites}
        density = log_jacobian + sum(term for name, term in found.terms.items() if name not in old)
        parameters = {
            name: found.values[prior.sites[0] if prior.spare else name] for name, prior in self.replaced.items()
        }
        for name, prior in self.replaced.items():
            if prior.log_slope is not None:
                density += jnp.sum(prior.log_slope({**arrays.arguments, **found.values}), where=arrays.used[name])  # type: ignore[dict-item]

        def of_line(added: Evaluation, parameters: Arrays, used: Arrays) -> Scalar:
            new = (
                _log_prior(added.sites[name]["fn"], parameters[name], used[name], prior.spare)
                for name, prior in self.replaced.items()
            )
            return sum(new, self.additions.log_prior(added, share))

        return density + self.each_line(of_line, values, arrays, parameters, arrays.used).sum()

    def evaluate(self, values: Flat, unit: Unit[Data], key: PRNGKeyArray | None = None) -> tuple[Evaluation, Scalar]:
        """The model's function, and the log Jacobian of the coordinates."""

        def of_line(added: Evaluation) -> Steering:
            return Steering(added.increments, {name: _moments(added.sites[name]["fn"]) for name in self.replaced})

        steering, free = self.each_line(of_line, values, unit), unpacked(values.local, self.local)
        state = {name: free[name] for name in names(self.coordinates)}
        sites, log_jacobian = self.form.constrained(state, unit.data, steering)
        return self.function.evaluate({}, sites | {EFFECT: steering.effect}, unit.arguments, key), log_jacobian

    def each_line(self, function: Callable[..., Result], values: Flat, unit: Unit[Data], *others: object) -> Result:
        """`function(the additions' evaluation, *others)`."""
        local, shared = unpacked(values.local, self.local), unpacked(values.shared, self.shared)

        def of_line(free: Arrays, given: Arrays, *others: object) -> Result:
            return function(self.additions.at(free | shared, given), *others)

        free = {name: local[name] for name in names(self.added)}
        mapped = partial(jax.vmap, axis_size=self.lines[0])(of_line) if self.lines else of_line
        return mapped(free, unit.given, *others)


def _log_prior(prior: Distribution, value: Array, used: Array, spare: bool) -> Scalar:
    """A prior on a whole vector has its unused entries too. Otherwise a `spare` one is standard normal."""
    if prior.event_dim:
        return jnp.sum(prior.log_prob(value))
    return jnp.sum(jnp.where(used, prior.log_prob(jnp.where(used, value, 1.0)), -(value**2) / 2 if spare else 0))


def _moments(prior: Distribution) -> tuple[Scalar, Scalar]:
    """A prior that has none is taken to be wide."""
    try:
        mean, variance = jnp.mean(prior.mean), jnp.mean(prior.variance)
    except NotImplementedError:
        return jnp.zeros(()), jnp.ones(())
    return jnp.where(jnp.isfinite(mean), mean, 0), jnp.where(jnp.isfinite(variance), variance, 1)
