"""A line's average amounts by development."""

import numpy as np

from slr_jax.data.triangles.arrays import Amounts

TINY = 1e-6


def pattern(cells: Amounts, exposure: Amounts, influence: Amounts, decay: float) -> Amounts:
    """The line's amount per unit of exposure at each development.

    From the third development on, one imagined origin repeats the development before, decayed. So a last column of
    zeros does not claim that nothing can be paid there.
    """
    weight = (influence / mean_of_live(exposure))[:, None, None] * (~np.isnan(cells) & (exposure[:, :, None] > 0))
    amount, volume = (weight * np.nan_to_num(cells)).sum(axis=(0, 1)), (weight * exposure[:, :, None]).sum(axis=(0, 1))
    rates = amount / np.maximum(volume, TINY)
    for dev in range(1, len(rates)):
        if dev > 1 or not volume[dev]:
            rates[dev] = (amount[dev] + decay * rates[dev - 1]) / (volume[dev] + 1)
    return rates


def mean_of_live(exposure: Amounts) -> Amounts:
    return exposure.sum(axis=1) / (exposure > 0).sum(axis=1)
