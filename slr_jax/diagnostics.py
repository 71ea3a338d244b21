"""What to judge a chain ladder by. Each function takes triangles, and fits nothing."""

from slr_jax.review.diagnostics.case_adequacy import paid_to_reported
from slr_jax.review.diagnostics.independence import mack_tests
from slr_jax.review.diagnostics.links import link_ratios

__all__ = ["link_ratios", "mack_tests", "paid_to_reported"]
