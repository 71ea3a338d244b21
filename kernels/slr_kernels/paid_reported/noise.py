"""The noise of one cell: a mixture of five normals, whose weights each company learns.

The wider a component, the further right it lies. At the prior's weights the mixture has mean zero, a sharp peak and a
long right tail. Unlike Student's t it has every moment.
"""

from functools import reduce
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.variates import gamma
from slr_kernels.paid_reported.claims import SPREAD, Classes
from slr_kernels.paid_reported.regression import Amounts, weighted

WEIGHTS = np.array([0.30, 0.44, 0.20, 0.05, 0.01])
"""The prior's mean."""
SCALES = np.array([0.25, 0.75, 1.8, 4.5, 12.0])
SKEW = 0.45
MEANS = SKEW * (SCALES - WEIGHTS @ SCALES)
WITH_CLAIM = 1
"""The component of a cell that holds a large claim."""

Weights = Float[Array, "component ..."]


def component_mean(scale: Float[Array, "*cells"]) -> Float[Array, "*cells"]:
    return SKEW * (scale - WEIGHTS @ SCALES)


def mean(weights: Weights) -> Float[Array, "..."]:
    return weighted(weights, MEANS)


def mixture(
    weights: Amounts, classes: Classes[Amounts], blur: Amounts | float = 0.0
) -> tuple[list[Amounts], list[Amounts], list[Amounts]]:
    """The odds, mean and variance of each normal in the law of ε plus any claim. All are in units of σ g d."""
    means = [*MEANS, *(MEANS[WITH_CLAIM] + mean for mean in classes.means)]
    variances = [*SCALES**2, *(SCALES[WITH_CLAIM] ** 2 + (SPREAD * mean) ** 2 for mean in classes.means)]
    odds = cast("list[Amounts]", [*weights, *classes.odds])  # type: ignore[list-item]
    return odds, means, [variance + blur for variance in variances]


def parts_given(
    uniforms: Array, x: Array, weights: Weights, classes: Classes[Array], blur: Array
) -> tuple[Array, Array]:
    """The scale of each cell's component of ε, and the class of its claim, counted from 1 or 0 for none.

    Each normal of the `mixture` is drawn with probability ∝ its odds times its density at the residual x.
    """
    odds, means, variances = mixture(weights, classes, blur)
    sharpness = stored([lax.rsqrt(variance) for variance in variances])
    squares = [((x - mean) * sharp) ** 2 for mean, sharp in zip(means, sharpness, strict=True)]
    # Relative to the nearest of the wide ones, so that an outlier does not underflow in all of them.
    least = stored(reduce(jnp.minimum, squares[len(SCALES) - 1 :]))
    shares = [
        height * sharp * jnp.exp(0.5 * (least - square))
        for height, sharp, square in zip(odds, sharpness, squares, strict=True)
    ]
    place = stored(_chosen(uniforms, stored(shares)))
    held = jnp.maximum(place - (len(SCALES) - 1), 0)
    return _scale_at(jnp.where(held > 0, WITH_CLAIM, place)), held


def counts(scale: Float[Array, "cell ..."], seen: Array) -> Weights:
    """How many of the seen cells came from each component."""
    return summed(jnp.where(seen & (scale == SCALES.reshape(-1, *[1] * scale.ndim)), 1.0, 0.0), 1)


def drawn_weights(key: Key, counts: Weights, concentration: Array) -> Weights:
    """From the Dirichlet full conditional, whose prior is worth `concentration` cells."""
    prior = concentration * WEIGHTS.reshape(-1, *[1] * (counts.ndim - 1))
    shares = stored(gamma(key, prior + counts, in_sweep=True))
    return stored(shares / shares.sum(axis=0))


def from_variates(uniforms: Array, normals: Array, weights: Weights, has_claim: Array | bool = False) -> Array:
    scale = _scale_at(jnp.where(has_claim, WITH_CLAIM, _chosen(uniforms, list(weights))))
    return component_mean(scale) + scale * normals


def _chosen(uniforms: Array, shares: list[Array]) -> Array:
    """The place of the share into which each uniform falls."""
    left, place = uniforms * sum(shares), jnp.zeros_like(uniforms)
    for share in shares[:-1]:
        left -= share
        place += left > 0
    return place


def _scale_at(place: Array) -> Array:
    return reduce(
        lambda scale, at: jnp.where(place == at, SCALES[at], scale), range(1, len(SCALES)), SCALES[0] + 0 * place
    )
