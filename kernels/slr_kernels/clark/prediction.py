"""Clark's reserves: their moments by the delta method, and draws that have those moments."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.special import log1p
from slr_kernels.backend.variates import gamma, normal
from slr_kernels.clark.curves import unpaid
from slr_kernels.clark.estimation import Data, Estimate, estimate, ultimates


class Prediction(NamedTuple):
    estimate: Estimate
    ultimates: Float[Array, " origin"]
    mean: Float[Array, "origin dev+1"]
    """Of every cell, past or future, and in the last column of the tail."""
    origin_variance: Float[Array, " origin"]
    total_variance: Float[Array, ""]
    draws: Float[Array, "draw cell"]


@dataclass(frozen=True)
class Predictor:
    draws: int
    cells: tuple[int, ...]
    """The flat positions of the cells to reserve for, on a grid that has the tail as one more development."""

    def __call__(self, key: PRNGKeyArray, data: Data) -> Prediction:
        def means(position: Array) -> tuple[Array, Array]:
            shares = jnp.maximum(-jnp.diff(unpaid(position, data.ages, data.origin_length, data.weibull)), 0)
            mean = jnp.outer(ultimates(position, data), shares)
            return mean.ravel()[cells], mean

        cells = np.array(self.cells, int)
        origin = cells // (len(data.ages) - 1)
        fit = estimate(data)
        slopes, mean = jax.jacfwd(means, has_aux=True)(fit.position)
        future = mean.ravel()[cells]

        # Given the curve, each level has an error of its own, with relative variance φ over its group's total.
        totals = data.amount.sum(axis=1) @ data.group
        level_error = jnp.sqrt(fit.dispersion / jnp.where(totals > 0, totals, 1))
        loadings = jnp.hstack([slopes @ fit.root, future[:, None] * data.group[origin] * level_error[None, :]])

        members = np.equal.outer(np.arange(len(mean)), origin).astype(float)
        return Prediction(
            fit,
            ultimates(fit.position, data),
            mean,
            fit.dispersion * (members @ future) + jnp.sum((members @ loadings) ** 2, axis=1),
            fit.dispersion * future.sum() + jnp.sum(loadings.sum(axis=0) ** 2),
            simulate(key, future, loadings, fit.dispersion, self.draws).astype(jnp.float32),
        )


def simulate(
    key: PRNGKeyArray, mean: Float[Array, " cell"], loadings: Float[Array, "cell error"], dispersion: Array, draws: int
) -> Float[Array, "draw cell"]:
    """Gamma payments with variance φ m about log-normal means m, which have the delta method's mean and variance.

    The errors of the m are `loadings` times independent standard normals.
    """
    parameter_key, process_key = jax.random.split(key)
    sd = jnp.linalg.norm(loadings, axis=1)
    log_variance = log1p((sd / jnp.where(mean > 1e-100, mean, jnp.inf)) ** 2)
    log_loadings = loadings.T * (jnp.sqrt(log_variance) / jnp.where(sd > 0, sd, 1))[None, :]
    errors = normal(parameter_key, (draws, loadings.shape[1])) @ log_loadings - log_variance[None, :] / 2
    return dispersion * gamma(process_key, mean[None, :] * jnp.exp(errors) / dispersion)
