"""Meyers' changing settlement rate model.

ln(C_ij / P_i) ~ N(logelr + α_i + β_j (1 − γ)^t_i, σ_j²)        α_1 = β_n = 0        σ_j² = a_j + ... + a_n
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.csr.contrasts import Effects
from slr_kernels.numerics.platform import product
from slr_kernels.numerics.special import log, log1p, softplus
from slr_kernels.numerics.variates import normal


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


class Parameters(NamedTuple):
    steps: Float[Array, " dev"]
    variance: Float[Array, " dev"]
    gamma: Float[Array, ""]
    speed: Float[Array, " origin"]

    @classmethod
    def at(cls, position: Float[Array, " dev+1"], data: Data, priors: Priors = MEYERS) -> "Parameters":
        """A position holds the logit of each a_j within its range, then γ in prior sds from its prior mean."""
        low, high = priors.steps
        steps = counted(data) * (low + (high - low) * jax.nn.sigmoid(position[:-1]))
        return cls.of(steps, priors.gamma.mean + priors.gamma.sd * position[-1], data)

    @classmethod
    def of(cls, steps: Float[Array, " dev"], gamma: Float[Array, ""], data: Data) -> "Parameters":
        variance = product(steps, jnp.asarray(np.tri(len(steps))))
        return cls(steps, variance, gamma, jnp.exp(data.years * log1p(-gamma)))

    def mean(self, effects: Effects) -> Float[Array, "origin dev"]:
        return effects.origin[:, None] + self.speed[:, None] * effects.development[None, :]


def counted(data: Data) -> Float[Array, " dev"]:
    """Which a_j there are. Where no origin has reached the last developments, σ stops falling at the last reached."""
    return jnp.append(data.reached.max(axis=0)[1:], 1)


def initial_position(key: PRNGKeyArray, data: Data) -> Float[Array, " dev+1"]:
    developments = data.y.shape[1]
    return jnp.append(jnp.full(developments, -5.0), 0) + normal(key, (developments + 1,))


def log_position_prior(position: Float[Array, " dev+1"], at: Parameters, data: Data) -> Float[Array, ""]:
    logits = position[:-1]
    return jnp.sum(logits - 2 * softplus(logits)) - data.tilt * log(at.variance[0]) - position[-1] ** 2 / 2


def levels(effects: Effects, data: Data) -> tuple[Float[Array, ""], Float[Array, " origin"]]:
    """logelr and α."""
    active = data.reached[:, 0]
    logelr = jnp.sum(jnp.where(data.years == 0, effects.origin, 0))
    return logelr, active * (effects.origin - logelr)


def named(at: Parameters, effects: Effects, data: Data) -> dict[str, Array]:
    logelr, alpha = levels(effects, data)
    sigma = jnp.sqrt(at.variance)
    return {"logelr": logelr, "alpha": alpha, "beta": effects.development, "gamma": at.gamma, "sigma": sigma}
