"""Which data a sampler can take in float32."""

import numpy as np

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles

MOST_PERIODS = 40
"""Origins and developments together. Float32 has been held to float64 on grids up to this size."""
LEAST_NOISE, FEWEST_CONTRASTS = 0.007, 4
"""The median contrast of cells whose noise is 0.5 %. In float32 the Dirichlet stops converging at about 0.1 %."""
RISKY_FLOAT32 = (
    "Float32 may be too coarse for triangles that are this long or have next to no noise. "
    "Leave out the precision to fit them in float64."
)


def suits_float32(triangles: Triangles) -> bool:
    """A long triangle may not, and nor does one with next to no noise, whose posterior is too narrow for it."""
    return sum(triangles.incremental.shape[1:]) <= MOST_PERIODS and not _is_nearly_exact(triangles).any()


def _is_nearly_exact(triangles: Triangles) -> Mask:
    """The contrast of four neighbouring log increments is free of origin and pattern, so it is all noise."""
    logs = np.log(np.where(triangles.incremental > 0, triangles.incremental, np.nan))
    contrasts = np.abs(np.diff(np.diff(logs, axis=1), axis=2))
    known, small = (flags.sum(axis=(1, 2)) for flags in (np.isfinite(contrasts), contrasts < LEAST_NOISE))
    return (known >= FEWEST_CONTRASTS) & (small > known / 2)
