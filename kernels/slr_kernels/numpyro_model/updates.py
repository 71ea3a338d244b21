"""A user's Gibbs update of some sites of one triangle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import ArrayLike, PRNGKeyArray

from slr_kernels.function import Arrays, Evaluation, Function, key_for
from slr_kernels.numpyro_model.conditionals import LogConditional, Neighbourhood, Total

UpdateFunction = Callable[..., ArrayLike | Mapping[str, ArrayLike]]


@dataclass(frozen=True)
class Update:
    function: UpdateFunction
    sites: tuple[str, ...]
    arguments: tuple[str, ...]
    shared: bool = False
    totals: int = 0
    """How many sums over the pool it takes."""
    stock_keys: bool = False
    readers: tuple[str, ...] = ()
    """The sites whose densities are computed from its own."""
    of_pool: tuple[str, ...] = ()
    """If it is shared, those of them that belong to the pool."""
    neighbourhood: Neighbourhood = Neighbourhood()  # noqa: RUF009

    def log_conditional(
        self, model: Function, found: Evaluation, arrays: Arrays, total: Total = jnp.asarray
    ) -> LogConditional:
        total = total if self.shared else jnp.asarray
        return LogConditional(model, found, arrays, self.sites, self.readers, self.neighbourhood, self.of_pool, total)

    def __call__(
        self,
        key: PRNGKeyArray,
        model: Function,
        found: Evaluation,
        updated: tuple[str, ...],
        arrays: Arrays,
        total: Total = jnp.asarray,
    ) -> Mapping[str, ArrayLike]:
        """New values by site, from the state at which the `model` was `found`. Gibbs steps move the `updated` sites."""
        values = found.values
        offered = {
            "rng_key": key_for(key, self.stock_keys),
            "gibbs_sites": {name: values[name] for name in updated},
            "hmc_sites": {name: value for name, value in values.items() if name not in updated},
            "total": total,
            "log_conditional": self.log_conditional(model, found, arrays, total),
            **arrays,
        }
        result = self.function(**{name: offered[name] for name in self.arguments})
        return result if isinstance(result, Mapping) else {self.sites[0]: result}
