"""One triangle's data, and the constants of the priors."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


class Normal(NamedTuple):
    mean: float
    sd: float


class Priors(NamedTuple):
    """Meyers' own by default."""

    logelr: Normal = Normal(-0.4, 10**0.5)
    alpha: Normal = Normal(0.0, 10**0.5)
    beta: Normal = Normal(0.0, 10**0.5)
    gamma: Normal = Normal(0.0, 0.05)
    steps: tuple[float, float] = (1e-5, 1.0)
    """The range of each a_j."""


MEYERS = Priors()


class Data(NamedTuple):
    y: Float[Array, "origin dev"]
    """ln(C / P), with a first guess in each gap."""
    reached: Float[Array, "origin dev"]
    """1 up to each origin's last known cumulative, and 0 after it and on a dormant origin."""
    gap: Bool[Array, "origin dev"]
    years: Float[Array, " origin"]
    """t_i, counted from the first origin that is not dormant."""
    premium: Float[Array, " origin"]
    paid: Float[Array, " origin"]
    """Each origin's last known cumulative, before any floor."""
    tilt: Float[Array, ""]
    """The uniform prior of the a is multiplied by σ_1^(−2 tilt)."""


def counted(reached: Float[Array, "origin dev"]) -> Float[Array, " dev"]:
    """Which a_j there are. Where no origin has reached the last developments, σ stops falling at the last reached."""
    return jnp.append(reached.max(axis=0)[1:], 1)


def last(reached: Float[Array, "... dev"]) -> Float[Array, "... dev"]:
    """1 at the last of a run of ones, and 0 elsewhere."""
    return -jnp.diff(reached, axis=-1, append=0.0)
