"""Clark's model as he states it, with no parameter profiled out. Tests hold the kernel to it."""

import jax.numpy as jnp
import numpyro
from jaxtyping import Array, Float
from numpyro import distributions


def growth(weibull: bool, omega: Array, theta: Array, months: Array) -> Array:
    """G at each positive age, in months from the average date of loss."""
    return 1 - jnp.exp(-((months / theta) ** omega)) if weibull else months**omega / (months**omega + theta**omega)


def model(increments: Float[Array, "origin dev"], weibull: bool, premium: Array | None = None) -> Array:
    """The quasi-likelihood of an annual triangle at φ = 1, in the Cape Cod form if there is a premium.

    It returns the mean of every cell.
    """
    flat = distributions.ImproperUniform(distributions.constraints.positive, (), ())
    omega, theta = numpyro.sample("omega", flat), numpyro.sample("theta", flat)
    level = numpyro.sample("level", flat)
    paid = growth(weibull, omega, theta, 6.0 + 12 * jnp.arange(increments.shape[1]))
    mean = jnp.outer(level if premium is None else level * premium, jnp.diff(paid, prepend=0.0))
    known = ~jnp.isnan(increments)
    numpyro.factor("cells", jnp.sum(known * (jnp.nan_to_num(increments) * jnp.log(mean) - mean)))
    return mean
