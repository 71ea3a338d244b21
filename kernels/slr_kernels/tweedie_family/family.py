"""The members of the Tweedie family, Var Y = φ μ^p, and what they share."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from slr_kernels.backend.special import log

Family = Literal["normal", "poisson", "compound", "gamma", "stable"]
"""The powers 0, 1, between 1 and 2, 2, and above 2. The family is static, so a power may be traced within it."""
LARGEST_POWER = 10
"""The density is not accurate above this."""


def family_of(power: ArrayLike) -> Family:
    """The family of a concrete power."""
    p = float(power)  # type: ignore[arg-type]
    if not (p == 0 or 1 <= p < float("inf")):
        raise ValueError(f"The Tweedie power must be 0 or at least 1, not {p}.")
    closed_forms: dict[float, Family] = {0: "normal", 1: "poisson", 2: "gamma"}
    return closed_forms.get(p, "compound" if p < 2 else "stable")


def half_deviance(y: Array, mean: Array, power: ArrayLike, family: Family) -> Array:
    """∫ (y − m) / m^p dm from μ to y, in a form that keeps its digits near y = μ and near p = 1 and 2."""
    if family == "normal":
        return (y - mean) ** 2 / 2
    positive = jnp.where(y > 0, y, 1.0)
    log_ratio = log(mean / positive)
    rising = log_ratio if family == "gamma" else jnp.expm1((2 - power) * log_ratio) / (2 - power)
    falling = log_ratio if family == "poisson" else jnp.expm1((1 - power) * log_ratio) / (1 - power)
    at_zero = raised(mean, 2 - power) / (2 - power) if has_atom(family) else jnp.inf
    return jnp.where(y > 0, raised(positive, 2 - power) * (rising - falling), at_zero)


def has_atom(family: Family) -> bool:
    """Whether zero has a probability of its own."""
    return family in ("poisson", "compound")


def raised(base: ArrayLike, exponent: ArrayLike) -> Array:
    """base^exponent for a positive base, without the scalar C library's `pow`."""
    return jnp.exp(exponent * log(base))
