"""Sriram and Shi's Dirichlet model."""

from slr_jax.models.dirichlet.model import Dirichlet

__all__ = ["Dirichlet"]
