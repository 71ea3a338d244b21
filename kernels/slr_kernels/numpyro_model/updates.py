"""A user's Gibbs update of some sites of one triangle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_kernels.function import Arrays, key_for

UpdateFunction = Callable[..., ArrayLike | Mapping[str, ArrayLike]]
Total = Callable[[ArrayLike], Array]
"""Sums over the triangles of a pool."""


@dataclass(frozen=True)
class Update:
    function: UpdateFunction
    sites: tuple[str, ...]
    arguments: tuple[str, ...]
    shared: bool = False
    totals: int = 0
    """How many sums over the pool it takes."""
    stock_keys: bool = False

    def __call__(
        self, key: PRNGKeyArray, values: Arrays, updated: tuple[str, ...], arrays: Arrays, total: Total = jnp.asarray
    ) -> Mapping[str, ArrayLike]:
        """New values by site, from the `values` of all sites, of which Gibbs steps move the `updated` ones."""
        offered = {
            "rng_key": key_for(key, self.stock_keys),
            "gibbs_sites": {name: values[name] for name in updated},
            "hmc_sites": {name: value for name, value in values.items() if name not in updated},
            "total": total,
            **arrays,
        }
        result = self.function(**{name: offered[name] for name in self.arguments})
        return result if isinstance(result, Mapping) else {self.sites[0]: result}
