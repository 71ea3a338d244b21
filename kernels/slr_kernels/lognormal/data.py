"""One triangle's data, and the constants of the priors."""

from typing import NamedTuple

from jaxtyping import Array, Float

from slr_kernels.backend.two_way import Design


class Gamma(NamedTuple):
    shape: Float[Array, ""] | float
    rate: Float[Array, ""] | float


class Priors(NamedTuple):
    pareto: Gamma
    """The Pareto index a."""
    nu: Gamma
    lambda_rate: Float[Array, ""] | float
    """λ ~ Ga(m, this), where m is a whole number that the program is compiled for."""
    mu_precision: Gamma
    effect_precision: Gamma
    """The precision of the α, and that of the β."""


class Data(NamedTuple):
    increments: Float[Array, "origin dev"]
    """In the unit that the priors refer to, and zero where unknown."""
    design: Design
    least_shift: Float[Array, ""]
    """c."""
    unit: Float[Array, " cell"]
    """That unit in the user's currency, and zero for a future cell that has no reserve."""
    priors: Priors
