"""Files, frames and arrays to `Triangles`."""

from slr_jax.reading.sources import read

__all__ = ["read"]
