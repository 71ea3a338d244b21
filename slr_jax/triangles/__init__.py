"""The `Triangles` container and its periods."""

from slr_jax.triangles.container import Triangles
from slr_jax.triangles.periods import Periods

__all__ = ["Periods", "Triangles"]
