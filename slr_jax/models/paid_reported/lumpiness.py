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

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.results.forecast import Floats
from slr_jax.results.remarks import Remark, Remarks
from slr_kernels.paid_reported.regression import Amounts as Values

LARGEST_VARIANCE = 3.0
"""Relative to the squared mean. A wider log-normal's mean would rest on draws too rare to be made."""
SMALL_TRIANGLE = 45
"""Cells after the first development, in a 10 × 10 triangle."""
NOTABLE = 1.1
"""The least mean of the factor that a note names."""
RAISED = Remark("few_claims", "the mean is raised {percent:.0f} % as claims are few and large", "description")


def factor_moments(
    squares: Values, past: Values, reserve: Values, cells: Values, constants: Constants
) -> tuple[Values, Values]:
    """The factor's mean and relative variance, from Σ r², Σ |payments|, the absolute reserve and the count of r."""
    counted, smallness = squares / past * (1 / past + 1 / reserve), SMALL_TRIANGLE / cells.clip(min=SMALL_TRIANGLE)
    variance = constants.lumpiness * counted / (1 + (smallness * constants.many_claims / counted) ** 2)
    variance = variance.clip(max=LARGEST_VARIANCE)
    return (1 + variance) ** (smallness / 2), variance


def fitted_factor(paid: Amounts, fitted: Floats, reserve: Amounts, constants: Constants) -> tuple[Amounts, Amounts]:
    """`factor_moments` for each triangle, from its known and fitted payments. One with no residual has no factor."""
    seen = ~np.isnan(fitted)
    past, squares = np.where(seen, np.abs(paid), 0.0).sum(axis=(1, 2)), np.nansum((paid - fitted) ** 2, axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, variance = factor_moments(squares, past, reserve, seen.sum(axis=(1, 2)), constants)
    return np.nan_to_num(mean, nan=1.0), np.nan_to_num(variance)


def surprises(
    streams: Sequence[np.random.Generator], mean: Amounts, variance: Amounts, shape: tuple[int, ...]
) -> Amounts:
    """The factors by triangle, and then `shape`."""
    sds = np.sqrt(np.log1p(variance))
    spreads = [np.exp(sd * stream.standard_normal(shape) - sd**2 / 2) for stream, sd in zip(streams, sds, strict=True)]
    return np.stack([factor * spread for factor, spread in zip(mean, spreads, strict=True)])


def factor_remarks(mean: float) -> Remarks:
    return (RAISED.with_figures(percent=100 * (mean - 1)),) if mean > NOTABLE else ()
