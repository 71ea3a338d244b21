"""The multivariate Tweedie model, in which an insurer's lines share a shock in each cell."""

from slr_jax.models.tweedie.model import Tweedie

__all__ = ["Tweedie"]
