"""Published triangles: NAIC Schedule P and those of the models' papers."""

from slr_jax.datasets.papers import paper
from slr_jax.datasets.schedule_p import naic

__all__ = ["naic", "paper"]
