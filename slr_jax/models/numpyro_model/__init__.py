"""A user's NumPyro function as a model."""

from slr_jax.models.numpyro_model.model import NumPyroModel

__all__ = ["NumPyroModel"]
