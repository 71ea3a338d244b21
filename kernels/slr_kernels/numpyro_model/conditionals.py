"""The full conditional of some sites, taken from a user's function, for the site as a whole or entry by entry."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution, Independent
from numpyro.primitives import Message
from scipy.sparse import csr_array

from slr_kernels.function import Arrays, Evaluation, Function, is_latent

Total = Callable[[ArrayLike], Array]
"""Sums over the triangles of a pool."""
Terms = Float[Array, " term"]


@dataclass(frozen=True)
class Neighbourhood:
    """The terms of the density that each entry of a site enters."""

    terms: tuple[tuple[int, ...], ...] = ()
    """Padded with −1."""
    colours: tuple[int, ...] = ()
    """Entries of one colour have no term in common, so they are conditionally independent."""

    @classmethod
    def of(cls, reads: csr_array) -> "Neighbourhood":
        """From the dependence of the terms on the entries. Each entry takes the first colour that is free."""
        by_entry, colours = csr_array(reads.T), list[int]()
        meets = csr_array(by_entry @ reads)
        for entry, others in enumerate(np.split(meets.indices, meets.indptr[1:-1])):
            taken = {colours[other] for other in others.tolist() if other < entry}
            colours.append(next(colour for colour in count() if colour not in taken))
        terms, most = np.split(by_entry.indices, by_entry.indptr[1:-1]), np.diff(by_entry.indptr).max()
        return cls(tuple((*row.tolist(), *[-1] * (most - len(row))) for row in terms), tuple(colours))

    def sums(self, terms: Terms, shape: tuple[int, ...]) -> Array:
        return jnp.append(terms, 0)[np.array(self.terms) % (len(terms) + 1)].sum(axis=1).reshape(shape)


def entry_terms(found: Evaluation, sites: Sequence[str]) -> list[Terms]:
    """Each site's log density, entry by entry."""

    def terms(site: Message) -> Terms:
        distribution = site["fn"]
        while isinstance(distribution, Independent):
            distribution = distribution.base_dist
        density = distribution.log_prob(site["value"])
        if is_latent(site) and distribution.support.is_discrete and not distribution.event_dim:
            density = jnp.where(distribution.support(site["value"]), density, -jnp.inf)
        return jnp.ravel(density * (1 if site["scale"] is None else site["scale"]))

    return [terms(found.sites[name]) for name in sites]


@dataclass(frozen=True, eq=False)
class LogConditional:
    """What an update is given as `log_conditional`."""

    function: Function
    found: Evaluation
    """At the present state."""
    arrays: Arrays
    sites: tuple[str, ...]
    readers: tuple[str, ...]
    """The sites whose densities are computed from those."""
    neighbourhood: Neighbourhood
    of_pool: tuple[str, ...] = ()
    """If the sites are shared, the readers that count once. The others are summed by `total`."""
    total: Total = jnp.asarray

    def __call__(self, value: ArrayLike | Mapping[str, ArrayLike], each: bool = False) -> Array:
        """Up to a constant. With `each` it has the site's shape, and holds the terms that each entry enters."""
        if each and len(self.sites) > 1:
            raise ValueError("log_conditional gives the shape of one site with each=True, and this update has several")
        of_triangle, of_pool = self._parts(value, each)
        return self.total(of_triangle) + of_pool

    def of_each(self, candidates: Array) -> Array:
        """By (candidate, entry), with one sum over the pool for them all."""
        of_triangle, of_pool = jax.vmap(lambda value: self._parts(value, True))(candidates)
        return self.total(of_triangle) + of_pool

    @property
    def prior(self) -> Distribution:
        return self.found.sites[self.sites[0]]["fn"]

    def terms(self, value: ArrayLike | Mapping[str, ArrayLike]) -> list[Terms]:
        new = value if isinstance(value, Mapping) else {self.sites[0]: value}
        present = {name: site["value"] for name, site in self.found.sites.items() if is_latent(site)}
        shaped = {
            name: jnp.broadcast_to(site, present[name].shape).astype(present[name].dtype) for name, site in new.items()
        }
        return entry_terms(self.function.evaluate({}, present | shaped, self.arrays), self.readers)

    def _parts(self, value: ArrayLike | Mapping[str, ArrayLike], each: bool) -> tuple[Array, Array]:
        terms, shape = self.terms(value), jnp.shape(self.found.sites[self.sites[0]]["value"])

        def summed(of_pool: bool) -> Array:
            pairs = zip(self.readers, terms, strict=True)
            kept = jnp.concatenate(
                [part if (name in self.of_pool) == of_pool else jnp.zeros(part.shape) for name, part in pairs]
            )
            return self.neighbourhood.sums(kept, shape) if each else kept.sum()

        return summed(False), summed(True)
