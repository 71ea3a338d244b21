"""The model under `slr.edit`. An effect multiplies each cumulative."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.csr import coordinates
from slr_kernels.csr.data import Data, Normal, Priors
from slr_kernels.editing.replaceable import Replaceable, normal_effects
from slr_kernels.editing.target import Form, Steering
from slr_kernels.mcmc.chunk import Values

REPLACEABLE = {
    "logelr": Replaceable((), False, ("logelr",)),
    "alpha": normal_effects("alpha", "origin"),
    "beta": normal_effects("beta", "development"),
    "gamma": Replaceable((), False, ("gamma",)),
    "sigma": Replaceable(
        ("development",),
        True,
        ("a",),
        lambda values: -jnp.log(values["sigma"]),
        cut="variances that fall by steps within step_prior",
    ),
}


@dataclass(frozen=True)
class CsrForm(Form[Data]):
    priors: Priors
    reported = tuple(REPLACEABLE)

    def initial(self, key: PRNGKeyArray, data: Data) -> Values:
        return coordinates.initial(key, data)

    def constrained(self, state: Values, data: Data, steering: Steering) -> tuple[Values, Array]:
        normals = {
            name: Normal._make((mean, jnp.sqrt(variance)))
            for name, (mean, variance) in steering.moments.items()
            if name in ("logelr", "alpha", "beta")
        }
        priors = self.priors._replace(**normals)  # type: ignore[arg-type]
        return coordinates.constrained(priors, state, data._replace(y=data.y - steering.effect))
