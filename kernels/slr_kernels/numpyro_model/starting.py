"""The search for values at which a function's density and gradient are finite."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray
from numpyro.distributions import biject_to
from numpyro.primitives import Message

from slr_kernels.backend import keys
from slr_kernels.backend.variates import uniform
from slr_kernels.function import Arrays, drawn, site_shape
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.target import Flat, NumPyroTarget, Scalar, size

GRADIENT = "gradient"
STARTS_TRIED = 16


@dataclass(frozen=True)
class Starts:
    """Values ever further from zero, and what is finite at each. All triangles try the same shared values."""

    target: NumPyroTarget

    def __call__(self, key: PRNGKeyArray, arrays: Arrays) -> tuple[Flat, dict[str, Bool[Array, " start"]]]:
        target, radii = self.target, jnp.linspace(0.1, 4, STARTS_TRIED)

        def tried(start: tuple[Int[Array, ""], Scalar, Array]) -> tuple[Flat, Arrays]:
            number, radius, local = start
            local_key, common_key = jax.random.fold_in(key, number), jax.random.fold_in(keys.key(0), number)
            values = Flat(radius * local, radius * _signed(common_key, (size(target.shared),)), {})
            if target.updates:
                values = self._with_gibbs(local_key, common_key, radius, values, arrays)

            def density(local: Array, shared: Array) -> tuple[Scalar, Arrays]:
                terms = target.evaluate(Flat(local, shared, values.gibbs), arrays).terms
                return sum(terms.values(), jnp.zeros(())), terms

            gradients, terms = jax.grad(density, (0, 1), has_aux=True)(values.local, values.shared)
            finite = {PARAMETER + name: jnp.isfinite(term) for name, term in terms.items()}
            return values, finite | {GRADIENT: jnp.isfinite(jnp.concatenate(gradients)).all()}

        return jax.lax.map(tried, (jnp.arange(STARTS_TRIED), radii, _signed(key, (STARTS_TRIED, size(target.local)))))

    def _with_gibbs(
        self, local_key: PRNGKeyArray, common_key: PRNGKeyArray, radius: Scalar, values: Flat, arrays: Arrays
    ) -> Flat:
        """Integers come from their priors. The data may rule those out, so a triangle's own updates then run once."""
        target, free = self.target, self.target.free(values)
        gibbs: dict[str, Array] = {}

        def value(site: Message) -> Array:
            name, support = site["name"], site["fn"].support
            if name in free:
                return biject_to(support)(free[name])
            key = jax.random.fold_in(common_key if name in target.of_pool else local_key, len(gibbs))
            if support.is_discrete:
                gibbs[name] = drawn(site, key)
            else:
                transform = biject_to(support)
                gibbs[name] = transform(radius * _signed(key, transform.inverse_shape(site_shape(site))))
            return gibbs[name]

        target.function.substituted(value, arrays)
        for update, key in zip(target.updates, jax.random.split(local_key, len(target.updates)), strict=True):
            gibbs |= {} if update.shared else target.updated(update, key, values._replace(gibbs=gibbs), arrays)[0]
        return values._replace(gibbs=gibbs)


def _signed(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return 2 * uniform(key, shape) - 1
