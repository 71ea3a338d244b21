"""Published triangles: NAIC Schedule P and those of the models' papers."""

from slr_jax.data.datasets.papers import paper
from slr_jax.data.datasets.schedule_p import naic

__all__ = ["naic", "paper"]
