"""A joint Bayesian model of payments and case reserves, pooled over the companies of a line."""

from slr_jax.models.paid_reported.model import PaidReported

__all__ = ["PaidReported"]
