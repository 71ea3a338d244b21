"""One triangle's log-linear fit, its exact moments, and draws: the effects first, then each cell about its mean."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import random
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend import variates
from slr_kernels.chain_ladder.cells import Cells, each_cell, for_keeping
from slr_kernels.chain_ladder.development import ratio
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.chain_ladder.noise import CERTAIN
from slr_kernels.glm import log_linear
from slr_kernels.glm.log_linear import GlmFit
from slr_kernels.mack.recursion import Moments
from slr_kernels.tweedie_family.family import family_of, raised
from slr_kernels.tweedie_family.variates import standard_tweedie


class LogLinear(NamedTuple):
    fitted: GlmFit
    moments: Moments
    variance: Float[Array, "origin dev"]
    effects: Float[Array, "draw origin+dev"]
    future: Float[Array, "draw cell"]


@dataclass(frozen=True)
class LogLinearKernel:
    future: Cells
    draws: int
    power: float

    def __call__(self, key: PRNGKeyArray, runoff: Runoff) -> LogLinear:
        effect_key, cell_key = random.split(key)
        fitted, origins = log_linear.fit(runoff, self.power), len(runoff.latest)
        root = _lognormal_root(fitted)
        errors = root @ variates.normal(effect_key, (len(root), self.draws))

        def cell(key: PRNGKeyArray, i: Array, j: Array) -> Float[Array, " draw"]:
            spread = ((root[i] + root[origins + j]) ** 2).sum()
            mean = fitted.mean[i, j] * jnp.exp(errors[i] + errors[origins + j] - spread / 2)
            # The drawn mean's p-th moment is larger than μ^p by this factor, which would inflate the process variance.
            excess = jnp.exp(self.power * (self.power - 1) * spread / 2)
            return _tweedie(key, mean, fitted.dispersion / excess, self.power)

        effects = jnp.concatenate([fitted.origin_effect, fitted.development_effect])[:, None]
        return LogLinear(
            fitted,
            log_linear.moments(fitted, runoff.future, self.power),
            fitted.dispersion * log_linear.positive_power(fitted.mean, self.power),
            for_keeping(effects * jnp.exp(errors - (root**2).sum(axis=1, keepdims=True) / 2)),
            for_keeping(each_cell(cell, cell_key, self.future)),
        )


def _lognormal_root(fitted: GlmFit) -> Float[Array, "origin+dev origin+dev"]:
    """A root of the covariance with which the effects' logarithms are drawn.

    One whose estimated variance is v is drawn with ln(1 + v), so that the effect's own relative variance is v, as in
    the exact moments. With v itself, a thin column would have an sd of e^(v/2) times its mean.
    """
    variance = fitted.dispersion * (fitted.root**2).sum(axis=1)
    return jnp.sqrt(fitted.dispersion * ratio(jnp.log1p(variance), variance))[:, None] * fitted.root


def _tweedie(key: PRNGKeyArray, mean: Float[Array, " draw"], dispersion: Array, power: float) -> Float[Array, " draw"]:
    """Tweedie variates, or the mean itself where it is zero or has no variance."""
    scale = dispersion * (1.0 if power == 1 else raised(jnp.where(mean > 0, mean, 1.0), power - 1))
    random_cell = (mean > 0) & (mean < CERTAIN * scale)
    size = jnp.where(random_cell, mean / scale, 1.0)
    return jnp.where(random_cell, scale * standard_tweedie(key, size, power, family_of(power)), mean)
