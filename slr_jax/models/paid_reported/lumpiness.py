"""The risk that a book of few, large claims has more or fewer of them than it has shown.

The regression's noise discounts a book's largest residuals, and so understates this. Their uncapped dispersion,
φ = Σ r² / Σ |payments|, is about the size of one claim. So a reserve R has R/φ claims to come, and is estimated from
Σ |payments| / φ. Each whole path is multiplied by a log-normal factor whose variance follows those counts.

In a small triangle the load lets large claims go, so a path is a typical outcome and the factor has median one. It
fades out as claims grow many, when the noise has no need to discount any. In a large triangle the load adds their
mean but not their variance, so the factor has mean one, and fades later.
"""

from collections.abc import Sequence

import numpy as np

from slr_jax.models.paid_reported.constants import Constants
from slr_jax.triangles.container import Amounts
from slr_kernels.paid_reported.regression import Amounts as Values

LARGEST_VARIANCE = 3.0
"""Relative to the squared mean. A wider log-normal's mean would rest on draws too rare to be made."""
SMALL_TRIANGLE = 45
"""Cells after the first development, in a 10 × 10 triangle."""


def factor_moments(
    squares: Values, past: Values, reserve: Values, cells: Values, constants: Constants
) -> tuple[Values, Values]:
    """The factor's mean and relative variance, from Σ r², Σ |payments|, the absolute reserve and the count of r."""
    counted, smallness = squares / past * (1 / past + 1 / reserve), SMALL_TRIANGLE / cells.clip(min=SMALL_TRIANGLE)
    variance = constants.lumpiness * counted / (1 + (smallness * constants.many_claims / counted) ** 2)
    variance = variance.clip(max=LARGEST_VARIANCE)
    return (1 + variance) ** (smallness / 2), variance


def fitted_factor(paid: Amounts, fitted: Amounts, reserve: Amounts, constants: Constants) -> tuple[Amounts, Amounts]:
    """`factor_moments` for each triangle, from its known and fitted payments. One with no residual has no factor."""
    seen = ~np.isnan(fitted)
    past, squares = np.where(seen, np.abs(paid), 0.0).sum(axis=(1, 2)), np.nansum((paid - fitted) ** 2, axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, variance = factor_moments(squares, past, reserve, seen.sum(axis=(1, 2)), constants)
    return np.nan_to_num(mean, nan=1.0), np.nan_to_num(variance)


def surprises(
    streams: Sequence[np.random.Generator], paid: Amounts, fitted: Amounts, reserves: Amounts, constants: Constants
) -> Amounts:
    """The factors by (triangle, chain, draw), as `reserves` are."""
    mean, variance = fitted_factor(paid, fitted, np.abs(reserves).mean(axis=(1, 2)), constants)
    normals = np.stack([stream.standard_normal(reserves.shape[1:]) for stream in streams])
    sd = np.sqrt(np.log1p(variance))[:, None, None]
    return mean[:, None, None] * np.exp(sd * normals - sd**2 / 2)
