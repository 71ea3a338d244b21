"""The Bayesian Dirichlet model's joint law. Its sites are the coordinates that SLR's own sampler moves."""

from collections.abc import Mapping
from types import MappingProxyType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import ndtr

from slr_jax.modelling.law import Cells, Law, Named, Scalar, Squares
from slr_jax.triangles.container import Triangles
from slr_kernels.dirichlet.posterior import Data, Posterior, parameters_of
from slr_kernels.dirichlet.prediction import Parameters, with_borrowed_scales
from slr_kernels.dirichlet.simulation import draw_prior, draw_square

SMALL_SHAPE, RARE = 0.5, 1e-3
"""A smaller shape gives cells that round to zero. Calibration cannot see them if the prior makes it this rare."""


class DirichletLaw(Law):
    dimensions: Mapping[str, tuple[str, ...]] = MappingProxyType(
        {"a": ("triangle", "development"), "b": ("triangle",), "phi": ("triangle", "origin")}
    )

    def __init__(self, triangles: Triangles, posterior: Posterior, data: Data, *, cap_from_losses: bool) -> None:
        self.triangles, self._posterior, self._data = triangles, posterior, data
        from_losses = {
            "the prior mean of the cap": cap_from_losses,
            "each origin's band": posterior.banded,
            "the mended premiums": ((data.book.premium > 0) & (data.book.premium != triangles.premium)).any(),
            "the size below which a zero is censored": self._chance_of_a_small_shape() > RARE,
        }
        self.held_fixed = " and ".join(what for what, held in from_losses.items() if held)

    def initial(self, key: PRNGKeyArray) -> Named:
        position = jax.vmap(self._posterior.initial)(self._keys(key), self._data)
        n = self.triangles.periods.developments
        return {
            "log_a": position[:, :n],
            "log_slack": position[:, n],
            "cap_level": position[:, n + 1],
            "phi_score": position[:, n + 2 :],
        }

    def log_density(self, state: Named) -> Scalar:
        return jax.vmap(self._posterior.log_density)(_position(state), self._data).sum()

    def parameters(self, state: Named) -> Named:
        unpacked = jax.vmap(self._posterior.unpack)(_position(state), self._data)
        return jax.vmap(parameters_of)(unpacked, self._data)._asdict() | {"cap": unpacked.cap}

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        future = jax.vmap(self._posterior.record)(self._keys(key), _position(state), self._data)["future"]
        origins, developments = (np.array(places, int) for places in self._posterior.cells)
        return jnp.zeros(self.triangles.future.shape).at[:, origins, developments].set(future)

    def prior(self, key: PRNGKeyArray) -> Named:
        drawn, cap = jax.vmap(draw_prior, (0, None, 0))(self._keys(key), self._posterior.hyper, self._data)
        # As in a fit, a dormant origin has no scale of its own.
        drawn = jax.vmap(with_borrowed_scales)(drawn, self._data.book.premium > 0, self._data.book)
        return drawn._asdict() | {"cap": cap}

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        given = Parameters(parameters["a"], parameters["b"], parameters["phi"])
        premium = self._data.book.premium[:, :, None]
        return Squares(jnp.where(premium > 0, premium * jax.vmap(draw_square)(self._keys(key), given), jnp.nan))

    def _keys(self, key: PRNGKeyArray) -> PRNGKeyArray:
        return jax.random.split(key, len(self.triangles))

    def _chance_of_a_small_shape(self) -> float:
        """Under the prior, in the development where it is greatest."""
        hyper, steps = self._posterior.hyper, np.arange(self.triangles.periods.developments)
        if self._data.prior.flat.any():
            return -np.expm1(-SMALL_SHAPE / hyper.flat_mean)
        mean, variance = (
            hyper.first_mean - hyper.decay * steps / len(steps),
            hyper.first_sd**2 + steps * hyper.step_sd**2,
        )
        return ndtr((np.log(SMALL_SHAPE) - mean) / np.sqrt(variance)).max()


def _position(state: Named) -> Float[Array, "triangle dim"]:
    return jnp.column_stack([state["log_a"], state["log_slack"], state["cap_level"], state["phi_score"]])
