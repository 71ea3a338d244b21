"""The check of sense. It sees the data and the mean reserves, and knows nothing of the model that gave them.

Its limits are wide on purpose: a warning that most triangles get is one that nobody reads.
"""

import numpy as np

from slr_jax.data.triangles.arrays import Mask
from slr_jax.results.remarks import Remarks, together
from slr_jax.results.sense import levels, loss_ratios, outliers, units
from slr_jax.results.sense.yardsticks import Reserves, Yardsticks

__all__ = ["Reserves", "Yardsticks", "sense_remarks"]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def sense_remarks(yardsticks: Yardsticks, reserves: Reserves, fitted: Mask) -> list[Remarks]:
    """For each triangle, what in its reserve does not make sense. Only the `fitted` have one."""
    triangles = yardsticks.triangles
    each = together(
        units.mismatches(yardsticks, reserves),
        loss_ratios.odd_origins(yardsticks, reserves),
        outliers.drivers(yardsticks, reserves),
        levels.far_from_yardsticks(yardsticks, reserves),
        levels.mostly_tail(yardsticks, reserves),
        levels.negatives(triangles, reserves),
        levels.yet_to_occur(triangles, reserves),
    )
    return [remarks if has_reserve else () for remarks, has_reserve in zip(each, fitted.tolist(), strict=True)]
