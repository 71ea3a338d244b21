"""The noise of one cell: a mixture of five normals, whose weights each company learns.

The wider a component, the further right it lies. At the prior's weights the mixture has mean zero, a sharp peak and a
long right tail. Unlike Student's t it has every moment.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.variates import gamma
from slr_kernels.paid_reported.regression import weighted

WEIGHTS = np.array([0.30, 0.44, 0.20, 0.05, 0.01])
"""The prior's mean."""
SCALES = np.array([0.25, 0.75, 1.8, 4.5, 12.0])
SKEW = 0.45
MEANS = SKEW * (SCALES - WEIGHTS @ SCALES)

Weights = Float[Array, "component ..."]


def component_mean(scale: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    return SKEW * (scale - WEIGHTS @ SCALES)


def mean(weights: Weights) -> Float[Array, "..."]:
    return weighted(weights, MEANS)


def scale_given(uniforms: Array, x: Float[Array, "cell ..."], weights: Weights) -> Float[Array, "cell ..."]:
    """The scale of the component that each x came from, drawn with probability ∝ π_k N(x; μ_k, τ_k²)."""
    exponents = [-0.5 * ((x - mean) * (1 / scale)) ** 2 for mean, scale in zip(MEANS, SCALES, strict=True)]
    # Relative to the widest component, so that an outlier does not underflow in all of them.
    relative = [*jnp.exp(jnp.stack(exponents[:-1]) - exponents[-1]), 1.0]
    return _choose(
        uniforms,
        [share * (1 / scale) * density for share, scale, density in zip(weights, SCALES, relative, strict=True)],
    )


def counts(scale: Float[Array, "cell ..."], seen: Array) -> Weights:
    """How many of the seen cells came from each component."""
    return summed(jnp.where(seen & (scale == SCALES.reshape(-1, *[1] * scale.ndim)), 1.0, 0.0), 1)


def drawn_weights(key: Key, counts: Weights, concentration: Array) -> Weights:
    """From the Dirichlet full conditional, whose prior is worth `concentration` cells."""
    prior = concentration * WEIGHTS.reshape(-1, *[1] * (counts.ndim - 1))
    shares = stored(gamma(key, prior + counts, in_sweep=True))
    return stored(shares / shares.sum(axis=0))


def from_variates(uniforms: Array, normals: Float[Array, "cell ..."], weights: Weights) -> Float[Array, "cell ..."]:
    scale = _choose(uniforms, list(weights))
    return component_mean(scale) + scale * normals


def _choose(uniforms: Array, shares: list[Array]) -> Array:
    left, scale = uniforms * sum(shares), jnp.full_like(uniforms, SCALES[0])
    for share, wider in zip(shares[:-1], SCALES[1:], strict=True):
        left -= share
        scale = jnp.where(left > 0, wider, scale)
    return scale
