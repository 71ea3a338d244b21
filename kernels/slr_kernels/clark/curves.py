"""Clark's growth curves: the share of an origin's ultimate that is still unpaid at an age."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def unpaid(position: Float[Array, "2"], age: Array, origin_length: Array, weibull: Bool[Array, ""]) -> Array:
    """1 − G at each `age` from the start of the origin, which may be zero or infinite.

        log-logistic  G(x) = x^ω / (x^ω + θ^ω)        Weibull  G(x) = 1 − exp(−(x/θ)^ω)

    x runs from the average date of loss, and while the origin is still open only the part that has passed counts.
    A position is (ln ω, −ω ln θ), in which the likelihood has no curved ridge.
    """
    passed = jnp.minimum(age, origin_length)
    finite = (age > 0) & (age < jnp.inf)
    z = position[1] + jnp.exp(position[0]) * jnp.log(jnp.where(finite, age - passed / 2, 1))
    power = jnp.exp(jnp.minimum(z, 100))
    survival = jnp.where(weibull, jnp.exp(-power), 1 / (1 + power))
    exposed = passed / origin_length
    return 1 - exposed + exposed * jnp.where(finite, survival, 0)
