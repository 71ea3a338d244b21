"""The prior of the steps by which the variance falls."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

_GRID = 2048


class TiltedUniform(Distribution):
    """Uniform steps between `low` and `high`, with a density times (Σ a)^−tilt over those that are `present`."""

    def __init__(self, low: float, high: float, tilt: Array, present: Float[Array, " dev"]) -> None:
        self.low, self.high, self.tilt, self.present = low, high, tilt, present
        super().__init__(event_shape=present.shape)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.independent(constraints.interval(self.low, self.high), 1)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        """Up to a constant."""
        return -self.tilt * jnp.log(value @ self.present)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        """Since s^−τ ∝ ∫ λ^(τ − 1) e^−λs dλ, the n steps are truncated exponentials given a rate λ with density

            ∝ λ^(τ − 1) (∫ e^−λa da)^n

        ln λ is drawn on a fine grid. The first point stands for all smaller rates, at which the steps are uniform.
        """
        low, high, tilt, (rate_key, step_key) = self.low, self.high, self.tilt, jax.random.split(key)
        log_rates, spacing = np.linspace(np.log(1e-8 / high), np.log(100 / low), _GRID, retstep=True)
        rates = np.exp(log_rates)
        log_integral = np.log(-np.expm1(-rates * (high - low))) - rates * low - log_rates
        widths = jnp.full(_GRID, spacing).at[0].set(spacing / 2 + 1 / jnp.maximum(tilt, 1e-30))
        weights = jax.nn.softmax(tilt * log_rates + self.present.sum() * log_integral + jnp.log(widths))
        rate = jnp.where(
            self.present, jax.random.choice(rate_key, jnp.asarray(rates), (*sample_shape, 1), p=weights), rates[0]
        )
        share = jax.random.uniform(step_key, self.shape(sample_shape))
        return low - jnp.log1p(share * jnp.expm1(-rate * (high - low))) / rate
