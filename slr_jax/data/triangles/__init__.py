"""The `Triangles` container and its periods."""

from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods

__all__ = ["Periods", "Triangles"]
