"""How a function's observations respond to the payments, which shows their cells and their Jacobian."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.function import Arrays
from slr_kernels.numpyro_model.target import NumPyroTarget, Scalar, Triangle

Cells = Bool[Array, "origin dev"]


class Responses(NamedTuple):
    """Derivatives as one development's payments rise: all alike, and then by `origin_weights`.

    They are taken a nudge below the data, and a nudge above.
    """

    values: Float[Array, "side weights dev observation"]
    laws: Float[Array, "side weights dev observation"]
    """Of the log densities, with the observed values held."""
    inside: Bool[Array, "side observation"]
    """Whether each value is within its support."""


def origin_weights(origins: int) -> np.ndarray:
    """No simple mixture of them is another."""
    return np.sqrt(np.pi + np.arange(origins))


@dataclass(frozen=True)
class Probe:
    target: NumPyroTarget

    def __call__(self, _: PRNGKeyArray, data: tuple[Triangle, Cells, Cells, Scalar]) -> Responses:
        (arrays, start), known, known_cumulative, nudge = data

        def observed(change: Float[Array, "origin dev"]) -> tuple[tuple[Array, Array], Array]:
            change *= known | known_cumulative
            summed = change.cumsum(axis=1) * known_cumulative
            changes = {"incremental": change * known, "cumulative": summed, "reported": summed, "latest": change.sum(1)}
            moved: Arrays = {
                name: array + changes[name] if name in changes else array for name, array in arrays.items()
            }
            sites, parts = self.target.evaluate(start, moved).sites, []
            for name in self.target.pointwise:
                distribution, value = sites[name]["fn"], sites[name]["value"]
                parts.append(
                    jnp.broadcast_arrays(
                        value, distribution.log_prob(jax.lax.stop_gradient(value)), distribution.support(value)
                    )
                )
            values, laws, inside = (
                jnp.concatenate([array.ravel() for array in kind]) for kind in zip(*parts, strict=True)
            )
            return (values, laws), inside

        def at(side: Scalar) -> Responses:
            origins, developments = known.shape
            _, derivative, inside = jax.linearize(observed, jnp.full(known.shape, side * nudge), has_aux=True)
            weights = np.stack([np.ones(origins), origin_weights(origins)])
            changes = weights[:, None, :, None] * jnp.eye(developments)[:, None, :]
            values, laws = jax.vmap(jax.vmap(derivative))(changes)
            return Responses(values, laws, inside)

        return jax.vmap(at)(jnp.array([-1.0, 1.0]))
