"""One triangle's data, and the constants of the priors."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from slr_kernels.dirichlet.likelihood import Blocks, Evidence, total
from slr_kernels.dirichlet.prediction import Book

FIRST_SHAPE_MEAN, FIRST_SHAPE_SD = 2.0, 3.0
DECAY, STEP_SD = 4.0, 1.0
FLAT_MEAN = 1e5
SLACK_SD = 1.5
LARGEST_TOTAL = 1e12
"""Beyond this T the log-gamma terms cancel to rounding error, whose false peaks would trap a chain."""


@dataclass(frozen=True)
class Hyperparameters:
    """The constants of the priors on a and b. They are compiled in, so that a sweep need not read them."""

    first_mean: float = FIRST_SHAPE_MEAN
    first_sd: float = FIRST_SHAPE_SD
    decay: float = DECAY
    step_sd: float = STEP_SD
    flat_mean: float = FLAT_MEAN
    slack_mean: float = 0.0
    slack_sd: float = SLACK_SD


class Prior(NamedTuple):
    constrained: Bool[Array, ""]
    flat: Bool[Array, ""]
    """Whether the shapes are independent exponentials with a vast mean, rather than a random walk."""
    cap_mean: Float[Array, ""]
    """The prior mean of the cap on the expected ultimate loss ratios."""
    unpaid: Float[Array, " origin"]
    """The middle of each origin's band, or 0 where it has none."""
    width: Float[Array, ""]
    """How far a band reaches on each side, as a share of its middle."""


class Data(NamedTuple):
    blocks: Blocks
    evidence: Evidence
    book: Book
    prior: Prior
    start: Float[Array, " dev"]
    """Rough shapes."""


def band_middle(
    a: Float[Array, " dev"],
    unseen: Float[Array, " origin"],
    unpaid: Float[Array, " origin"],
    future: Bool[Array, "origin dev"],
) -> Float[Array, " origin"]:
    """The φ_i − s_i at which an origin expects the middle of its band to be `unpaid`. `unseen` is T − A_i."""
    return unpaid * unseen / jnp.where(unpaid > 0, total(future, a), 1)
