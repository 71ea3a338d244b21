"""The distribution of a triangle's loss ratios, and the prior of its shapes."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution, Normal, TransformedDistribution, constraints, transforms

from slr_kernels.backend.variates import log_gamma
from slr_kernels.dirichlet.data import LARGEST_TOTAL
from slr_kernels.dirichlet.likelihood import Blocks, log_likelihood, summarise


class ScaledDirichlet(Distribution):
    """Rows Y_i for which (Y_i1/φ_i, …, Y_in/φ_i, 1 − Σ_j Y_ij/φ_i) ~ Dirichlet(a_1, …, a_n, b).

    The density is that of what was seen of them: the `blocks` say which cells are known, and which only as a sum.
    An `effect` multiplies each cell by its exponential. A block of several takes their harmonic mean.
    """

    arg_constraints: ClassVar = dict.fromkeys(("a", "b", "phi"), constraints.nonnegative)  # type: ignore[misc]
    support = constraints.real_matrix

    def __init__(
        self,
        a: Float[Array, " dev"],
        b: Array,
        phi: Float[Array, " origin"],
        blocks: Blocks,
        effect: Array | float = 0.0,
    ) -> None:
        self.a, self.b, self.phi, self.blocks, self.effect = a, b, phi, blocks, effect
        super().__init__(event_shape=(len(phi), len(a)))

    def log_prob(self, value: Float[Array, "origin dev"]) -> Array:  # type: ignore[override]
        evidence = summarise(self.blocks, value, effect=self.effect)
        odds = jnp.where(self.blocks.known.any(axis=1), self.phi / evidence.paid - 1, 1)
        density = log_likelihood(jnp.log(self.a), self.b, odds, self.blocks, evidence)
        return jnp.where(self.a.sum() + self.b < LARGEST_TOTAL, density, -jnp.inf)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        shapes = jnp.broadcast_to(jnp.append(self.a, self.b), (*sample_shape, len(self.phi), len(self.a) + 1))
        return jnp.exp(self.effect) * self.phi[:, None] * jax.nn.softmax(log_gamma(key, shapes), axis=-1)[..., :-1]


def log_random_walk(first: tuple[float, float], step: tuple[float, float], length: int) -> Distribution:
    """Positive numbers whose first logarithm, and each step to the next, is normal with this mean and sd."""
    mean, sd = np.transpose([first, *[step] * (length - 1)])
    summed = transforms.LowerCholeskyAffine(np.cumsum(mean), np.tri(length) * sd)
    return TransformedDistribution(Normal().expand([length]).to_event(1), [summed, transforms.ExpTransform()])
