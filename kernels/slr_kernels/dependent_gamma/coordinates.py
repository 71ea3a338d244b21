"""The coordinates in which α, β and γ move together: (ln α, ξ, ln γ).

The data pin each column's mean, α (1 + G)/(β + G), far more tightly than G. So β moves as b = ln(1 + β/(1 + G)),
which nearly fixes that mean whatever γ does. Many β lie near zero with a long tail in ln β, so b = w h(ξ), where h is
exp(ξ) below zero and 1 + ξ above, and the width w is about the sd that the data leave on b.
"""

import jax.numpy as jnp
from jaxtyping import Array

from slr_kernels.dependent_gamma.model import Columns, Lags, Parameters, Stacked
from slr_kernels.numerics.special import log, log1p

_TINY = 1e-6


def _log_growth(b: Array) -> Array:
    """ln((e^b − 1)/b)."""
    safe = jnp.maximum(b, _TINY)
    return jnp.where(b < _TINY, b / 2, log(jnp.expm1(safe) / safe))


def to_logs(position: Stacked, width: Columns, lags: Lags) -> tuple[Parameters, Columns]:
    """ln α, ln β and ln γ, and the log of each ∂ ln β / ∂ξ."""
    log_alpha, xi, log_gamma = Parameters.of(position, len(width))
    log_linear_part = log(1 + jnp.maximum(xi, 0))
    log_b = log(width) + jnp.minimum(xi, 0) + log_linear_part
    b = jnp.exp(log_b)
    log_beta = log(1 + lags.trailing_sum(jnp.exp(log_gamma))) + log_b + _log_growth(b)
    return Parameters(log_alpha, log_beta, log_gamma), b - _log_growth(b) - log_linear_part


def from_logs(logs: Parameters, width: Columns, lags: Lags) -> Stacked:
    log_ratio = logs.beta - log(1 + lags.trailing_sum(jnp.exp(logs.gamma)))
    log_h = log_ratio - _log_growth(log1p(jnp.exp(log_ratio))) - log(width)
    return logs._replace(beta=jnp.where(log_h < 0, log_h, jnp.exp(log_h) - 1)).stacked()
