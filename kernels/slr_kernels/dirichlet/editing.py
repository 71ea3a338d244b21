"""The model under `slr.edit`. An effect multiplies each increment."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.dirichlet import coordinates, noncentred
from slr_kernels.dirichlet.data import Data
from slr_kernels.dirichlet.fast import Posterior
from slr_kernels.editing.replaceable import Replaceable
from slr_kernels.editing.target import Form, Steering
from slr_kernels.mcmc.chunk import Values

REPLACEABLE = {
    "a": Replaceable(("development",), True, ("a",)),
    "b": Replaceable((), True, ("slack",), lambda values: jnp.log(values["a"].sum()), cut="the values above b's bound"),
    "phi": Replaceable(("origin",), True, ("free_phi", "ceiling", "cap")),
    "cap": Replaceable((), True, ("ceiling",), lambda values: jnp.log(values["cap"] / values["ceiling"])),
}
Given = tuple[Data, Float[Array, "origin dev"]]
"""The sampler's data, and the known loss ratios."""
_OUT_OF_REACH = 1e6


@dataclass(frozen=True)
class DirichletForm(Form[Given]):
    posterior: Posterior
    reported = tuple(REPLACEABLE)

    def initial(self, key: PRNGKeyArray, data: Given) -> Values:
        return noncentred.initial(self.posterior, key, data[0])

    def constrained(self, state: Values, data: Given, steering: Steering) -> tuple[Values, Array]:
        """A new prior on φ has no cap, so the cap is put out of reach and its level is left idle."""
        plain, ratios = data
        book = plain.book.without(steering.effect, ratios)
        plain = plain._replace(book=book, evidence=plain.evidence._replace(paid=jnp.where(book.paid > 0, book.paid, 1)))
        position, of_centring = noncentred.centred(state, plain)
        centred = coordinates.by_site(position, plain)
        if "phi" in steering.moments:
            of_centring -= centred["cap_level"] ** 2 / 2
            centred["cap_level"] = jnp.log(_OUT_OF_REACH * plain.prior.cap_mean)
        values, log_jacobian = coordinates.constrained(self.posterior, centred, plain)
        return values, log_jacobian + of_centring
