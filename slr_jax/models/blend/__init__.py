"""Several models as one."""

from slr_jax.models.blend.model import Blend

__all__ = ["Blend"]
