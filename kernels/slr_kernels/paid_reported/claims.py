"""Large claims, which a cell may hold on top of what the regression gives it.

The ordinary noise is in proportion to a cell's size, but a claim is as large in a late cell as in an early one, and
only rarer. So claims come in classes, whose sizes s_l φ are fixed multiples of the company's φ. A cell holds one of
class l with

    odds = ν_l x / (1 + x² / 4),   x = |v| / (s_l φ)        amount ~ N(± s_l φ, (SPREAD s_l φ)²)

where v is the cell's volume, whose sign the claim takes. Where claims of a class are rare, its gamma rate ν_l is
therefore its share of the volume. Where a cell would hold many they are ordinary noise, so the odds fall again.
"""

from functools import reduce
from operator import add
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.variates import gamma, normal
from slr_kernels.paid_reported.regression import Amounts, weighted

SIZES = (1 / 32, 1 / 8, 1 / 2, 2)
"""Without the small ones, every small payment of a sparse book would be taken for a large claim."""
SPREAD = 0.3
"""The sd of a class, over its size."""


class Classes(NamedTuple, Generic[Amounts]):
    """Of some cells, with an entry for each class."""

    room: list[Amounts]
    """The odds at ν = 1."""
    odds: list[Amounts]
    means: list[Amounts]

    @property
    def total_odds(self) -> Amounts:
        """The inverse of the chance of no claim."""
        return 1 + reduce(add, self.odds)

    @property
    def expected(self) -> Amounts:
        return weighted(self.odds, self.means) / self.total_odds


def classes_of(volume: Amounts, size: Amounts, rates: Amounts) -> Classes[Amounts]:
    """`size` is φ, which is zero only where the volume is, and `rates` are by class."""
    count, signed = abs(volume) / (size + (size == 0)), size * (1 - 2 * (volume < 0))
    room = [count / (multiple + count**2 * (0.25 / multiple)) for multiple in SIZES]
    odds = [rate * of_class for rate, of_class in zip(rates, room, strict=True)]
    return Classes(room, odds, [multiple * signed for multiple in SIZES])


def from_variates(uniforms: Array, normals: Array, classes: Classes[Array]) -> tuple[Array, Array]:
    """Whether each cell holds a claim, and its amount."""
    left, mean = uniforms * classes.total_odds - 1, jnp.zeros_like(uniforms)
    has_claim = left > 0
    for odds, of_class in zip(classes.odds, classes.means, strict=True):
        left, mean = left - odds, jnp.where(left > 0, of_class, mean)
    return has_claim, mean * (1 + SPREAD * normals)


def drawn_amounts(key: Key, excess: Array, mean: Array, blur: Array, precision: Array) -> Array:
    """Each cell's claim plus blur, given the `excess` of their sum with the noise over its mean, and its precision."""
    variance = (SPREAD * mean) ** 2 + blur
    gain = stored(variance * precision)
    return mean + gain * excess + jnp.sqrt(variance * jnp.maximum(1 - gain, 0)) * stored(normal(key, excess.shape))


def drawn_rates(
    key: Key, held: Array, waits: Array, classes: Classes[Array], shape: Array
) -> Float[Array, "class ..."]:
    """ν ~ Gamma(shape, rate 1), given each cell's class, counted from 1 or 0 for none, and standard exponentials.

    A cell's factor 1 / (1 + Σ odds) is the integral of exp(−u (1 + Σ odds)) over u. Given u, each ν is gamma.
    """
    numbers = np.arange(1, len(SIZES) + 1).reshape(-1, *[1] * held.ndim)
    counts, waits = summed(jnp.where(held == numbers, 1.0, 0.0), 1), stored(waits / classes.total_odds)
    return stored(gamma(key, shape + counts, in_sweep=True) / (1 + summed(waits * jnp.stack(classes.room), 1)))
