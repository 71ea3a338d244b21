"""De Alba's three-parameter log-normal model."""

from slr_jax.models.lognormal.model import LogNormal

__all__ = ["LogNormal"]
