"""A model's joint law for given triangles, in named arrays. `slr.target` and `slr.simulate` are built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.primitives import Message

from slr_jax.engine.run import Run
from slr_jax.triangles.container import Triangles

Named = Mapping[str, Array]
Scalar = Float[Array, ""]
Cells = Float[Array, "triangle origin dev"]
Conditional = Callable[[Named], Callable[[Array], Scalar]]


class Squares(NamedTuple):
    """Every cell of simulated triangles, past and future, in the user's currency. NaN where the model has none."""

    incremental: Cells
    reported: Cells | None = None
    """Cumulative, from a model of case reserves."""


class Law(ABC):
    """For a batch such as `Model.forecast` takes. The methods are pure, and are traced in float64.

    A state holds the sites: continuous ones unconstrained, and integer ones as integers. An entry that pads a site
    has a proper density of its own, and touches nothing else. Parameters are those of `fit.posterior`, for one draw.
    """

    triangles: Triangles
    dimensions: Mapping[str, tuple[str, ...]]
    """The axes of each parameter that `replicate` needs, as `fit.posterior` names them, less chain and draw."""
    coordinates: Mapping[str, Sequence[object]] = {}
    """The labels of any axis other than triangle, origin and development."""
    held_fixed: str = ""
    """What the priors or scales take from these triangles' losses, such as "the unit of each triangle", or ""."""
    unnamed_stand_alone: bool = False
    """Whether triangles that name no line are fitted apart, so that their replicates must name none either."""

    @property
    def discrete(self) -> tuple[str, ...]:
        return ()

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        return {}

    @abstractmethod
    def initial(self, key: PRNGKeyArray) -> Named:
        """A random state with a finite density and gradient."""

    @abstractmethod
    def log_density(self, state: Named) -> Scalar:
        """Of the state and the known cells, up to a constant, with the Jacobian of the continuous sites."""

    @abstractmethod
    def parameters(self, state: Named) -> Named:
        """As `fit.posterior` names and scales them."""

    @abstractmethod
    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        """Increments in the user's currency, given the known cells too. Only the future ones are read."""

    @abstractmethod
    def prior(self, key: PRNGKeyArray) -> Named:
        """Parameters drawn from the prior. An improper one raises `InputError`, naming options that make it proper."""

    @abstractmethod
    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        """New triangles given the parameters, with the latent variables of cells drawn afresh."""

    def posterior(self, kept: xr.Dataset, run: Run) -> xr.Dataset:
        """Draws of every parameter in `dimensions`, given those that this run of a fit kept."""
        return kept


class NumPyroLaw(Law):
    """A law whose sites and density come from a NumPyro statement of the model."""

    blankets: Mapping[str, tuple[str, ...]] = {}
    """For each site that has a full conditional, the other sites whose densities depend on it."""

    @abstractmethod
    def joint(self) -> object:
        """Sample the sites of the whole batch and observe its known cells."""

    @cached_property
    def discrete(self) -> tuple[str, ...]:
        shapes = jax.eval_shape(self.initial, jax.random.key(0))
        return tuple(name for name, own in shapes.items() if jnp.issubdtype(own.dtype, jnp.integer))

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        return {name: partial(self._conditional, name) for name in self.blankets}

    def initial(self, key: PRNGKeyArray) -> Named:
        """Continuous sites are uniform on (−1, 1), and integer ones follow their priors given those."""
        state: dict[str, Array] = {}

        def drawn(site: Message) -> Array:
            own, law = jax.random.fold_in(key, len(state)), site["fn"]
            if law.support.is_discrete:
                state[site["name"]] = law.sample(own).astype(int)
            else:
                shape = biject_to(law.support).inverse_shape(law.shape())
                state[site["name"]] = jax.random.uniform(own, shape, minval=-1, maxval=1)
            return state[site["name"]]

        self._traced(drawn)
        return state

    def log_density(self, state: Named) -> Scalar:
        return sum(self._terms(state).values(), jnp.zeros(()))

    def values(self, state: Named) -> Named:
        """Each site in its own support, and each deterministic one."""
        sites = self._traced(lambda site: state[site["name"]])
        return {name: site["value"] for name, site in sites.items() if name in state or site["type"] == "deterministic"}

    def _conditional(self, name: str, state: Named) -> Callable[[Array], Scalar]:
        def log_density(value: Array) -> Scalar:
            terms = self._terms({**state, name: value})
            return sum((terms[other] for other in self.blankets[name]), terms[name])

        return log_density

    def _terms(self, state: Named) -> dict[str, Scalar]:
        terms = {}
        for name, site in self._traced(lambda site: state[site["name"]]).items():
            if site["type"] != "sample":
                continue
            law, value = site["fn"], site["value"]
            terms[name] = jnp.sum(law.log_prob(value) * (1 if site["scale"] is None else site["scale"]))
            if site["is_observed"]:
                continue
            if law.support.is_discrete:
                terms[name] = jnp.where(jnp.all(law.support(value)), terms[name], -jnp.inf)
            else:
                terms[name] += jnp.sum(biject_to(law.support).log_abs_det_jacobian(state[name], value))
        return terms

    def _traced(self, unconstrained: Callable[[Message], Array]) -> dict[str, Message]:
        def value(site: Message) -> Array | None:
            if site["type"] != "sample" or site["is_observed"]:
                return None
            support, own = site["fn"].support, unconstrained(site)
            return own if support.is_discrete else biject_to(support)(own)

        with numpyro.validation_enabled(False):
            return handlers.trace(handlers.substitute(handlers.seed(self.joint, 0), substitute_fn=value)).get_trace()
