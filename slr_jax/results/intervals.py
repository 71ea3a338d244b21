"""Highest-density intervals."""

import numpy as np

from slr_jax.results.forecast import Floats


def highest_density(draws: Floats, share: float) -> tuple[Floats, Floats]:
    """The ends of the shortest interval that holds this share of the draws along the last axis."""
    ordered, span = np.sort(draws), int(share * draws.shape[-1])
    start = np.argmin(ordered[..., span:] - ordered[..., : draws.shape[-1] - span], axis=-1, keepdims=True)
    return np.take_along_axis(ordered, start, -1)[..., 0], np.take_along_axis(ordered, start + span, -1)[..., 0]
