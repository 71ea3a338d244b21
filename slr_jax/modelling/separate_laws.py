"""The law of triangles that share no parameter, from functions of one triangle."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Generic, TypeVar

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from slr_jax.modelling.law import Cells, Law, Named, Scalar, Squares
from slr_jax.triangles.container import Triangles

Data = TypeVar("Data")
Square = Float[Array, "origin dev"]


class SeparateLaws(Law, Generic[Data]):
    """The triangles lie on the first axis of `data`, of each site and of each parameter."""

    def __init__(
        self, triangles: Triangles, dimensions: Mapping[str, tuple[str, ...]], data: Data, held_fixed: str
    ) -> None:
        self.triangles, self.data, self.held_fixed = triangles, data, held_fixed
        self.dimensions = {name: ("triangle", *dims) for name, dims in dimensions.items()}
        # Compiled, since a caller outside jit would compile each loop again at every call.
        self._each = cache(lambda method: jax.jit(jax.vmap(method)))

    @abstractmethod
    def initial_one(self, key: PRNGKeyArray, data: Data) -> Named: ...

    @abstractmethod
    def log_density_one(self, state: Named, data: Data) -> Scalar: ...

    @abstractmethod
    def parameters_one(self, state: Named, data: Data) -> Named: ...

    @abstractmethod
    def predict_one(self, key: PRNGKeyArray, state: Named, data: Data) -> Square: ...

    @abstractmethod
    def prior_one(self, key: PRNGKeyArray, data: Data) -> Named: ...

    @abstractmethod
    def replicate_one(self, key: PRNGKeyArray, parameters: Named, data: Data) -> Square: ...

    def initial(self, key: PRNGKeyArray) -> Named:
        return self._each(self.initial_one)(self._keys(key), self.data)

    def log_density(self, state: Named) -> Scalar:
        return self._each(self.log_density_one)(state, self.data).sum()

    def parameters(self, state: Named) -> Named:
        return self._each(self.parameters_one)(state, self.data)

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        return self._each(self.predict_one)(self._keys(key), state, self.data)

    def prior(self, key: PRNGKeyArray) -> Named:
        return self._each(self.prior_one)(self._keys(key), self.data)

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        return Squares(self._each(self.replicate_one)(self._keys(key), parameters, self.data))

    def _keys(self, key: PRNGKeyArray) -> PRNGKeyArray:
        return jax.random.split(key, len(self.triangles))
