"""Meyers' changing settlement rate model."""

from slr_jax.models.csr.model import Csr

__all__ = ["Csr"]
