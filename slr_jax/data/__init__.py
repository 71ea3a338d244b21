"""Input: the `Triangles` container, the reader and the published data sets. None of it loads JAX."""
