"""The risk that a book of few, large claims has more or fewer of them than it has shown.

The regression's noise discounts a book's largest residuals, and so understates this. Their uncapped dispersion,
φ = Σ r² / Σ |payments|, is about the size of one claim. So a reserve R has R/φ claims to come, and is estimated from
Σ |payments| / φ. Each whole path is multiplied by a log-normal factor of mean one, whose variance follows those counts.
It fades out as claims grow many, when the noise has no need to discount any.
"""

from collections.abc import Sequence

import numpy as np

from slr_jax.models.paid_reported.constants import Constants
from slr_jax.triangles.container import Amounts
from slr_kernels.paid_reported.regression import Amounts as Values

LARGEST_VARIANCE = 3.0
"""A wider log-normal's mean would rest on draws too rare to be made."""


def factor_variance(squares: Values, past: Values, reserve: Values, constants: Constants) -> Values:
    """From Σ r², Σ |payments| and the absolute reserve."""
    counted = squares / past * (1 / past + 1 / reserve)
    return (constants.lumpiness * counted / (1 + (constants.many_claims / counted) ** 2)).clip(max=LARGEST_VARIANCE)


def surprises(
    streams: Sequence[np.random.Generator], paid: Amounts, fitted: Amounts, reserves: Amounts, constants: Constants
) -> Amounts:
    """The factors by (triangle, chain, draw), as `reserves` are."""
    past = np.where(np.isnan(fitted), 0.0, np.abs(paid)).sum(axis=(1, 2))
    squares = np.nansum((paid - fitted) ** 2, axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = factor_variance(squares, past, np.abs(reserves).mean(axis=(1, 2)), constants)
    sd = np.sqrt(np.log1p(np.nan_to_num(variance)))[:, None, None]
    return np.exp(sd * np.stack([stream.standard_normal(reserves.shape[1:]) for stream in streams]) - sd**2 / 2)
