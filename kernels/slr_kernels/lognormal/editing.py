"""The model under `slr.edit`. An effect multiplies each increment plus the shift."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.editing.replaceable import Replaceable, normal_effects
from slr_kernels.editing.target import Form, Steering
from slr_kernels.lognormal import coordinates
from slr_kernels.lognormal.coordinates import Given
from slr_kernels.mcmc.chunk import Values

REPLACEABLE = {
    "delta": Replaceable((), True, ("delta",), cut="shifts above the least shift"),
    "mu": Replaceable((), False, ("mu", "mu_variance")),
    "alpha": normal_effects("alpha", "origin", "alpha_variance"),
    "beta": normal_effects("beta", "development", "beta_variance"),
    "sigma": Replaceable((), True, ("variance",), lambda values: -jnp.log(values["sigma"])),
}


@dataclass(frozen=True)
class LogNormalForm(Form[Given]):
    reported = tuple(REPLACEABLE)
    kept_coordinates = ("log_excess",)

    def initial(self, key: PRNGKeyArray, data: Given) -> Values:
        return coordinates.initial(key, data)

    def constrained(self, state: Values, data: Given, steering: Steering) -> tuple[Values, Array]:
        """A new prior on μ, α or β leaves its variance idle. That is held at the prior's own, about their centre."""
        centres = {"mu": jnp.log(data[1]), "alpha": jnp.zeros(()), "beta": jnp.zeros(())}
        held = {
            f"log_{name}_variance": jnp.log(variance + (mean - centres[name]) ** 2)
            for name, (mean, variance) in steering.moments.items()
            if name in centres
        }
        values, log_jacobian = coordinates.constrained(state | held, data, steering.effect)
        return values, log_jacobian - sum(value + state[name] ** 2 / 2 for name, value in held.items())
