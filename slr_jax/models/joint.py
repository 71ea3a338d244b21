"""A model's joint distribution for given triangles. `slr.target` and `slr.simulate` are built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run

Named = Mapping[str, Array]
Scalar = Float[Array, ""]
Cells = Float[Array, "triangle origin dev"]
Conditional = Callable[[Named], Callable[[Array], Scalar]]


class Trace(NamedTuple):
    """One run of a model's NumPyro function on every triangle."""

    terms: Mapping[str, Scalar]
    """Each site's log density."""
    values: Named
    """Of each parameter and deterministic site, with a first axis of triangles or of pools."""
    incremental: Cells
    """What the function returned, in the user's currency."""


class Squares(NamedTuple):
    """Every cell of simulated triangles, past and future, in the user's currency. NaN where the model has none."""

    incremental: Cells
    reported: Cells | None = None
    """Cumulative, from a model of case reserves."""


class JointDistribution(ABC):
    """For a batch such as `Model.forecast` takes. The methods are pure, and are traced in float64.

    A state holds the sites of `slr.target`: continuous ones unconstrained, and integer ones as integers. An entry that
    pads a site has a proper density of its own, and touches nothing else. Parameters are one draw of `fit.posterior`.
    """

    triangles: Triangles
    dimensions: Mapping[str, tuple[str, ...]]
    """The axes of each parameter that `replicate` needs, as `fit.posterior` names them, less chain and draw."""
    labels: Mapping[str, Sequence[object]] = {}
    """Of any axis other than triangle, origin and development."""
    held_fixed: str = ""
    """What the priors or scales take from these triangles' losses, such as "the unit of each triangle", or ""."""
    unnamed_stand_alone: bool = False
    """Whether triangles that name no line are fitted apart, so that their replicates must name none either."""
    has_conditionals: bool = True
    """False where the sites are coordinates in which every term depends on them all."""

    @abstractmethod
    def initial(self, key: PRNGKeyArray) -> Named:
        """A random state with a finite density and gradient."""

    @abstractmethod
    def trace(self, state: Named, key: PRNGKeyArray) -> Trace:
        """At a state, with the Jacobian of its continuous sites among the terms. The key is that of the future."""

    @abstractmethod
    def prior(self, key: PRNGKeyArray) -> Named:
        """Parameters drawn from the prior. An improper one raises `InputError`, naming options that make it proper."""

    @abstractmethod
    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        """New triangles given the parameters, with the latent variables of cells drawn afresh."""

    @abstractmethod
    def arguments(self) -> dict[str, object]:
        """Those of the model's function, if one call of it takes all these triangles."""

    @cached_property
    def sites(self) -> Mapping[str, jax.ShapeDtypeStruct]:
        return jax.eval_shape(self.initial, jax.random.key(0))

    @property
    def discrete(self) -> tuple[str, ...]:
        return tuple(name for name, site in self.sites.items() if jnp.issubdtype(site.dtype, jnp.integer))

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        return {name: partial(self._conditional, name) for name in self.sites if self.has_conditionals}

    def log_density(self, state: Named) -> Scalar:
        """Of the state and the known cells, up to a constant."""
        return sum(self._terms(state).values(), jnp.zeros(()))

    def parameters(self, state: Named) -> Named:
        """As `fit.posterior` names and scales them."""
        return self.trace(state, jax.random.key(0)).values

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        """Increments in the user's currency, given the known cells too. Only the future ones are read."""
        return self.trace(state, key).incremental

    def log_likelihood(self, key: PRNGKeyArray, parameters: Named) -> Float[Array, " triangle"]:
        """Of each triangle's known cells, with any latent variables that are no parameters drawn afresh, or NaN."""
        return jnp.full(len(self.triangles), jnp.nan)

    def posterior(self, kept: xr.Dataset, run: Run) -> xr.Dataset:
        """Draws of every parameter in `dimensions`, given those that this run of a fit kept."""
        return kept

    def _terms(self, state: Named) -> Mapping[str, Scalar]:
        return self.trace(state, jax.random.key(0)).terms

    def _conditional(self, name: str, state: Named) -> Callable[[Array], Scalar]:
        def log_density(value: Array) -> Scalar:
            terms = self._terms({**state, name: value})
            return sum((term for other, term in terms.items() if name in self._sources[other]), jnp.zeros(()))

        return log_density

    @cached_property
    def _sources(self) -> Mapping[str, frozenset[str]]:
        """The sites that each term is computed from."""
        from numpyro.ops.provenance import eval_provenance

        return eval_provenance(lambda **state: dict(self._terms(state)), **self.sites)
