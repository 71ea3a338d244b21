"""The dependent gamma model."""

from slr_jax.models.dependent_gamma.model import DependentGamma

__all__ = ["DependentGamma"]
