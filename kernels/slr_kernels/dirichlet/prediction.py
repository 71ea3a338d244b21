"""The future of each origin, given the parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.backend.platform import stored
from slr_kernels.backend.variates import gamma
from slr_kernels.dirichlet.likelihood import total

Cells = tuple[tuple[int, ...], tuple[int, ...]]
"""The origin and the development of each cell to draw."""


class Parameters(NamedTuple):
    a: Float[Array, " dev"]
    b: Float[Array, ""]
    phi: Float[Array, " origin"]


class Book(NamedTuple):
    """What turns parameters into amounts."""

    premium: Float[Array, " origin"]
    paid: Float[Array, " origin"]
    """s_i, which is 0 for an origin with no known cell."""
    future: Bool[Array, "origin dev"]

    def without(self, effect: Float[Array, "origin dev"], ratios: Float[Array, "origin dev"]) -> "Book":
        """With s_i the sum of these known `ratios`, each divided by the factor that an edit puts on it."""
        return self._replace(paid=self.paid + jnp.sum(ratios * jnp.expm1(-effect), axis=1))


def with_borrowed_scales(parameters: Parameters, has_scale: Bool[Array, " origin"], book: Book) -> Parameters:
    """Give the origins that have no scale of their own the Cape Cod average, in which they count as zero."""
    weight = book.premium * total(~book.future, parameters.a)
    average = jnp.where(has_scale, weight * parameters.phi, 0).sum() / weight.sum()
    return parameters._replace(phi=jnp.where(has_scale, parameters.phi, average))


def draw_future(
    key: PRNGKeyArray, parameters: Parameters, known: Bool[Array, "origin dev"], book: Book, cells: Cells
) -> Float[Array, " cell"]:
    """Amounts from (Y_i,k+1, …, Y_in, rest)/(φ_i − s_i) ~ Dirichlet(a_k+1, …, a_n, b).

    A cell of the past that was never seen belongs to the rest.
    """
    a, b, phi = parameters
    origin, development = (np.array(positions, dtype=int) for positions in cells)
    shapes = jnp.where(book.future[origin, development], a[development], 0), b + total(~known & ~book.future, a)
    parts, rest = jnp.split(stored(gamma(key, stored(jnp.concatenate(shapes)), in_sweep=True)), [len(origin)])
    whole = rest + total(np.arange(len(phi))[:, None] == origin, parts)
    return parts * (book.premium * jnp.maximum(phi - book.paid, 0) / whole)[origin]
