"""Files, frames and arrays to `Triangles`."""

from slr_jax.data.reading.sources import read

__all__ = ["read"]
