"""The noise of one cell: a fixed mixture of normals with mean zero, a sharp peak and a long right tail.

Unlike Student's t it has every moment, and its skew keeps a regression on the mean of the payments, not their mode.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

WEIGHTS = np.array([0.30, 0.44, 0.20, 0.05, 0.01])
SCALES = np.array([0.25, 0.75, 1.8, 4.5, 12.0])
SKEW = 0.45
MEANS = SKEW * (SCALES - WEIGHTS @ SCALES)
VARIANCE = float(WEIGHTS @ (SCALES**2 + MEANS**2))


def component_mean(scale: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    return SKEW * (scale - WEIGHTS @ SCALES)


def scale_given(uniforms: Float[Array, "*cells"], x: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    """The scale of the component that each x came from, drawn with probability ∝ π_k N(x; μ_k, τ_k²)."""
    exponents = [-0.5 * ((x - mean) * (1 / scale)) ** 2 for mean, scale in zip(MEANS, SCALES, strict=True)]
    # Relative to the widest component, so that an outlier does not underflow in all of them.
    relative = jnp.exp(jnp.stack(exponents[:-1]) - exponents[-1])
    return _choose(uniforms, [height * own for height, own in zip(WEIGHTS / SCALES, [*relative, 1.0], strict=True)])


def from_variates(uniforms: Float[Array, "*cells"], normals: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    scale = _choose(uniforms, list(WEIGHTS))
    return component_mean(scale) + scale * normals


def _choose(uniforms: Array, shares: list[Array]) -> Array:
    left, scale = uniforms * sum(shares), jnp.full_like(uniforms, SCALES[0])
    for share, wider in zip(shares[:-1], SCALES[1:], strict=True):
        left -= share
        scale = jnp.where(left > 0, wider, scale)
    return scale
