"""The coordinates in which α, β and γ move together: (ln α, ξ, ln γ).

The data pin each column's mean, α (1 + G)/(β + G), far more tightly than G. So β moves as b = ln(1 + β/(1 + G)),
which nearly fixes that mean whatever γ does. Many β lie near zero with a long tail in ln β, so b = w h(ξ), where h is
exp(ξ) below zero and 1 + ξ above, and the width w is about the sd that the data leave on b.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log, log1p
from slr_kernels.dependent_gamma.data import Columns, Lags, Parameters, Stacked

_TINY = 1e-6


def _growth(b: Array) -> Array:
    """(e^b − 1)/b."""
    safe = jnp.maximum(b, _TINY)
    return jnp.where(b < _TINY, 1 + b / 2, jnp.expm1(safe) / safe)


class Point(NamedTuple):
    """The parameters at a position."""

    logs: Parameters
    parameters: Parameters
    summed_gamma: Columns
    """G."""
    log_jacobian: Columns
    """ln(∂ ln β / ∂ξ)."""
    slope: Columns
    """∂ ln β / ∂ξ."""
    jacobian_slope: Columns
    """∂ log_jacobian / ∂ξ."""

    @classmethod
    def at(cls, position: Stacked, width: Columns, lags: Lags) -> "Point":
        log_alpha, xi, log_gamma = Parameters.of(position, len(width))
        alpha, gamma = stored((jnp.exp(log_alpha), jnp.exp(log_gamma)))
        total, linear_part = stored(lags.trailing_sum(gamma)), 1 + jnp.maximum(xi, 0)
        b = stored(width * jnp.exp(jnp.minimum(xi, 0)) * linear_part)
        growth = stored(_growth(b))
        log_beta = log((1 + total) * width * linear_part * growth) + jnp.minimum(xi, 0)
        # ∂ ln β / ∂ ln b = b e^b/(e^b − 1) = b + 1/growth, and ∂ ln b / ∂ξ = 1/linear_part.
        slope = (b + 1 / growth) / linear_part
        return cls(
            logs=Parameters(log_alpha, log_beta, log_gamma),
            parameters=Parameters(alpha, stored((1 + total) * b * growth), gamma),
            summed_gamma=total,
            log_jacobian=log(slope),
            slope=slope,
            jacobian_slope=(jnp.where(xi > 0, 0, 1) - 1 / growth) / linear_part,
        )

    def pulled_back(self, by_logs: Parameters, by_summed_gamma: Columns, lags: Lags) -> Stacked:
        """The gradient in these coordinates, Jacobian included, of a density with these partial derivatives."""
        by_logs = stored(by_logs)
        through_sum = lags.leading_sum(by_summed_gamma + by_logs.beta / (1 + self.summed_gamma))
        by_xi = by_logs.beta * self.slope + self.jacobian_slope
        return Parameters(by_logs.alpha, by_xi, by_logs.gamma + self.parameters.gamma * through_sum).stacked()


def from_logs(logs: Parameters, width: Columns, lags: Lags) -> Stacked:
    log_ratio = stored(logs.beta - log(1 + stored(lags.trailing_sum(jnp.exp(logs.gamma)))))
    log_h = stored(log_ratio - log(_growth(stored(log1p(jnp.exp(log_ratio)))) * width))
    return logs._replace(beta=jnp.where(log_h < 0, log_h, jnp.exp(log_h) - 1)).stacked()
