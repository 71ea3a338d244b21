"""Published triangles: NAIC Schedule P and those of the models' papers."""
