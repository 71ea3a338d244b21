"""What the chain ladder's kernels take. It loads no JAX, since a report builds these from NumPy arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from jaxtyping import Array, Bool, Float

CANCELLATION = 1e-11
"""A sum this small beside its terms is rounding error."""


class Runoff(NamedTuple):
    """One triangle, with zeros in place of unknown amounts."""

    incremental: Float[Array, "origin dev"]
    opening: Float[Array, "origin dev"]
    """The cumulative before each linked cell, which is never negative."""
    latest: Float[Array, " origin"]
    observed: Bool[Array, "origin dev"]
    """The known increments."""
    linked: Bool[Array, "origin dev"]
    """The cells whose link ratios count in the factors."""
    left_out: Bool[Array, "origin dev"]
    """The cells that would be linked, but for a selection."""
    counted: Bool[Array, "origin dev"]
    """The cells whose payments are in `latest`."""
    ahead: Bool[Array, "origin dev"]
    """The cells after an origin's last known one: its future, and any gap before that."""
    future: Bool[Array, "origin dev"]


class Given(NamedTuple):
    """The factors that a user gives outright. They are data, so that changing one compiles nothing."""

    factor: Float[Array, " dev"]
    """NaN where the link ratios are to give it."""
    tail: Float[Array, ""]
    """From the last development to ultimate."""
    spread: Float[Array, " dev"]
    """How many times a factor's standard error exceeds that of the average of its link ratios."""
