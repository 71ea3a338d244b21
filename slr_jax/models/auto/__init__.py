"""The default model, and the account that it gives of its reserve."""

from slr_jax.models.auto.model import Auto

__all__ = ["Auto"]
