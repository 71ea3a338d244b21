"""How a triangle's own parameters θ follow its pool's φ, so that a move of φ is not held back by them.

    θ = m + s v        m = centre + B (φ − anchor)        ln s ≈ S (φ − anchor)

φ moves with v held. That is exact for any B and S, and mixes best when v says least about φ. The triangle's part of the
gradient in φ is then ∇φ + Bᵀ ∇θ + Sᵀ (1 + (θ − m) ∇θ), whose variance is the precision that v adds to φ. So the warm-up
takes B and S from the regression of −∇φ on ∇θ and (θ − m) ∇θ. A normal posterior leaves v independent of φ, and a prior
that swamps the data gives its non-centred form.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float

_WIDEST_LOG_STRETCH = 3.0
_RIDGE = 1e-6
_SPARE_SWEEPS = 10


class Transport(NamedTuple):
    anchor: Float[Array, " shared"]
    centre: Float[Array, " local"]
    slopes: Float[Array, "2*local shared"]
    """B above S."""

    @classmethod
    def identity(cls, local: int, shared: int) -> "Transport":
        return cls(jnp.zeros(shared), jnp.zeros(local), jnp.zeros((2 * local, shared)))

    def at(self, shared: Float[Array, " shared"]) -> tuple[Float[Array, " local"], Float[Array, " local"]]:
        """m and ln s. The latter is bounded, since a line fitted near the anchor says little far from it."""
        shift, stretch = jnp.split(self.slopes @ (shared - self.anchor), 2)
        return self.centre + shift, stretch * lax.rsqrt(1 + (stretch / _WIDEST_LOG_STRETCH) ** 2)


class Visit(NamedTuple):
    """What one sweep shows."""

    local: Float[Array, " local"]
    shared: Float[Array, " shared"]
    offset: Float[Array, " local"]
    """θ − m."""
    gradients: Float[Array, " 2*local+shared"]
    """∇θ, (θ − m) ∇θ and ∇φ."""

    @classmethod
    def of(cls, local: Array, shared: Array, offset: Array, local_gradient: Array, shared_gradient: Array) -> "Visit":
        return cls(
            local, shared, offset, jnp.concatenate([local_gradient, 1 + offset * local_gradient, shared_gradient])
        )


class Regression(NamedTuple):
    """Sums over a warm-up window."""

    sweeps: Float[Array, ""]
    sums: Visit
    squares: Float[Array, " 2*local+shared"]
    products: Float[Array, "2*local 2*local+shared"]

    @classmethod
    def empty(cls, local: int, shared: int) -> "Regression":
        every = 2 * local + shared
        sums = Visit(*(jnp.zeros(length) for length in (local, shared, local, every)))
        return cls(jnp.zeros(()), sums, jnp.zeros(every), jnp.zeros((2 * local, every)))

    def learn(self, visit: Visit) -> "Regression":
        """For all lanes at once: arrays are (tile, ..., lane)."""
        gradients, regressors = visit.gradients, self.products.shape[1]
        sums = Visit(*(total + part for total, part in zip(self.sums, visit, strict=True)))
        products = self.products + gradients[:, :regressors, None] * gradients[:, None]
        return Regression(self.sweeps + 1, sums, self.squares + gradients**2, products)

    def transport(self) -> Transport:
        """A short window fits B alone, or nothing. The slopes are shrunk by the share of their fit that is chance."""
        mean, regressors = Visit(*(total / self.sweeps for total in self.sums)), len(self.products)
        covariance = self.products / self.sweeps - jnp.outer(mean.gradients[:regressors], mean.gradients)
        variance = self.squares / self.sweeps - mean.gradients**2
        wanted = jnp.repeat(jnp.array([1, 2]) * regressors + _SPARE_SWEEPS <= self.sweeps, regressors // 2)
        scale = jnp.where(wanted & (variance[:regressors] > 0), lax.rsqrt(variance[:regressors]), 0)
        correlation = covariance[:, :regressors] * jnp.outer(scale, scale) + _RIDGE * jnp.eye(regressors)
        crossed = scale[:, None] * covariance[:, regressors:]
        fitted = cho_solve(cho_factor(correlation), crossed)
        outputs, used = variance[regressors:], wanted.sum()
        varying = outputs > 0
        explained = jnp.mean((fitted * crossed).sum(axis=0) / outputs, where=varying)
        by_chance = (1 - explained) * used / (self.sweeps - used - 1)
        # One factor for all columns, or a direction of φ that the triangle says nothing of would come to move it.
        slopes = -scale[:, None] * fitted * jnp.clip(1 - by_chance / explained, 0, 1)
        shift, stretch = jnp.split(jnp.where(jnp.isfinite(slopes).all(), slopes, 0), 2)
        # The stretch was fitted about the old m, and will act about the new centre.
        return Transport(mean.shared, mean.local, jnp.concatenate([shift + stretch * mean.offset[:, None], stretch]))
