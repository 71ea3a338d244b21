"""The posterior of a Gaussian table with an effect for each origin and each development.

    y_ij ~ N(μ + α_i + s_i β_j, v_j)        μ ~ N(0, σ_μ²)        α_i ~ N(0, σ_α²)        β_j ~ N(0, σ_β²)

Given μ and α the β_j are independent, so they are eliminated first. That leaves one origin-by-origin matrix to
factorise, in which μ takes the place of the α that is zero. Derivatives of every order are exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from slr_kernels.backend.elimination import inverse_cholesky


class Design(NamedTuple):
    """Which cells and effects there are, as ones and zeros."""

    known: Float[Array, "origin dev"]
    first: Float[Array, " origin"]
    """The origin whose α is zero."""
    free: Float[Array, " dev"]
    """The developments whose β is not zero."""


class Effects(NamedTuple):
    mu: Float[Array, ""]
    alpha: Float[Array, " origin"]
    beta: Float[Array, " dev"]

    @property
    def mean(self) -> Float[Array, "origin dev"]:
        """Where every s_i is 1."""
        return self.mu + self.alpha[:, None] + self.beta[None, :]


class TwoWay:
    """`variance` holds the v_j, and `priors` σ_μ², σ_α² and σ_β²."""

    def __init__(
        self, y: Array, design: Design, speed: Array, variance: Array, priors: tuple[ArrayLike, ArrayLike, ArrayLike]
    ) -> None:
        self.y, self.design, self.speed, self.variance = y, design, speed, variance
        of_mu, of_alpha, self.beta_variance = map(jnp.asarray, priors)
        self.origin_variance = jnp.where(design.first > 0, of_mu, of_alpha)
        self.weight = design.known / variance
        levels = jnp.eye(len(y)) + jnp.outer(1 - design.first, design.first)
        self.coupling = levels.T @ (self.weight * speed[:, None])
        self.beta_precision = speed**2 @ self.weight + 1 / self.beta_variance
        self.shrink = design.free / self.beta_precision
        of_origins = (levels.T * self.weight.sum(axis=1)) @ levels + jnp.diag(1 / self.origin_variance)
        self.root = inverse_cholesky(of_origins - (self.coupling * self.shrink) @ self.coupling.T)
        self.column_sums = speed @ (self.weight * y)
        self.row_sums = levels.T @ (self.weight * y).sum(axis=1) - self.coupling @ (self.shrink * self.column_sums)

    def effects(self, origin_scores: ArrayLike, development_scores: ArrayLike) -> Effects:
        """The effects that standard normal scores map to: a draw from their posterior."""
        by_origin = (self.root @ self.row_sums + origin_scores) @ self.root
        beta = self.shrink * (self.column_sums - by_origin @ self.coupling)
        beta += self.design.free * development_scores / jnp.sqrt(self.beta_precision)
        return Effects(by_origin @ self.design.first, by_origin * (1 - self.design.first), beta)

    def log_jacobian(self) -> Float[Array, ""]:
        """Of `effects`, in the scores of the origins and of the free developments."""
        return jnp.log(jnp.diag(self.root)).sum() - 0.5 * self.design.free @ jnp.log(self.beta_precision)

    def log_marginal(self) -> Float[Array, ""]:
        """ln ∫ p(y | μ, α, β) p(μ, α, β) dμ dα dβ, up to a constant."""
        mu, alpha, beta = self.effects(0.0, 0.0)
        residuals = self.y - mu - alpha[:, None] - jnp.outer(self.speed, beta)
        of_cells = jnp.sum(self.weight * residuals**2) + self.design.known.sum(axis=0) @ jnp.log(self.variance)
        of_origins = jnp.sum(
            (alpha + mu * self.design.first) ** 2 / self.origin_variance
            + jnp.log(self.origin_variance / jnp.diag(self.root) ** 2)
        )
        of_developments = beta**2 / self.beta_variance + jnp.log(self.beta_variance * self.beta_precision)
        return -0.5 * (of_cells + of_origins + self.design.free @ of_developments)
